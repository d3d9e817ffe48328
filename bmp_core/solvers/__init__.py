"""One module a method, behind one `solve`."""
