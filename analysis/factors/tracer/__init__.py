"""Factors from the ratio of two rises, which needs no air flow."""
