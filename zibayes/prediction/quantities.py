"""What can be predicted for a row, given its predictors, and averaged over random effects."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Literal, get_args

import numpy as np
from scipy.special import expit, logit

from zibayes.families import PARTS, Family
from zibayes.families.links import link_derivatives, predictor_of, probability_of
from zibayes.families.recording import UNLIMITED
from zibayes.likelihood.integration.rowwise import (
    averaged_results,
    averaged_zero_predictor,
    covariance_of,
    normal_nodes,
    outer_nodes,
    root_matrix,
    root_of,
)
from zibayes.likelihood.layout import Array
from zibayes.prediction.exceedance import averaged_exceedance
from zibayes.support.errors import InputError, require_choice, require_whole

Kind = Literal[
    "mean",
    "sd",
    "count_mean",
    "count_parameter",
    "zero_probability",
    "dispersion",
    "probability",
    "structural_zero",
    "count",
    "positive_mean",
    "exceedance",
]
# The kinds that are one part's own parameter.
OWN_PARTS = {"count_parameter": "count", "zero_probability": "zero", "dispersion": "dispersion"}
_MEANS = ("mean", "count_mean", "positive_mean")
_ADAPTIVE_NODES = 31
_OUTER_NODES = 25


@dataclass(frozen=True)
class Quantity:
    family: Family
    kind: Kind = "mean"
    count: float | None = None

    def __post_init__(self) -> None:
        require_choice("kind of prediction", self.kind, get_args(Kind))
        needed = "zero" if self.kind == "structural_zero" else OWN_PARTS.get(self.kind, "count")
        if needed not in self.family.parts:
            raise InputError(
                f"The family {self.family.name!r} has no {needed} part, so it has "
                f"no {self.kind!r}. For P(Y = 0), use the kind 'probability' with count=0."
            )
        if (self.kind in ("probability", "exceedance")) != (self.count is not None):
            raise InputError(
                "The kind 'probability' is P(Y = count), and 'exceedance' is P(Y > count): give "
                "both, or neither."
            )
        if self.kind == "exceedance" and not self.family.base.whole:
            count = self.count
            if isinstance(count, bool) or not isinstance(count, Real) or not 0 <= count < np.inf:
                raise InputError(f"count must be a number from 0 up, but it is {count!r}.")
            return
        if self.count is not None:
            require_whole("count", self.count, 0)
        base = self.family.base
        if self.count and not base.whole and self.count not in base.point_masses:
            raise InputError(
                f"Under the family {self.family.name!r} no single value but "
                f"{'0 and 1' if 1 in base.point_masses else 0} has a probability. "
                "For the range of a new value, use the kind 'count' or 'exceedance'."
            )

    def title(self, response: str) -> str:
        base = self.family.base
        return {
            "mean": f"Mean of {response}",
            "sd": f"Sd of {response}",
            "count_mean": "Mean of the count part",
            "count_parameter": "π of the count part"
            if base.needs_trials
            else "μ of the count part",
            "zero_probability": "P(zero)"
            if self.family.mechanism == "hurdle"
            else "P(structural zero)",
            "dispersion": "Dispersion φ",
            "probability": f"P({response} = {self.count})",
            "exceedance": f"P({response} > {self.count})",
            "structural_zero": "P(structural zero, given a zero)",
            "count": f"A new value of {response}",
            "positive_mean": f"Mean of {response}, where above 0",
        }[self.kind]

    @property
    def needs_trials(self) -> bool:
        return self.family.base.needs_trials and self.kind not in OWN_PARTS

    @property
    def _law(self) -> Family:
        family = self.family
        return {"count_mean": family.plain, "positive_mean": family.positive}.get(self.kind, family)

    @property
    def parts(self) -> tuple[str, ...]:
        """Those on which it depends."""
        law = self._law
        if self.kind in OWN_PARTS:
            return (OWN_PARTS[self.kind],)
        at_zero = self.count == 0 or self.kind == "structural_zero"
        if law.mechanism == "hurdle" and at_zero and not law.is_limited:
            return ("zero",)
        by_mean = self.kind in _MEANS and not self._needs_dispersion
        return tuple(part for part in law.parts if not (by_mean and part == "dispersion"))

    @property
    def _needs_dispersion(self) -> bool:
        """Whether a mean does."""
        return self._law.truncates or self._law.is_limited or self.family.base.has_series

    @property
    def predictors(self) -> list[int]:
        """The numbers of those on which it depends."""
        scalars = range(3, 3 if self.kind in OWN_PARTS else self.family.width)
        return [*map(PARTS.index, self.parts), *scalars]

    @property
    def is_mean(self) -> bool:
        return self.kind in _MEANS

    @property
    def of_response(self) -> bool:
        """Whether it describes the response itself, and so is known where that is always 0."""
        return self.kind in ("mean", "sd", "probability", "count", "exceedance")

    @property
    def turns(self) -> bool:
        """Whether it can rise and then fall along a predictor, which no Wald interval follows."""
        bounded_sd = self.kind == "sd" and self.family.base.link != "log"
        return bounded_sd or (self.kind == "probability" and len(self.parts) + bool(self.count) > 1)

    def cost(self, averaged: bool) -> int:
        """About how many calls of a simple kernel one value takes."""
        simple = self.kind in OWN_PARTS or "dispersion" not in self.parts
        if self.kind == "exceedance":
            return self.family.base.cost * (400 if averaged else 5)
        if self.family.is_limited and self.kind not in (*OWN_PARTS, "count_mean"):
            return self.family.base.cost * (500 if averaged else 40)
        return (1 if simple else self.family.base.cost) * (12 if averaged else 1)

    def ingredients(self, trials: Array, predictors: Array, root: Array | None = None) -> Array:
        """Values whose averages over groups give the population's quantity.

        With `root`, they are averaged over normal effects that vary so: see `rowwise`.
        """
        family, kind = self.family, self.kind
        if root is not None and root.any():
            return self._averaged(trials, predictors, root)
        if kind == "positive_mean":
            # The mean among the positive responses weighs each group by its chance of one.
            chance = family.counted.tails(np.zeros(1), trials, predictors)[1]
            if family.base.point_masses:
                return np.array([family.mean(trials, predictors), chance])
            return np.array([self._law.mean(trials, predictors) * chance, chance])
        if kind in _MEANS:
            return self._law.mean(trials, predictors)[None]
        if kind == "sd":
            mean, variance = family.moments(trials, predictors)
            return np.array([mean, variance, mean**2])
        if kind == "count_parameter":
            return family.count_parameter(predictors)[None]
        if kind == "dispersion":
            return family.phi(predictors[2])[None]
        if kind == "exceedance":
            return family.tails(np.array(self.count), trials, predictors)[1][None]
        zero = family.zero_shares(predictors)[0]
        if kind == "zero_probability":
            return zero[None]
        if family.is_limited and kind == "structural_zero":
            zero = (
                zero
                / replace(family, limits=UNLIMITED).tails(
                    np.array(family.limits[1]), trials, predictors
                )[0]
            )
        chance = np.exp(family.log_probability(np.array(self.count or 0), trials, predictors))
        return np.array([chance, zero])

    def _averaged_jointly(self, trials: Array, predictors: Array, root: Array) -> Array:
        """Given the dispersion's effects and any that they share, the other parts are apart."""
        used = np.isin(PARTS, self.parts)
        root = root_of((covariance_of(root).T * np.outer(used, used)).T)
        matrix = root_matrix(root, len(predictors))
        shared = bool(matrix[0, 1].any()) or self.family.is_limited
        apart = np.array([root[0], root[1] * (not shared)])
        total: Array | float = 0.0
        for weight, z in outer_nodes(root, _OUTER_NODES, of_zero=shared):
            moves = np.tensordot(z, matrix, (0, 1))
            total = total + weight * self.ingredients(trials, predictors + moves, apart)
        return np.asarray(total)

    def _averaged(self, trials: Array, predictors: Array, root: Array) -> Array:
        if len(root) > 2:
            return self._averaged_jointly(trials, predictors, root)
        family, moved = self.family, predictors.copy()
        moved[1] = averaged_zero_predictor(family, predictors[1], root[1])
        if "count" not in self.parts or not root[0].any():
            return self.ingredients(trials, moved)
        if self.kind == "probability" or (self.kind == "structural_zero" and not family.is_limited):
            count = np.array(self.count or 0)
            (logs,) = averaged_results(family, count, trials, moved, root[0], 0, _ADAPTIVE_NODES)
            return np.array([np.exp(logs), family.zero_shares(moved)[0]])
        if self.kind == "exceedance":
            return averaged_exceedance(family, self.count or 0, trials, moved, root[0])[None]
        on_logs = family.base.link == "log"
        proportional = self.kind in ("mean", "count_mean") and not self._needs_dispersion
        if on_logs and (proportional or self.kind == "count_parameter"):
            moved[0] += root[0] ** 2 / 2
            return self.ingredients(trials, moved)
        total: Array | float = 0.0
        for z, weight in normal_nodes(
            root[0], gentle=on_logs and self.kind == "mean" and not family.is_limited
        ):
            moved[0] = predictors[0] + z * root[0]
            total = total + weight * self.ingredients(trials, moved)
        return np.asarray(total)

    @np.errstate(all="ignore")
    def __call__(self, trials: Array, predictors: Array, root: Array | None = None) -> Array:
        values = self.ingredients(trials, predictors, root)
        if self.kind == "sd":
            return np.sqrt(values[1] + np.maximum(values[2] - values[0] ** 2, 0))
        if self.kind == "positive_mean":
            return values[0] / values[1]
        return np.minimum(values[1] / values[0], 1) if self.kind == "structural_zero" else values[0]

    def ceiling(self, trials: Array) -> Array | float | None:
        base = self.family.base
        if self.kind in ("sd", "dispersion"):
            return None
        if self.kind in _MEANS and (most := self._law.limits[1]) < np.inf:
            return np.minimum(base.ceiling(trials), most)
        if self.kind in _MEANS or self.kind == "count_parameter":
            return None if base.link == "log" else trials if self.needs_trials else 1.0
        return 1.0

    @property
    def _floor(self) -> float:
        if self.kind in _MEANS:
            return max(float(self._law.mechanism == "truncated"), self._law.limits[0])
        return self.family.base.phi_floor * (self.kind == "dispersion")

    @property
    def link(self) -> str:
        links = {"zero_probability": self.family.link, "count_parameter": self.family.base.link}
        return links.get(self.kind, "log")

    def to_line(self, values: Array, trials: Array) -> Array:
        """The scale without bounds, on which an interval is symmetric."""
        ceiling, excess = self.ceiling(trials), values - self._floor
        if self.link != "log":
            return predictor_of(self.link, values)
        return np.log(excess) if ceiling is None else logit(excess / (ceiling - self._floor))

    def line_slope(self, values: Array, trials: Array) -> Array:
        """The derivative of `to_line`."""
        ceiling, excess = self.ceiling(trials), values - self._floor
        if self.link != "log":
            return 1 / (values * link_derivatives(self.link, self.to_line(values, trials))[1])
        return 1 / excess if ceiling is None else 1 / excess + 1 / (ceiling - values)

    def limit(self, sides: Array, trials: Array) -> Array:
        """The least possible value where a side is negative, and else the greatest."""
        ceiling = self.ceiling(trials)
        return np.where(sides < 0, self._floor, np.inf if ceiling is None else ceiling)

    def from_line(self, values: Array, trials: Array) -> Array:
        ceiling, floor = self.ceiling(trials), self._floor
        if self.link != "log":
            return probability_of(self.link, values)
        return floor + (np.exp(values) if ceiling is None else (ceiling - floor) * expit(values))
