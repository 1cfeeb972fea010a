"""What a run needs around the analysis: its inputs, its stored parts and its output folder."""
