"""Design parameters to required air. Each family of codes has a folder, with its tables."""
