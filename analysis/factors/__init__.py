"""Intervals and minutes to emission factors: the methods, the choice between their fits, and the uncertainty."""
