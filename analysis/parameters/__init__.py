"""Emission factors to design parameters; their pooling and their trends."""
