"""What every layer shares: errors, limits, array types, text, and the time left."""
