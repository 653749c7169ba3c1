"""The variance that rows of one cluster add to the sums behind the checks."""

import numpy as np
from scipy.special import ndtri, stdtr

from zibayes.likelihood.layout import Array


def shape_inflation(residuals: Array, clusters: Array) -> float:
    """The share that is added to the variance of a sum of squared residuals, if those are normal.

    Their squares correlate by the square of their own correlation. That is a steadier guide than
    the sum's own terms, whose long tail may be missing from a few clusters.
    """
    sizes, totals = np.bincount(clusters), np.bincount(clusters, residuals)
    pairs, squares = float(sizes @ (sizes - 1)), float(residuals @ residuals)
    if not pairs:
        return 0.0
    correlation = (totals @ totals - squares) / pairs / (squares / len(residuals))
    return float(np.clip(correlation, 0, 1) ** 2 * pairs / len(residuals))


def allowing_for_clusters(z: Array, terms: Array, clusters: Array, least: float = 0.0) -> Array:
    """z's that are the sums of these terms, as (z's, rows), with at `least` this variance added."""
    codes = np.unique(clusters, return_inverse=True)[1]
    count = codes.max() + 1
    if count in (1, len(codes)):
        return z
    terms = terms - terms.mean(axis=1, keepdims=True)
    totals = np.array([np.bincount(codes, line) for line in terms])
    added, axes = np.linalg.eigh(totals @ totals.T * count / (count - 1) - terms @ terms.T)
    added = np.maximum(added, least)
    t = axes.T @ z / np.sqrt(1 + added)
    # Satterthwaite's degrees of freedom, since only the added part is estimated.
    freedom = (count - 1) * np.square((1 + added) / np.maximum(added, 1e-6))
    return axes @ (-np.sign(t) * ndtri(np.maximum(stdtr(freedom, -np.abs(t)), 1e-300)))
