"""A family: a base distribution with a zero mechanism, and perhaps censoring and limits.

`predictors` always has the count, zero and dispersion predictors along its first axis, with zeros
for a part that the family lacks, and then those of the base's scalars. Counts and trials broadcast
against the other axes.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import expit

from zibayes.families.base import Array, Base, Pair
from zibayes.families.links import LINKS, link_derivatives, predictor_of
from zibayes.families.recording import EXACT, UNLIMITED, Intervals, Limits, sums_between
from zibayes.families.sums import base_log_probability, sums_over_counts
from zibayes.families.tuned.intervals import MOMENTS, PRODUCTS
from zibayes.families.tuned.panel import Plan, block_derivatives
from zibayes.families.tuned.plans import base_plan
from zibayes.families.zeros import HESSIANS, MECHANISMS, Code, result_count
from zibayes.support.compiled import flat

PARTS = ("count", "zero", "dispersion")
_LARGEST_PREDICTOR = 200.0
_REDRAWS = 6
_SUMMED_COUNTS, _LEAST_BY_SUBTRACTION = 24, 1e-3
_MOST_REJECTIONS = 100
_COUNTS_IN_A_SUM, _NODES_IN_A_SUM = 15, 80


def _spread(values: Array | float, predictors: Array) -> Array:
    return np.broadcast_to(np.asarray(values, dtype=np.float64), predictors.shape[1:])


@dataclass(frozen=True)
class Family:
    """With `limits`, it is the law of a response given that it lies within them.

    `derivatives` and `log_probability` take a censored response as `intervals` codes it.
    """

    base: Base
    mechanism: str = "none"
    link: str = "logit"
    limits: Limits = UNLIMITED
    intervals: Intervals = field(default=EXACT, compare=False, repr=False)

    @property
    def name(self) -> str:
        names = {"none": self.base.name, "inflated": self.base.inflated_name}
        return names.get(self.mechanism, f"{self.mechanism}-{self.base.name}")

    @property
    def key(self) -> tuple:
        """The arguments of `find_family` that give this family, but for its censoring."""
        usual = self.name, self.link, self.base.series_terms or None, self.base.link
        if not (self.base.held or self.is_limited):
            return usual
        low, high = self.limits
        limits = (low, high if high < np.inf else None) if self.is_limited else None
        return *usual, self.base.held.get("power"), limits

    @property
    def full_key(self) -> tuple:
        """What `family_of` takes. It is hashable, and the same in every process."""
        if not self.is_censored:
            return self.key
        return *self.key, None, None, tuple(self.intervals.ends.ravel().tolist())

    @property
    def title(self) -> str:
        prefixes = {"none": "", "inflated": "zero-inflated ", "hurdle": "hurdle "}
        held = "".join(f" with {name} {value:g}" for name, value in self.base.held.items())
        low, high = self.limits
        ends = [f"below {low:g}"] * (low > 0) + [f"above {high:g}"] * (high < np.inf)
        limits = f" truncated {' and '.join(ends)}" if ends else ""
        return prefixes.get(self.mechanism, "zero-truncated ") + self.base.title + held + limits

    @property
    def width(self) -> int:
        """The number of predictors."""
        return 3 + len(self.base.scalars)

    @property
    def hessian(self) -> Array:
        """The place of each second derivative among a row's results."""
        return HESSIANS[self.width, : self.width, : self.width]

    @property
    def is_limited(self) -> bool:
        return self.limits != UNLIMITED

    @property
    def is_censored(self) -> bool:
        return len(self.intervals) > 0

    @property
    def has_zeros(self) -> bool:
        """Whether a response can be 0."""
        own = self.base.has_zeros and self.mechanism != "truncated"
        return (own or "zero" in self.parts) and self.limits[0] == 0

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
        if self.is_limited or self.is_censored:
            return self._summing_plan
        return base_plan(self.base, self.mechanism, self.link)

    @property
    def _summing_plan(self) -> Plan:
        whole = base_plan(self.base, self.mechanism, self.link)
        return self.intervals.plan(whole, self.base, self.limits)

    def _between(self, ends: tuple, trials: Array, predictors: Array, wanted: int = 0) -> Array:
        """Sums of the law without its limits."""
        return sums_between(self._summing_plan, ends, trials, predictors, wanted)

    @property
    def truncates(self) -> bool:
        """Whether the base's own zeros are taken away."""
        return self.mechanism in ("hurdle", "truncated") and self.base.whole

    @property
    def dtype(self) -> type:
        return np.int64 if self.base.whole else np.float64

    @property
    def plain(self) -> "Family":
        """The base's own law."""
        return replace(self, mechanism="none", limits=UNLIMITED)

    @property
    def positive(self) -> "Family":
        """The law of a response that is known to be above 0."""
        if self.base.point_masses:
            return replace(self, limits=(max(self.limits[0], 1e-300), self.limits[1]))
        return replace(self, mechanism="truncated" if self.base.whole else "none")

    @property
    def counted(self) -> "Family":
        """The law of a response that the zero part has not claimed."""
        return replace(self, mechanism="truncated" if self.truncates else "none")

    def with_base(self, base: type[Base]) -> "Family":
        """Another base under the same zero mechanism, and with the same link if it has that."""
        return replace(
            self, base=base(link=self.base.link if self.base.link in base.links else None)
        )

    def derivatives(self, y: Array, trials: Array, predictors: Array, order: int) -> Array:
        """The log-probability, then the gradient and Hessian as `zeros` lays them out."""
        if not (np.shape(y) == np.shape(trials) == predictors.shape[1:][-1:]):
            y, trials = _spread(y, predictors), _spread(trials, predictors)
        columns = flat(predictors).reshape(self.width, -1)
        results = np.empty((result_count.py_func(order, self.width), columns.shape[1]))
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
        if self.is_limited:
            return self.moments(trials, predictors)[0]
        trials = _spread(trials, predictors)
        mean = self.base.given(predictors).mean(predictors[0], predictors[2], trials)
        return mean * self.zero_shares(predictors)[1] / self._base_positive(trials, predictors)

    def moments(self, trials: Array, predictors: Array) -> Pair:
        if self.is_limited:
            _, first, second, pivot = self._between(self.limits, trials, predictors, MOMENTS)
            return pivot + first, np.maximum(second - first**2, 0)
        trials = _spread(trials, predictors)
        mean, variance = self.base.given(predictors).moments(predictors[0], predictors[2], trials)
        zero, counted = self.zero_shares(predictors)
        positive = self._base_positive(trials, predictors)
        scale = counted / positive
        shortfall = 1 - scale if self.truncates else zero
        return scale * mean, np.maximum(scale * (variance + shortfall * mean**2), 0)

    def tails(self, y: Array, trials: Array, predictors: Array) -> Pair:
        """P(Y ≤ y) and P(Y > y)."""
        if self.is_limited:
            return self._limited_tails(_spread(y, predictors), trials, predictors)
        shape, columns = predictors.shape[1:], flat(predictors).reshape(self.width, -1)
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
        eta, delta = predictors[0], predictors[2]
        # No base is asked about an endless response.
        finite = np.where(y < np.inf, np.maximum(y, 0), 0)
        below, above = self.base.given(predictors).tails(finite, eta, delta, trials)
        if self.truncates:
            zero_or_less, positive = self.base.tails(np.zeros(y.shape), eta, delta, trials)
            gained = np.where(below < 0.5, below - zero_or_less, positive - above)
            below, above = gained / positive, above / positive
        zero, counted = self.zero_shares(predictors)
        inside = (y >= 0) & (y < np.inf)
        below, above = zero + counted * below, counted * above
        return np.where(inside, below, y > 0), np.where(inside, above, y < 0)

    @np.errstate(invalid="ignore")
    def _limited_tails(self, y: Array, trials: Array, predictors: Array) -> Pair:
        (low, high), after = self.limits, y + 1 if self.base.whole else np.nextafter(y, np.inf)
        sides = (low, np.minimum(y, high)), (np.maximum(after, low), np.where(y < np.inf, high, -1))
        below, above = (self._between(ends, trials, predictors)[0] for ends in sides)
        return expit(below - above), expit(above - below)

    def before(self, y: Array) -> Array:
        """The value whose lower tail is P(Y < y)."""
        if self.base.whole:
            return y - 1
        has_mass = np.isin(y, self.base.point_masses)
        return np.where(y > 0, np.where(has_mass, np.nextafter(y, 0), y), -1.0)

    def typical(self, y: Array, trials: Array) -> Array:
        """Responses, with a value in place of each censored one."""
        return self.intervals.typical(y, self.base.ceiling(trials), self.base.whole)

    def draw(self, rng: np.random.Generator, trials: Array, predictors: Array) -> Array:
        """Exact values, whatever the censoring."""
        if self.is_limited:
            return self.draw_between(rng, self.limits, trials, predictors)
        shape = predictors.shape[1:]
        trials = flat(_spread(trials, predictors))
        # A fit on a boundary, or a vague prior, can reach values at which a mean overflows.
        reach = np.inf if self.base.has_series else _LARGEST_PREDICTOR
        predictors = np.clip(predictors.reshape(self.width, -1), -reach, _LARGEST_PREDICTOR)
        counts = np.array(
            self.base.given(predictors).draw(rng, predictors[0], predictors[2], trials)
        )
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

    def draw_between(
        self, rng: np.random.Generator, ends: tuple, trials: Array, predictors: Array
    ) -> Array:
        """Values given that they lie between two ends: by rejection, or else by inversion."""
        shape, whole = predictors.shape[1:], replace(self, limits=UNLIMITED)
        lower, upper, trials = (flat(_spread(one, predictors)) for one in (*ends, trials))
        lower, upper = np.maximum(lower, self.limits[0]), np.minimum(upper, self.limits[1])
        predictors = np.clip(predictors.reshape(self.width, -1), None, _LARGEST_PREDICTOR)
        values: Array = np.zeros(len(trials), dtype=self.dtype)
        left = np.arange(len(trials))
        for _ in range(_MOST_REJECTIONS):
            values[left] = found = whole.draw(rng, trials[left], predictors[:, left])
            if not len(left := left[(found < lower[left]) | (found > upper[left])]):
                return values.reshape(shape)
        chosen = lower[left], upper[left], trials[left], predictors[:, left]
        values[left] = self._inverted(np.log(rng.random(len(left))), *chosen)
        return values.reshape(shape)

    def _inverted(
        self, log_share: Array, lower: Array, upper: Array, trials: Array, predictors: Array
    ) -> Array:
        """The largest value that has this share of its interval's probability from it on."""
        whole = self.base.whole
        level = log_share + self._between((lower, upper), trials, predictors)[0]
        low, high = lower.copy(), np.minimum(upper, self.base.ceiling(trials)) + whole
        for _ in range(200):
            rows = np.flatnonzero((high - low > (1 if whole else 1e-9 * low)) & (high > 1e-290))
            if not len(rows):
                break
            below, above = low[rows], high[rows]
            probe = np.floor(np.minimum(2 * below + 1, (below + above) / 2))
            if not whole:
                probe = np.sqrt(np.maximum(below, 1e-300)) * np.sqrt(np.minimum(above, 1e300))
            ends = probe, upper[rows]
            beyond = self._between(ends, trials[rows], predictors[:, rows])[0] >= level[rows]
            low[rows[beyond]], high[rows[~beyond]] = probe[beyond], probe[~beyond]
        if 1 in self.base.point_masses:
            low[self._between((1, upper), trials, predictors)[0] >= level] = 1
        return low if whole else np.minimum(low, 1e300)

    def row_cost(self, y: Array) -> float:
        """About how many calls of a simple kernel the log-probability of such a row takes."""
        if not (self.is_censored or self.is_limited):
            return self.base.cost
        sums = self.is_limited + np.count_nonzero(y < 0) / max(len(y), 1)
        return self.base.cost * (
            1 + sums * (_COUNTS_IN_A_SUM if self.base.whole else _NODES_IN_A_SUM)
        )

    def information_cost(self, y: Array) -> float:
        """About how many calls of a simple kernel `information` takes for rows like these."""
        return self.base.cost * float(
            (np.abs(y) + 10).sum() if self.base.whole else _NODES_IN_A_SUM * len(y)
        )

    def information(self, trials: Array, predictors: Array) -> Array:
        """An exact row's expected information, in the Hessian's places of a kernel's result."""
        trials = flat(_spread(trials, predictors))
        columns = flat(predictors).reshape(self.width, -1)
        if self.is_limited or not self.base.whole:
            found = self._between(self.limits, trials, columns, PRODUCTS)[:-1]
            first, second = np.triu_indices(self.width)
            found[self.hessian[first, second]] -= found[1 + first] * found[1 + second]
            return found
        last = self.base.ceiling(trials)
        if self.base.series_terms:
            last = np.minimum(last, self.base.series_terms - 1)
        span = np.stack([np.zeros(len(trials)), last])
        moments = np.stack(self.base.moments(predictors[0], predictors[2], trials))
        return sums_over_counts(self.code, span, trials, columns, moments, 1)
