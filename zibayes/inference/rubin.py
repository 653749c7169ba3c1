"""Rubin's rules for estimates from several imputations."""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from zibayes.likelihood.layout import Array


@dataclass(frozen=True)
class Imputed:
    """By imputation: `values`, `roots` of their covariance, and their `complete_df`.

    The quantities run along the last axis of each.
    """

    values: Array
    roots: Array
    complete_df: Array

    @property
    def estimate(self) -> Array:
        return self.values.mean(axis=0)

    @property
    def _within(self) -> Array:
        return np.vstack(list(self.roots)) / np.sqrt(len(self.values))

    @property
    def _between(self) -> Array:
        count = len(self.values)
        return (self.values - self.estimate) * np.sqrt((1 + 1 / count) / (count - 1))

    @property
    def root(self) -> Array:
        """Of the total covariance."""
        return np.vstack([self._within, self._between])

    @property
    def errors(self) -> Array:
        return np.linalg.norm(self.root, axis=0)

    @property
    def _share(self) -> Array:
        """Of the variance that is due to the missing values."""
        return np.square(self._between).sum(axis=0) / self.errors**2

    @property
    @np.errstate(all="ignore")
    def df(self) -> Array:
        """Of Barnard and Rubin (1999)."""
        complete, share = self.complete_df.min(axis=0), self._share
        observed = complete * (1 - 2 / (complete + 3)) * (1 - share)
        return 1 / (share**2 / (len(self.values) - 1) + 1 / observed)

    @property
    def missing_information(self) -> Array:
        return self._share + (1 - self._share) * 2 / (self.df + 3)

    def joint_test(self) -> tuple[float, float, float]:
        """F, its denominator's df and the p-value that all are 0: D1 of Li et al. (1991)."""
        (count, size), within = self.values.shape, self._within.T @ self._within
        increase = np.trace(np.linalg.solve(within, self._between.T @ self._between)) / size
        statistic = self.estimate @ np.linalg.solve(within, self.estimate) / (1 + increase) / size
        df = _joint_df(size * (count - 1), max(increase, 1e-12), self.complete_df.min())
        df = float(self.df.min()) if np.isnan(df) else df
        return float(statistic), df, float(fdtrc(size, df, statistic))


def _joint_df(t: int, increase: float, complete: float) -> float:
    """Reiter's (2007), or NaN where imputations or the complete data have too few df for it."""
    if t <= 4:
        return np.nan
    if complete == np.inf:
        return 4 + (t - 4) * (1 + (1 - 2 / t) / increase) ** 2
    a, usable = increase * t / (t - 2), complete * (complete + 1) / (complete + 3)
    two, four = usable - 2 * (1 + a), usable - 4 * (1 + a)
    if four <= 0:
        return np.nan
    terms = two / ((1 + a) ** 2 * four) + 8 * two / ((1 + a) * four**2) + 4 / ((1 + a) * four)
    terms += 4 / (four * two) + 16 * two / four**3 + 8 / four**2
    return 4 + 1 / (1 / four + a**2 * terms / (t - 4))
