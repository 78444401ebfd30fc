"""Two epochs: their congruence, their common datum and the displacements."""
