"""Local searches, which make plans cheaper and prove nothing."""
