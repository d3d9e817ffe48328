"""What is known of the customers, turned into a reward function for each segment."""
