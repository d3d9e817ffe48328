"""What the compiled searches share: the problem as plain arrays, menu pricing, and shortest paths."""
