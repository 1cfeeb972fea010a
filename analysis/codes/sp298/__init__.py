"""SP 298.1325800.2017, whose method serves any code with speed-by-gradient tables."""
