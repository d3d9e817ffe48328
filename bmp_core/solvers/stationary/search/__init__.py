"""Local searches, which make schedules cheaper and prove nothing."""
