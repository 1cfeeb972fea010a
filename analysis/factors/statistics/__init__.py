"""Regression and its errors, with nothing of tunnels in it."""
