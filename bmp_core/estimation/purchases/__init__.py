"""A table of purchases, with a row for every product on the shelf, as choice occasions."""
