"""A reader for each file format, which returns the cells as they are written."""
