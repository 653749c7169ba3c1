"""What can be predicted for a row, given its predictors, and averaged over random effects."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from scipy.special import expit, logit, roots_hermitenorm

from zibayes.errors import InputError, require_choice, require_whole
from zibayes.families import Family
from zibayes.likelihood.covariance import effect_factor
from zibayes.likelihood.layout import Array
from zibayes.likelihood.rows import Rows

Kind = Literal[
    "mean",
    "sd",
    "count_mean",
    "count_parameter",
    "zero_probability",
    "dispersion",
    "probability",
    "structural_zero",
]
_PART_NEEDED = {"zero_probability": "zero", "structural_zero": "zero", "dispersion": "dispersion"}


def effect_spread(rows: Rows, theta: Array) -> Array:
    """The sd that a new group's effects give the count and the zero predictor of each row."""
    squares = np.square(np.swapaxes(effect_factor(rows.layout, theta), -1, -2) @ rows.z)
    parts = rows.layout.effect_parts
    return np.sqrt([squares[..., parts == part, :].sum(axis=-2) for part in range(2)])


def _normal_nodes(spread: Array) -> list[tuple[float, float]]:
    widest = float(np.quantile(spread, 0.99)) if spread.size else 0.0
    nodes, weights = roots_hermitenorm(int(np.clip(12 + 35 * widest, 1, 150)) if widest else 1)
    return list(zip(nodes, weights / weights.sum(), strict=True))


@dataclass(frozen=True)
class Quantity:
    family: Family
    kind: Kind = "mean"
    count: int | None = None

    def __post_init__(self) -> None:
        require_choice("kind of prediction", self.kind, get_args(Kind))
        if _PART_NEEDED.get(self.kind, "count") not in self.family.parts:
            raise InputError(
                f"The family {self.family.name!r} has no {_PART_NEEDED[self.kind]} part, so it has "
                f"no {self.kind!r}. For P(Y = 0), use the kind 'probability' with count=0."
            )
        if (self.kind == "probability") != (self.count is not None):
            raise InputError("The kind 'probability' is P(Y = count): give both, or neither.")
        if self.count is not None:
            require_whole("count", self.count, 0)

    @property
    def needs_trials(self) -> bool:
        free = ("count_parameter", "zero_probability", "dispersion")
        return self.family.base.needs_trials and self.kind not in free

    def _ingredients(self, trials: Array, predictors: Array) -> Array:
        """Values whose averages over groups give the population's quantity."""
        family, kind = self.family, self.kind
        if kind in ("mean", "sd", "count_mean"):
            mean, variance = (family.plain if kind == "count_mean" else family).moments(
                trials, predictors
            )
            return np.array([mean, variance, mean**2]) if kind == "sd" else mean[None]
        if kind == "count_parameter":
            return family.count_parameter(predictors)[None]
        if kind == "dispersion":
            return family.phi(predictors[2])[None]
        zero = family.zero_shares(predictors)[0]
        if kind == "zero_probability":
            return zero[None]
        chance = np.exp(family.log_probability(np.array(self.count or 0), trials, predictors))
        return np.array([chance, zero])

    @np.errstate(all="ignore")
    def __call__(self, trials: Array, predictors: Array, spread: Array | None = None) -> Array:
        """With `spread`, averaged over normal effects with those sds."""
        if spread is None:
            values = self._ingredients(trials, predictors)
        else:
            values = self._averaged(trials, predictors, spread)
        if self.kind == "sd":
            return np.sqrt(values[1] + np.maximum(values[2] - values[0] ** 2, 0))
        return np.minimum(values[1] / values[0], 1) if self.kind == "structural_zero" else values[0]

    def _averaged(self, trials: Array, predictors: Array, spread: Array) -> Array:
        # The two parts' effects are independent, and every probability is linear in the zero
        # part's, so that one can be averaged first.
        family, moved = self.family, predictors.copy()
        if spread[1].any():
            zero = sum(
                weight * np.exp(family.link_derivatives(predictors[1] + z * spread[1])[0])
                for z, weight in _normal_nodes(spread[1])
            )
            moved[1] = family.zero_predictor(np.clip(zero, 1e-300, 1 - 1e-16))
        total: Array | float = 0.0
        for z, weight in _normal_nodes(spread[0]):
            moved[0] = predictors[0] + z * spread[0]
            total = total + weight * self._ingredients(trials, moved)
        return np.asarray(total)

    def _ceiling(self, trials: Array) -> Array | float | None:
        bounded = self.family.base.needs_trials
        if self.kind in ("mean", "count_mean"):
            return trials if bounded else None
        unbounded = self.kind in ("sd", "dispersion") or (
            self.kind == "count_parameter" and not bounded
        )
        return None if unbounded else 1.0

    def _floor(self) -> float:
        return self.family.base.phi_floor * (self.kind == "dispersion")

    def to_line(self, values: Array, trials: Array) -> Array:
        """The scale without bounds, on which an interval is symmetric."""
        ceiling = self._ceiling(trials)
        if self.kind == "zero_probability":
            return self.family.zero_predictor(values)
        return np.log(values - self._floor()) if ceiling is None else logit(values / ceiling)

    def from_line(self, values: Array, trials: Array) -> Array:
        ceiling = self._ceiling(trials)
        if self.kind == "zero_probability":
            return np.exp(self.family.link_derivatives(values)[0])
        return np.exp(values) + self._floor() if ceiling is None else ceiling * expit(values)
