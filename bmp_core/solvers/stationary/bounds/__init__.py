"""Bounds and exact searches, which say how far from the best a schedule can be."""
