"""The campaign file, the users' own tables, and drafting."""
