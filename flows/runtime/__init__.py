"""What the flows run on: the server, sessions, pools, and the bookkeeping of a backfill."""
