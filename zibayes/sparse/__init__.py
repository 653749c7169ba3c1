"""Sparse symmetric matrices: an order, a Cholesky factor, solves and the selected inverse."""
