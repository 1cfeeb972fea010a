"""From a sample of a file to its `ReadPlan`. Every guess about a layout is made here; start at `tables.py`."""
