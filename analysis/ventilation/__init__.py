"""From required air to the plant: pressure, jet fans, shafts, fire and CO exposure."""
