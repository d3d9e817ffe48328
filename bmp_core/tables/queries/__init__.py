"""Tables that are the result of one SELECT: by DuckDB over files, or on PostgreSQL."""
