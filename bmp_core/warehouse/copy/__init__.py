"""The live views as plain Parquet, in a folder or an object store."""
