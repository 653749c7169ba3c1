"""How responses were recorded: some only as an interval, and none outside two limits."""

import numpy as np

from zibayes.families.base import Array, Base, Pair
from zibayes.families.links import LINKS
from zibayes.families.tuned.intervals import (
    MOMENTS,
    Setting,
    gauss_rules,
    sum_intervals,
)
from zibayes.families.tuned.panel import WIDTH, Plan
from zibayes.families.tuned.recording import interval_sums, recorded
from zibayes.families.zeros import result_count
from zibayes.support.compiled import flat

Limits = tuple[float, float]
UNLIMITED: Limits = (0.0, np.inf)


class Intervals:
    """The closed intervals in which censored responses lie, as rows of `ends`.

    Compiled code takes one number for a response, so −k stands for the k-th interval. They are
    `fixed` if they are classes, such as "10 or more", into which any response would be put.
    """

    def __init__(self, ends: Array | tuple = (), fixed: bool = False) -> None:
        self.ends = np.array(ends, dtype=np.float64).reshape(-1, 2)
        self.fixed = fixed
        self._settings: dict[tuple, Array] = {}

    def __reduce__(self) -> tuple:
        # The settings hold addresses, which mean nothing in another process.
        return Intervals, (self.ends, self.fixed)

    def __len__(self) -> int:
        return len(self.ends)

    @classmethod
    def learn(cls, lower: Array, upper: Array, whole: bool) -> tuple["Intervals", Array]:
        """Those of these responses, and the responses as compiled code takes them."""
        censored = lower < upper
        # As complex numbers, pairs sort many times faster than as rows.
        pairs = np.column_stack([lower[censored], upper[censored]]).astype(float).view(complex)
        distinct, places = np.unique(pairs, return_inverse=True)
        ends = distinct.view(float).reshape(-1, 2)
        coded, exact = lower.copy(), np.sort(lower[~censored])
        coded[censored] = -1.0 - places.ravel()
        # An exact amount may lie on the end of a class, such as the limit of detection.
        first = exact.searchsorted(ends[:, 0], "left" if whole else "right")
        inside = exact.searchsorted(ends[:, 1], "right" if whole else "left") > first
        return cls(ends, not (inside.any() or (ends[1:, 0] < ends[:-1, 1]).any())), coded

    def ends_of(self, y: Array) -> Pair:
        """The least and the most that each response can be."""
        if not len(self):
            return y, y
        lower, upper = np.array(y, dtype=float, order="C"), np.array(y, dtype=float, order="C")
        places = np.flatnonzero(lower < 0)
        ends = self.ends.take((-1 - lower.flat[places]).astype(np.int64), axis=0)
        lower.flat[places], upper.flat[places] = ends.T
        return lower, upper

    def typical(self, y: Array, ceiling: Array | float, whole: bool) -> Array:
        """One value for each response, for starts and scales: an end that is not 0 or infinite."""
        if not len(self):
            return y
        lower, upper = self.ends.T
        each = np.where(lower > 1e-300, lower, np.where(upper < np.inf, upper, 1.0))
        ends = each.take((-1 - np.fmin(y, -1)).astype(np.int64))
        return np.where(y < 0, np.fmin(ends, ceiling * (1 if whole else 0.999)), y)

    def text(self, y: float, digits: str = ",.6g") -> str:
        lower, upper = (format(float(end), digits) for end in self.ends_of(np.array(y)))
        if y >= 0:
            return lower
        return f"{lower} or more" if upper == "inf" else f"{lower} to {upper}"

    def recorded(self, values: Array, like: Array) -> Array:
        """Simulated values, censored as they would have been in place of the responses `like`."""
        if not len(self):
            return values
        codes = -self.ends[:, 0].searchsorted(values, "right") if self.fixed else like
        lower, upper = self.ends_of(codes)
        return np.where((codes < 0) & (lower <= values) & (values <= upper), codes, values)

    def plan(self, whole: Plan, base: Base, limits: Limits) -> Plan:
        """From that of the family as it would be with every response seen exactly."""
        key = whole, base.support, base.link, limits
        if key not in self._settings:
            setting = Setting(
                stage=whole[0],
                summing=sum_intervals.address,
                support=("counts", "amounts", "shares").index(base.support),
                link=-1 if base.link == "log" else LINKS.index(base.link),
                most=base.series_terms - 1 if base.series_terms else base.ceiling(np.zeros(1))[0],
                sums_series=base.sums_series,
                least_seen=limits[0],
                most_seen=limits[1],
                intervals=self.ends.ctypes.data,
                rules=gauss_rules().ctypes.data,
            )
            self._settings.setdefault(key, np.array(setting, dtype=np.float64))
        return (recorded.address, *whole[1:8], self._settings[key].ctypes.data)


EXACT = Intervals()


def sums_between(plan: Plan, ends: Pair, trials: Array, predictors: Array, wanted: int) -> Array:
    """The log-probability of each interval, the `wanted` averages over it, and their pivot."""
    shape = predictors.shape[1:]
    lower, upper, trials = (flat(np.broadcast_to(one, shape)) for one in (*ends, trials))
    lines = 3 if wanted == MOMENTS else result_count.py_func(min(wanted, 2), plan[WIDTH])
    out = np.empty((lines + 1, len(trials)))
    columns = flat(predictors).reshape(len(predictors), -1)
    interval_sums(plan, np.array([lower, upper]), trials, columns, wanted, out)
    return out.reshape(len(out), *shape)
