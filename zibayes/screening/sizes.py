"""Library sizes: how much was counted in each sample."""

from collections.abc import Iterator

import numpy as np

from zibayes.screening.counts import Array, Counts

LIBRARY_SIZES = ("total", "robust")
_ROUNDS = 6


def _blocks(counts: Counts) -> Iterator[tuple[slice, Array]]:
    """With 0 for what is missing or is no count."""
    for span in counts.spans:
        values = counts.values(span)
        yield span, np.where((values > 0) & (values < np.inf), values, 0)


def totals(counts: Counts) -> Array:
    return np.sum([values.sum(axis=0) for _, values in _blocks(counts)], axis=0)


def robust_sizes(counts: Counts) -> Array:
    """A weighted total, in which each response counts by its precision.

    With the mean m and the variance m + α m² at equal sizes, the weight is 1 / (1 + α m). An
    abundant response then counts no more than another, and one that varies or differs between
    treatments counts less. Zeros need no rule, since the sum is linear in the counts. No α is below
    the median, or a dominant response would look precise beside sizes that it determines itself.
    """
    plain = totals(counts)
    if not (present := plain > 0).any():
        return plain
    means, variances = np.zeros((2, len(counts.names)))
    sizes = np.ones(np.count_nonzero(present))
    for done in range(_ROUNDS):
        for span, values in _blocks(counts):
            values = values[:, present]
            means[span] = values.sum(axis=1) / sizes.sum()
            gaps = values - np.outer(means[span], sizes)
            variances[span] = (np.square(gaps).sum(axis=1) - values.sum(axis=1)) / (sizes @ sizes)
        alpha = np.maximum(variances / np.maximum(means, 1e-100) ** 2, 1e-3)
        alpha = np.maximum(alpha, np.median(alpha[means > 0])) if done else 1.0
        weights = 1 / (1 + alpha * means)
        sizes = np.sum([weights[span] @ values for span, values in _blocks(counts)], axis=0)[
            present
        ]
        sizes /= sizes.mean()
    found = np.zeros(len(plain))
    found[present] = sizes * plain[present].mean()
    return found
