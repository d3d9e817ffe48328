"""What the worst-case methods share."""
