"""The verdict on offers to customers who choose with noise."""
