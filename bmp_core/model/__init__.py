"""The values that move through the pipeline, and the arithmetic that defines the problem."""
