"""Bounds and exact searches, which say how far from the best a plan can be."""
