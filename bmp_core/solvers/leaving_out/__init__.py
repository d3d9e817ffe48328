"""When no valid offers exist: why not, and the option to give up the segments that cannot be moved."""
