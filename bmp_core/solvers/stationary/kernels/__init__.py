"""The inner loops, compiled by Numba on first use and cached. They release the GIL."""
