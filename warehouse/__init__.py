"""Frames to and from Parquet, which is the record, and DuckDB views over it."""
