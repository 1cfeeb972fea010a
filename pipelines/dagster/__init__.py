"""Dagster's resources and sensor, and the three ways to run the assets."""
