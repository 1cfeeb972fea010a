"""CO limits from the COHb in a driver's blood."""
