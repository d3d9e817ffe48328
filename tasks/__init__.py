"""Thin Prefect wrappers around the stages of `bmp_core`."""
