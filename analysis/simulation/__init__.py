"""A simulated tunnel and its instruments."""
