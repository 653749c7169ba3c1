"""A family: a base distribution with a zero mechanism.

`predictors` always has the count, zero and dispersion predictors along its first axis, with zeros
for a part that the family lacks. Counts and trials broadcast against the other axes.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from zibayes.families.base import Array, Base, Continuous, Pair
from zibayes.families.links import LINKS, link_derivatives, predictor_of
from zibayes.families.sums import base_log_probability, sums_over_counts
from zibayes.families.tuned.panel import Plan, block_derivatives
from zibayes.families.tuned.plans import plan_for
from zibayes.families.zeros import HESSIAN, MECHANISMS, Code, result_count
from zibayes.support.compiled import flat

PARTS = ("count", "zero", "dispersion")
_LARGEST_PREDICTOR = 200.0
_REDRAWS = 6
_SUMMED_COUNTS, _LEAST_BY_SUBTRACTION = 24, 1e-3
_NORMAL_NODES = 61


def _spread(values: Array | float, predictors: Array) -> Array:
    return np.broadcast_to(np.asarray(values, dtype=np.float64), predictors.shape[1:])


@dataclass(frozen=True)
class Family:
    base: Base
    mechanism: str = "none"
    link: str = "logit"

    @property
    def name(self) -> str:
        names = {"none": self.base.name, "inflated": self.base.inflated_name}
        return names.get(self.mechanism, f"{self.mechanism}-{self.base.name}")

    @property
    def key(self) -> tuple[str, str, int | None, str]:
        """The arguments of `find_family` that give this family."""
        return self.name, self.link, self.base.series_terms or None, self.base.link

    @property
    def title(self) -> str:
        prefixes = {"none": "", "inflated": "zero-inflated ", "hurdle": "hurdle "}
        return prefixes.get(self.mechanism, "zero-truncated ") + self.base.title

    @property
    def parts(self) -> tuple[str, ...]:
        present = (True, self.mechanism in ("inflated", "hurdle"), self.base.limits is not None)
        return tuple(part for part, has in zip(PARTS, present, strict=True) if has)

    @property
    def code(self) -> Code:
        """What compiled code needs to know. The address holds in this process only."""
        mechanism, link = MECHANISMS.index(self.mechanism), LINKS.index(self.link)
        return self.base.kernel.address, mechanism, link, self.base.setting

    @property
    def plan(self) -> Plan:
        """The same for a block of rows."""
        return plan_for(self.base.kernel, self.mechanism, self.link, self.base.setting)

    @property
    def truncates(self) -> bool:
        """Whether the base's own zeros are taken away."""
        return self.mechanism in ("hurdle", "truncated") and self.base.whole

    @property
    def dtype(self) -> type:
        return np.int64 if self.base.whole else np.float64

    @property
    def plain(self) -> "Family":
        return replace(self, mechanism="none")

    @property
    def positive(self) -> "Family":
        """The law of a response that is known to be above 0."""
        return replace(self, mechanism="truncated" if self.base.whole else "none")

    @property
    def counted(self) -> "Family":
        """The law of a response that the zero part has not claimed."""
        return self.positive if self.truncates else self.plain

    def with_base(self, base: type[Base]) -> "Family":
        """Another base under the same zero mechanism, and with the same link if it has that."""
        return replace(
            self, base=base(link=self.base.link if self.base.link in base.links else None)
        )

    def derivatives(self, y: Array, trials: Array, predictors: Array, order: int) -> Array:
        """The log-probability, then the gradient and Hessian as `zeros` lays them out."""
        if not (np.shape(y) == np.shape(trials) == predictors.shape[1:][-1:]):
            y, trials = _spread(y, predictors), _spread(trials, predictors)
        columns = flat(predictors).reshape(3, -1)
        results = np.empty((result_count.py_func(order), columns.shape[1]))
        block_derivatives(self.plan, flat(y), flat(trials), columns, results)
        return results.reshape(len(results), *predictors.shape[1:])

    def log_probability(self, y: Array, trials: Array, predictors: Array) -> Array:
        return self.derivatives(y, trials, predictors, 0)[0]

    def link_derivatives(self, zeta: Array) -> Array:
        """log p, its two derivatives, log(1 − p) and its two, for the zero part's p."""
        return link_derivatives(self.link, zeta)

    def zero_shares(self, predictors: Array) -> Pair:
        """The zero part's probability and its complement."""
        if "zero" not in self.parts:
            return _spread(0, predictors), _spread(1, predictors)
        logs = self.link_derivatives(predictors[1])
        return np.exp(logs[0]), np.exp(logs[3])

    def zero_predictor(self, probability: Array | float) -> Array:
        return predictor_of(self.link, probability)

    def count_parameter(self, predictors: Array) -> Array:
        return self.base.parameter(predictors[0])

    def phi(self, delta: Array) -> Array:
        return self.base.phi_floor + np.exp(delta)

    def _base_positive(self, trials: Array, predictors: Array) -> Array:
        """What truncation divides the base's probabilities by; else 1."""
        if not self.truncates:
            return _spread(1, predictors)
        eta, _, delta = predictors
        return -np.expm1(base_log_probability(self.base, np.zeros(eta.shape), eta, delta, trials))

    def mean(self, trials: Array, predictors: Array) -> Array:
        trials = _spread(trials, predictors)
        mean = self.base.mean(predictors[0], predictors[2], trials)
        return mean * self.zero_shares(predictors)[1] / self._base_positive(trials, predictors)

    def moments(self, trials: Array, predictors: Array) -> Pair:
        trials = _spread(trials, predictors)
        mean, variance = self.base.moments(predictors[0], predictors[2], trials)
        zero, counted = self.zero_shares(predictors)
        positive = self._base_positive(trials, predictors)
        scale = counted / positive
        shortfall = 1 - scale if self.truncates else zero
        return scale * mean, np.maximum(scale * (variance + shortfall * mean**2), 0)

    def tails(self, y: Array, trials: Array, predictors: Array) -> Pair:
        """P(Y ≤ y) and P(Y > y)."""
        shape, columns = predictors.shape[1:], flat(predictors).reshape(3, -1)
        y, trials = flat(_spread(y, predictors)), flat(_spread(trials, predictors))
        # A few probabilities are summed far sooner than a special function is evaluated.
        few = (y < _SUMMED_COUNTS) & self.base.whole & (not self.base.series_terms)
        lengths = np.where(few, np.minimum(y, self.base.ceiling(trials)) + 1, 0).clip(0).astype(int)
        row = np.arange(len(y)).repeat(lengths)
        counts = np.arange(len(row)) - (np.cumsum(lengths) - lengths)[row]
        logs = self.log_probability(counts, trials[row], columns.repeat(lengths, axis=1))
        below = np.bincount(row, np.exp(logs), len(y)).astype(float)
        above = 1 - below
        if (rest := ~(few & (above > _LEAST_BY_SUBTRACTION))).any():
            below[rest], above[rest] = self._exact_tails(y[rest], trials[rest], columns[:, rest])
        return below.reshape(shape), above.reshape(shape)

    def _exact_tails(self, y: Array, trials: Array, predictors: Array) -> Pair:
        eta, _, delta = predictors
        below, above = self.base.tails(np.maximum(y, 0), eta, delta, trials)
        if self.truncates:
            zero_or_less, positive = self.base.tails(np.zeros(y.shape), eta, delta, trials)
            gained = np.where(below < 0.5, below - zero_or_less, positive - above)
            below, above = gained / positive, above / positive
        zero, counted = self.zero_shares(predictors)
        return np.where(y < 0, 0, zero + counted * below), np.where(y < 0, 1, counted * above)

    def before(self, y: Array) -> Array:
        """The value whose lower tail is P(Y < y)."""
        return y - 1 if self.base.whole else np.where(y > 0, y, -1.0)

    def draw(self, rng: np.random.Generator, trials: Array, predictors: Array) -> Array:
        shape = predictors.shape[1:]
        trials = flat(_spread(trials, predictors))
        # A fit on a boundary, or a vague prior, can reach values at which a mean overflows.
        reach = np.inf if self.base.has_series else _LARGEST_PREDICTOR
        predictors = np.clip(predictors.reshape(3, -1), -reach, _LARGEST_PREDICTOR)
        counts = np.array(self.base.draw(rng, predictors[0], predictors[2], trials))
        if self.truncates:
            again = np.flatnonzero(counts == 0)
            for _ in range(_REDRAWS):
                eta, _, delta = predictors[:, again]
                counts[again] = self.base.draw(rng, eta, delta, trials[again])
                again = again[counts[again] == 0]
            counts[again] = self._draw_positive(rng, trials[again], predictors[:, again])
        if "zero" in self.parts:
            counts[rng.random(len(counts)) < self.zero_shares(predictors)[0]] = 0
        return counts.reshape(shape)

    def _draw_positive(self, rng: np.random.Generator, trials: Array, predictors: Array) -> Array:
        """Invert the upper tail by doubling and halving: rejection stalls when zeros dominate."""
        eta, _, delta = predictors
        low, high = np.zeros(len(eta)), np.full(len(eta), np.inf)
        level = rng.random(len(eta)) * self.base.tails(low, eta, delta, trials)[1]
        while (open_ := np.flatnonzero((high - low > 1) & (low < 1e15))).size:
            probe = np.floor(np.minimum(2 * low[open_] + 1, (low[open_] + high[open_]) / 2))
            beyond = self.base.tails(probe, eta[open_], delta[open_], trials[open_])[1]
            higher = beyond > level[open_]
            low[open_[higher]], high[open_[~higher]] = probe[higher], probe[~higher]
        return (low + 1).astype(np.int64)

    def information(self, trials: Array, predictors: Array) -> Array:
        """Each row's expected information, in the Hessian's places of a kernel's result."""
        trials = flat(_spread(trials, predictors))
        if isinstance(self.base, Continuous):
            return self._integrated_information(self.base, flat(predictors).reshape(3, -1))
        last = self.base.ceiling(trials)
        if self.base.series_terms:
            last = np.minimum(last, self.base.series_terms - 1)
        span = np.stack([np.zeros(len(trials)), last])
        moments = np.stack(self.base.moments(predictors[0], predictors[2], trials))
        return sums_over_counts(
            self.code, span, trials, flat(predictors).reshape(3, -1), moments, 1
        )

    def _integrated_information(self, base: Continuous, predictors: Array) -> Array:
        """By Gauss-Hermite nodes carried to the base's quantiles, and one more for the zero."""
        (zero, counted), nothing = self.zero_shares(predictors), np.zeros(predictors.shape[1])
        nodes, weights = hermegauss(_NORMAL_NODES)
        total = np.zeros((10, len(nothing)))

        def add(y: Array, mass: Array) -> None:
            scores = self.derivatives(y, nothing, predictors, 1)[1:]
            for a, b in zip(*np.triu_indices(3), strict=True):
                total[HESSIAN[a, b]] += mass * scores[a] * scores[b]

        add(nothing, zero)
        for z, weight in zip(nodes, weights / weights.sum(), strict=True):
            add(base.quantile(z + nothing, predictors[0], predictors[2]), weight * counted)
        return total
