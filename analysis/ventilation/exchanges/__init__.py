"""A one-way tunnel whose air is exchanged through shafts with fans."""
