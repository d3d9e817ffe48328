"""Local searches, which make plans cheaper and deepen nothing."""
