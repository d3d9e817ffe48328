"""Offers for customers who choose with noise: the objectives `profit`, `budget` and `assured`."""
