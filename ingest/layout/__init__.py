"""Finding the table in a file: container, encoding, separator, header and time columns."""
