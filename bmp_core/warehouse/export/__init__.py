"""Each customer's offers, from a table of customers and their states."""
