"""Offers for customers who plan several stages ahead. `unrolling` states the problem, and its terms."""
