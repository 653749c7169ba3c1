"""Simulations by subject. Each module has `REPLICATIONS`, and `run` for a table of figures."""
