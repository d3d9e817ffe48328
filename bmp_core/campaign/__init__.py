"""A campaign's settings and snapshots. Joins a journey to a source of rewards."""
