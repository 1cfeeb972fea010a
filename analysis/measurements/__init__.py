"""Readings to minutes and intervals: repeats, floors, flags, NO2 and traffic."""
