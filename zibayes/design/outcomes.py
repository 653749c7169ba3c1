"""The response, and the columns that say how it was recorded and how much each row counts."""

from typing import NamedTuple

import numpy as np

from zibayes.data import checks
from zibayes.data.formulas.table import Table
from zibayes.families.recording import EXACT, Intervals


class Outcomes(NamedTuple):
    """As a `Design` has them."""

    y: np.ndarray
    trials: np.ndarray
    weights: np.ndarray
    sampling_weights: np.ndarray | None
    intervals: Intervals
    coded: np.ndarray | None


class OutcomeColumns(NamedTuple):
    response: str
    trials: str | None
    failures: str | None
    weights: str | None
    sampling_weights: str | None
    censored: str | None
    upper: str | None
    support: checks.Support

    @property
    def _complete(self) -> list[str]:
        """Those in which a missing value drops the row."""
        names = (self.response, self.trials, self.failures, self.weights, self.sampling_weights)
        return [name for name in names if name is not None]

    @property
    def names(self) -> list[str]:
        return self._complete + [name for name in (self.censored, self.upper) if name is not None]

    def usable_rows(self, whole: Table, needed: list[str]) -> tuple[Table, dict[str, int]]:
        """And how many were dropped, by reason. `needed` are the other columns that a row needs."""
        if self.upper is not None:
            checks.check_lower_ends(whole, self.response, self.upper)
        table = complete = whole.without(whole.missing(self._complete + needed))
        if self.weights is not None:
            table = table.without(checks.checked_weights(table, self.weights) == 0)
        if self.sampling_weights is not None:
            weights = checks.checked_sampling_weights(table, self.sampling_weights)
            table = table.without(weights == 0)
        counts = {"missing": len(whole) - len(complete), "zero weight": len(complete) - len(table)}
        if self.trials or self.failures:
            before, table = len(table), table.without(self.read(table).trials == 0)
            counts["zero trials"] = before - len(table)
        dropped = {reason: count for reason, count in counts.items() if count}
        checks.check_rows_left(whole, len(table), dropped)
        return table, dropped

    def read(self, table: Table) -> Outcomes:
        """Checked where the table has them."""
        checks.check_finite(table, but=self.upper)
        bounded, present = bool(self.trials or self.failures), table.columns
        y = upper = np.full(len(table), np.nan)
        trials = np.full(len(table), np.nan if bounded else 0.0)
        weights, sampling = np.ones(len(table)), None
        if self.response in present and (self.censored or self.upper):
            names = self.response, self.censored, self.upper
            y, upper = checks.checked_ends(table, *names, self.support, bounded)
        elif self.response in present:
            y = checks.checked_response(table, self.response, self.support, bounded)
        if self.trials is not None and self.trials in present:
            trials = checks.checked_trials(table, self.trials, self.response, y)
        if self.failures is not None and self.failures in present:
            trials = y + checks.checked_failures(table, self.failures)
        if self.weights is not None and self.weights in present:
            weights = checks.checked_weights(table, self.weights)
            weights[np.isnan(weights)] = 1
        if self.sampling_weights is not None and self.sampling_weights in present:
            sampling = checks.checked_sampling_weights(table, self.sampling_weights)
        if not (y < upper).any():
            return Outcomes(y, trials, weights, sampling, EXACT, None)
        whole = self.support == "counts"
        intervals, coded = Intervals.learn(y, upper, whole)
        ceiling = trials if bounded else 1.0 if "shares" in self.support else np.inf
        typical = intervals.typical(coded, ceiling, whole)
        return Outcomes(typical, trials, weights, sampling, intervals, coded)
