"""The pressure balance of a longitudinal section, and its jet fans."""
