"""Finding a table's times, and turning them into UTC."""
