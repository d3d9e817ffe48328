"""The sources of rewards. Each works with any journey that the settings allow it."""
