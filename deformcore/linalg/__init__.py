"""The sparse Cholesky factorisation, and the selected inverse."""
