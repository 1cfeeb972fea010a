"""What a campaign offers the fits: its stretches, its background, and when its traffic was congested."""
