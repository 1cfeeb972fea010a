"""The assets: one for each table, partitioned by campaign."""
