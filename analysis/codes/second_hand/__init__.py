"""Codes that are known only from a few published points."""
