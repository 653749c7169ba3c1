"""Plots of a fit. Each takes `ax`, returns its Matplotlib axes, and changes no global style."""
