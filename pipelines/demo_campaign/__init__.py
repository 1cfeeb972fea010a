"""The demo's simulated campaign."""
