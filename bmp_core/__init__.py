"""The cheapest offers that lead every customer segment to a goal."""
