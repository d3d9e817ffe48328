"""An offer trial, with a row for each person, as choice occasions."""
