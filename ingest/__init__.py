"""Users' files to tidy frames: the campaign file, layouts, time and units."""
