"""What people in the tunnel breathe."""
