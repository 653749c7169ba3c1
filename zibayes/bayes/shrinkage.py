"""Priors for many slopes, of which few matter. A standardised slope is normal with the sd σⱼ.

The regularised horseshoe (Piironen and Vehtari, 2017) has 1/σⱼ² = 1/(τλⱼ)² + 1/c², with half-Cauchy
τ and λⱼ and an inverse gamma c². R2D2 (Zhang et al., 2022, here with a normal kernel) has
σⱼ² = scale² R²/(1 − R²) gⱼ/Σg, with a beta R² and gamma gⱼ, whose shares are Dirichlet.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from zibayes.design.parts import Design
from zibayes.families import Family
from zibayes.families.laws import Law
from zibayes.support.errors import InputError

Array = np.ndarray

_EXPECTED_SHARE = 0.1


def _pseudo_sd(family: Family, design: Design, part: str) -> float:
    """The noise of one typical row, on the scale of the part's predictor."""
    if part != "count":
        return 2.0
    weights = design.weights
    mean = np.average(design.y, weights=weights)
    # A dispersion at the centre of its prior adds about 1.
    extra = float("dispersion" in family.parts)
    if family.base.needs_trials:
        trials = np.average(design.trials, weights=weights)
        return math.sqrt(trials / max(mean * (trials - mean), 1e-3) + extra)
    return math.sqrt(1 / mean + extra) if family.base.whole else 1.0


def shrinking_law(
    written: Law, count: int, unit: float, family: Family, design: Design, part: str
) -> Law:
    """With all its settings, for one of `count` slopes, whose column has the sd `unit`."""
    given = dict(written.settings or {})
    noise = _pseudo_sd(family, design, part)
    where = f"In the prior {written.kind}() for the {part} part,"
    if written.kind == "r2d2":
        settings = {"r2": 0.5, "precision": 2.0, "concentration": 0.5, "scale": noise} | given
        if settings["r2"] >= 1:
            raise InputError(f"{where} r2 is the expected share of variance. Make it below 1.")
    else:
        if {"effects", "global_scale"} <= {*given}:
            raise InputError(f"{where} effects only serves to set global_scale. Give one of them.")
        effects = given.pop("effects", min(max(_EXPECTED_SHARE * count, 1), count / 2))
        if effects >= count:
            raise InputError(
                f"{where} effects is the number of slopes that you expect to matter. Make it "
                f"fewer than the {count} that there are."
            )
        usual = effects / (count - effects) * noise / math.sqrt(design.weights.sum())
        settings = {"global_scale": usual, "slab_scale": 2.0, "slab_df": 4.0} | given
    numbers = ", ".join(f"{name}={value:.4g}" for name, value in settings.items())
    text = f"{written.kind}({numbers}), for a step of {unit:.4g}"
    return Law(written.kind, scale=1 / unit, settings=settings, text=text)


@dataclass(frozen=True, eq=False)
class Shrinkage:
    """The slopes at `places` in θ, which are `scales` times the standardised ones.

    Its hyperparameters start at `first` among all: one for each slope, then the shared ones.
    """

    part: str
    kind: str
    settings: dict[str, float]
    places: Array
    scales: Array
    first: int

    @cached_property
    def variables(self) -> dict[str, Law]:
        """The hyperparameters' names and laws. The first is that of each slope's own."""
        given = self.settings
        if self.kind == "r2d2":
            shapes = given["precision"] * given["r2"], given["precision"] * (1 - given["r2"])
            laws = {
                "weight": Law("gamma", shape=given["concentration"], lower=0.0, on_log=True),
                "r2": Law("beta", shape=shapes[0], other_shape=shapes[1]),
            }
        else:
            half = given["slab_df"] / 2
            slab = half * given["slab_scale"] ** 2
            laws = {
                "local_scale": _half_cauchy(1.0),
                "global_scale": _half_cauchy(given["global_scale"]),
                "slab_variance": Law("inverse_gamma", 0.0, slab, half, lower=0.0, on_log=True),
            }
        return {f"{self.part}_{name}": law for name, law in laws.items()}

    @property
    def laws(self) -> list[Law]:
        local, *shared = self.variables.values()
        return [local] * len(self.places) + shared

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + len(self.laws))

    @property
    def shared(self) -> slice:
        return slice(self.first + len(self.places), self.span.stop)

    def log_sds(self, hyperparameters: Array) -> Array:
        """Of the standardised slopes, from all hyperparameters on their link scales."""
        local = hyperparameters[..., self.first : self.shared.start]
        shared = hyperparameters[..., self.shared]
        if self.kind == "r2d2":
            shares = local - logsumexp(local, axis=-1, keepdims=True)
            return math.log(self.settings["scale"]) + shared + shares / 2
        return -np.logaddexp(-2 * (local + shared[..., :1]), -shared[..., 1:]) / 2


def _half_cauchy(scale: float) -> Law:
    return Law("student_t", scale=scale, shape=1.0, lower=0.0, on_log=True)
