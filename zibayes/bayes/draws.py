"""Posterior draws, whichever method made them."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from zibayes.bayes.chains import effective_size
from zibayes.bayes.pareto import smooth
from zibayes.likelihood.layout import Array


@dataclass(frozen=True)
class Draws:
    """Draws run along the first axis, chain after chain. `effects` are centred.

    With `log_weights` the draws come from an approximation, and those are log posterior over
    log approximation. `hyperparameters` are those of the shrinkage priors, on their link scales.
    """

    theta: Array
    effects: Array
    chains: int
    statistics: dict[str, Array] = field(default_factory=dict)
    log_weights: Array | None = None
    hyperparameters: Array | None = None

    def __len__(self) -> int:
        return len(self.theta)

    @cached_property
    def _smoothed(self) -> tuple[Array, float]:
        if self.log_weights is None:
            return np.full(len(self), 1 / len(self)), 0.0
        log_weights, k = smooth(self.log_weights[None])
        return np.exp(log_weights[0]), float(k[0])

    @property
    def weights(self) -> Array:
        return self._smoothed[0]

    @property
    def pareto_k(self) -> float:
        return self._smoothed[1]

    @cached_property
    def even(self) -> "Draws":
        """Equally weighted draws: these, or a systematic resample of them."""
        if self.log_weights is None:
            return self
        marks = (np.arange(len(self)) + 0.5) / len(self)
        chosen = np.minimum(np.searchsorted(np.cumsum(self.weights), marks), len(self) - 1)
        return Draws(self.theta[chosen], self.effects[chosen], self.chains)

    def thinned(self, most: float) -> "Draws":
        """No more than about this many, evenly spaced in each chain."""
        length = len(self) // self.chains
        kept = max(int(most / self.chains), 4)
        if kept >= length:
            return self
        steps = np.linspace(0, length - 1, kept).astype(int)
        chosen = (length * np.arange(self.chains)[:, None] + steps).ravel()
        log_weights = None if self.log_weights is None else self.log_weights[chosen]
        hyper = None if self.hyperparameters is None else self.hyperparameters[chosen]
        return Draws(self.theta[chosen], self.effects[chosen], self.chains, {}, log_weights, hyper)

    def by_chain(self, values: Array) -> Array:
        """Values for each draw, as (..., chain, draw)."""
        return np.moveaxis(values.reshape(self.chains, -1, *values.shape[1:]), (0, 1), (-2, -1))

    @cached_property
    def efficiency(self) -> float:
        """Effective draws for each actual one, as Pareto smoothing needs it."""
        if self.log_weights is not None:
            return 1.0
        ratio = float(np.mean(effective_size(self.by_chain(self.theta), "mean"))) / len(self)
        return ratio if np.isfinite(ratio) else 1.0
