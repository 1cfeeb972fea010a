"""Following the air between two stations, minute by minute."""
