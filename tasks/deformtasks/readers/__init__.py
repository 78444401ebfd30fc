"""One reader for each file format. All return the same table of observations."""
