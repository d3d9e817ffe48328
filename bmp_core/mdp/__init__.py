"""Markov decision processes, and the textbook algorithms on them. Nothing here knows of offers."""
