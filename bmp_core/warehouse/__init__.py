"""Published runs: Parquet files that never change, under a DuckDB catalog of views."""
