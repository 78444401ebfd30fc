"""Sparse matrices: the Cholesky factorisation, the selected inverse, and reduction."""
