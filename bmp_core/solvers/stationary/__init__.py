"""One schedule for myopic customers: `auto`, and its parts `conservative`, `search` and `milp`."""
