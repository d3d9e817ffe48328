"""Finding a table: files, folders, object stores and queries. Nothing here knows what its columns mean."""
