"""Priors, samplers and the PyMC model. Importing this package loads neither PyMC nor ArviZ."""
