"""The ranked probability score of a mixture: the integral of (F(t) − 1[t ≥ y])² over t.

Small counts are summed. The rest of the range, and all of it for amounts, is bisected adaptively.
"""

from dataclasses import dataclass

import numpy as np

from zibayes.families import Family
from zibayes.likelihood.layout import Array

_SUMMED_COUNTS = 150
# What may lie beyond the last value, and the most that one interval may be in doubt, both as
# shares of the score. The parabola through an interval is far more accurate than that doubt.
_TAIL = 1e-7
_DOUBT = 5e-4
_MOST_ROUNDS = 60
_BLOCK_CELLS = 50_000


@dataclass(frozen=True)
class _Mixture:
    family: Family
    trials: Array
    predictors: Array
    weights: Array

    def squares(self, rows: Array, at: Array, upper: Array) -> Array:
        """Of P(Y ≤ at), or where `upper` of P(Y > at)."""
        found = np.empty(len(rows))
        step = max(_BLOCK_CELLS // len(self.weights), 1)
        for low in range(0, len(rows), step):
            span = slice(low, low + step)
            own = rows[span]
            below, above = self.family.tails(at[span], self.trials[own], self.predictors[..., own])
            found[span] = self.weights @ np.where(upper[span], above, below)
        return found**2

    def summed(self, y: Array, rows: Array) -> tuple[Array, Array]:
        """The first terms of these rows' scores, and which of them need more."""
        total = np.zeros(len(y))
        below = np.zeros(len(y))
        for count in range(_SUMMED_COUNTS):
            if not len(rows):
                break
            at = np.full(len(rows), count)
            logs = self.family.log_probability(at, self.trials[rows], self.predictors[..., rows])
            below[rows] += self.weights @ np.exp(logs)
            term = np.square(below[rows] - (count >= y[rows]))
            total[rows] += term
            rows = rows[(count < y[rows]) | (term * (count + 10) > _TAIL * total[rows])]
        return total, rows

    def far_end(self, rows: Array, start: Array, scale: Array) -> Array:
        """Beyond which the upper tail adds nothing that matters beside the `scale`."""
        ceiling = self.family.base.ceiling(self.trials[rows])
        end = np.minimum(2 * np.maximum(start, scale), ceiling)
        end = np.ceil(end) if self.family.base.whole else end
        open_ = np.arange(len(rows))
        for _ in range(_MOST_ROUNDS):
            if not len(open_):
                break
            left = self.squares(rows[open_], end[open_], np.ones(len(open_), dtype=bool))
            open_ = open_[
                (left * end[open_] > _TAIL * scale[open_]) & (end[open_] < ceiling[open_])
            ]
            end[open_] = np.minimum(2 * end[open_], ceiling[open_])
        return np.maximum(end, start)

    def integrated(self, rows: Array, ends: Array, upper: Array, total: Array) -> Array:
        """`total` plus the intervals with these `ends`, on each of which the square is monotone.

        For counts, an interval stands for the sum from its first end to one before its second.
        """
        whole = self.family.base.whole
        heights = np.array([self.squares(rows, end, upper) for end in ends])
        for rounds_left in range(_MOST_ROUNDS, -1, -1):
            if not len(rows):
                break
            middle = np.floor(ends.mean(axis=0)) if whole else ends.mean(axis=0)
            ends = np.array([ends[0], middle, ends[1]])
            heights = np.array([heights[0], self.squares(rows, middle, upper), heights[1]])
            widths = np.diff(ends, axis=0)
            rises = np.diff(heights, axis=0)
            least = (widths * np.minimum(heights[:-1], heights[1:])).sum(axis=0)
            bound = (total + np.bincount(rows, least, len(total)))[rows]
            doubt = ((widths - whole).clip(0) * np.abs(rises)).sum(axis=0)
            done = ~(doubt > _DOUBT * bound) | (rounds_left == 0)
            slopes = np.where(widths > 0, rises / widths, 0)
            bend = np.nan_to_num((slopes[1] - slopes[0]) / widths.sum(axis=0))
            areas = widths * (heights[:-1] + heights[1:]) / 2 - whole * rises / 2
            areas -= bend * widths * (widths**2 - whole) / 6
            total = total + np.bincount(rows[done], areas.sum(axis=0)[done], len(total))
            rows = np.tile(rows[~done], 2)
            upper = np.tile(upper[~done], 2)
            ends = np.hstack([ends[:2, ~done], ends[1:, ~done]])
            heights = np.hstack([heights[:2, ~done], heights[1:, ~done]])
        return total


@np.errstate(all="ignore")
def ranked_scores(
    family: Family, y: Array, trials: Array, predictors: Array, weights: Array
) -> Array:
    """For components with these `weights`, and predictors as (predictors, components, rows)."""
    mixture = _Mixture(family, trials, predictors, weights)
    # A few wild components must not set the scale.
    typical = np.median(family.counted.mean(trials, predictors), axis=0)
    small = (typical < _SUMMED_COUNTS / 2) & family.base.whole
    total, unfinished = mixture.summed(y, np.flatnonzero(small))
    rows = np.r_[unfinished, np.flatnonzero(~small)]
    if not len(rows):
        return total
    start = np.where(small[rows], float(_SUMMED_COUNTS), 0.0)
    turn = np.maximum(y[rows], start)
    end = mixture.far_end(rows, turn, np.maximum(typical[rows], family.base.whole))
    ends = np.array([np.r_[start, turn], np.r_[turn, end]])
    return mixture.integrated(np.tile(rows, 2), ends, np.repeat([False, True], len(rows)), total)
