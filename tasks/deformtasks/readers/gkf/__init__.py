"""GNU Gama's XML input for local networks."""
