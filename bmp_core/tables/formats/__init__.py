"""The file formats, each read into a `Sheet`."""
