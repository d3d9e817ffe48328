"""A campaign's settings and tables, read and checked."""
