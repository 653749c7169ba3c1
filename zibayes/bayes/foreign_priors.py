"""Distributions of PreliZ and PyMC as text, so that a model's priors are always plain data."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from zibayes.bayes.libraries import pymc_distribution
from zibayes.support.errors import InputError

# By the name in both libraries: ours, and PreliZ's attributes in the order of our arguments.
_LAWS = {
    "Normal": ("normal", "mu", "sigma"),
    "StudentT": ("student_t", "nu", "mu", "sigma"),
    "Cauchy": ("cauchy", "alpha", "beta"),
    "Laplace": ("laplace", "mu", "b"),
    "Logistic": ("logistic", "mu", "s"),
    "Gumbel": ("gumbel", "mu", "beta"),
    "SkewNormal": ("skew_normal", "mu", "sigma", "alpha"),
    "Uniform": ("uniform", "lower", "upper"),
    "HalfNormal": ("half_normal", "sigma"),
    "HalfStudentT": ("half_student_t", "nu", "sigma"),
    "HalfCauchy": ("half_cauchy", "beta"),
    "Exponential": ("exponential", "lam"),
    "Gamma": ("gamma", "alpha", "beta"),
    "InverseGamma": ("inverse_gamma", "alpha", "beta"),
    "LogNormal": ("lognormal", "mu", "sigma"),
    "Weibull": ("weibull", "alpha", "beta"),
    "Beta": ("beta", "alpha", "beta"),
}
_UNCUT = (-math.inf, math.inf)

# The distribution's name, its arguments in our order, and its bounds.
Reading = tuple[str, list[Any], tuple[Any, Any]]


def _of_preliz(given: Any) -> Reading:
    name = type(given).__name__
    if name == "Truncated":
        return *_of_preliz(given.dist)[:2], (given.lower, given.upper)
    if name == "TruncatedNormal":
        values = [getattr(given, one, None) for one in ("mu", "sigma", "lower", "upper")]
        return "Normal", values[:2], (values[2], values[3])
    if name == "ChiSquared" and getattr(given, "nu", None) is not None:
        return "Gamma", [given.nu / 2, 0.5], _UNCUT
    return name, [getattr(given, one, None) for one in _LAWS.get(name, ())[1:]], _UNCUT


def _written(reading: Reading, place: str) -> str:
    name, values, bounds = reading
    if name == "Flat":
        return "flat"
    if name not in _LAWS:
        raise InputError(
            f"The prior for {place} is a {name} distribution, which is not supported. Choose "
            f"from {', '.join(_LAWS)}, each of which may be truncated, or add it to to_pymc()."
        )
    if any(one is None or np.size(one) != 1 for one in (*values, *bounds)):
        raise InputError(
            f"The {name} prior for {place} needs one fixed number for each of its parameters. "
            "Give each column a distribution of its own, or build a hierarchy on to_pymc()."
        )
    *numbers, lower, upper = (float(np.ravel(one)[0]) for one in (*values, *bounds))
    if name == "Uniform":
        return f"uniform({max(numbers[0], lower):.15g}, {min(numbers[1], upper):.15g})"
    pieces = [f"{number:.15g}" for number in numbers]
    ends = {"lower": lower, "upper": upper}
    pieces += [f"{end}={value:.15g}" for end, value in ends.items() if not math.isinf(value)]
    return f"{_LAWS[name][0]}({', '.join(pieces)})"


def as_plain_data(given: Any, place: str = "the model") -> Any:
    """A copy of the user's priors, with each distribution as its text."""
    if isinstance(given, Mapping):
        return {key: as_plain_data(one, repr(key)) for key, one in given.items()}
    library = type(given).__module__.partition(".")[0]
    if library == "preliz":
        return _written(_of_preliz(given), place)
    if library == "pytensor":
        return _written(pymc_distribution(given), place)
    return given
