"""Laplace's approximation for a Poisson model, by dense algebra alone."""

import numpy as np
from scipy.stats import poisson


def laplace_value(y, offset, z, covariance):
    """For log means offset + z b, and b normal with this covariance."""
    values, vectors = np.linalg.eigh(covariance)
    loadings = z @ vectors * np.sqrt(np.maximum(values, 0))
    u = np.zeros(len(values))
    for _ in range(60):
        mean = np.exp(offset + loadings @ u)
        curvature = np.eye(len(u)) + (loadings.T * mean) @ loadings
        step = np.linalg.solve(curvature, loadings.T @ (y - mean) - u)
        u += step / max(np.abs(loadings @ step).max(), 1)
    value = poisson.logpmf(y, mean).sum() - u @ u / 2 - np.linalg.slogdet(curvature)[1] / 2
    root = vectors * np.sqrt(np.maximum(values, 0))
    return value, root @ u, root @ np.linalg.solve(curvature, root.T)
