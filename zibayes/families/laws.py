"""The prior law of one parameter."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import betaln, expit, gammaln, logit

Array = np.ndarray

# Laws of an sd; and laws of a number between two ends, which θ holds as an atanh.
OF_SD = ("half_normal", "half_student_t", "exponential", "inverse_exponential")
BOUNDED = ("lkj", "beta")
# Slopes that share their scales, which θ does not hold.
SHRINKING = ("horseshoe", "r2d2")
BASIC = ("flat", "penalised", "normal", "student_t", *OF_SD, *BOUNDED)
# SciPy's name for each kind, and how many shapes it takes.
_IN_SCIPY = {
    "normal": ("norm", 0),
    "student_t": ("t", 1),
    "half_normal": ("norm", 0),
    "half_student_t": ("t", 1),
    "exponential": ("expon", 0),
    "inverse_exponential": ("invgamma", 1),
    "lkj": ("beta", 2),
    "beta": ("beta", 2),
    "laplace": ("laplace", 0),
    "logistic": ("logistic", 0),
    "gumbel": ("gumbel_r", 0),
    "skew_normal": ("skewnorm", 1),
    "uniform": ("uniform", 0),
    "gamma": ("gamma", 1),
    "inverse_gamma": ("invgamma", 1),
    "lognormal": ("lognorm", 1),
    "weibull": ("weibull_min", 1),
    "unit_beta": ("beta", 2),
}
_TINY = 1e-300


@dataclass(frozen=True)
class Law:
    """One prior, in the user's units. `centred` puts it on the predictor at the covariates' means.

    Laws for an sd are densities of its logarithm here. "beta" is a Beta(shape, other_shape)
    stretched over (−1, 1), as a density of its atanh, and "lkj" is the symmetric one of a partial
    correlation. A "penalised" coefficient has its law from its term.

    Any other law is cut at `lower` and `upper`, which include the ends of its own support, and
    with `on_log` is that of an sd. A shrinking one is that of the coefficient over `scale`, and
    has the `settings` that `Shrinkage` reads. `text` is how the user would write it.
    """

    kind: str
    location: float = 0.0
    scale: float = 1.0
    shape: float = 0.0
    centred: bool = False
    other_shape: float = 0.0
    lower: float | None = None
    upper: float | None = None
    on_log: bool = False
    settings: dict[str, float] | None = None
    text: str = ""

    @property
    def shapes(self) -> tuple[float, float]:
        return self.shape, self.other_shape or self.shape

    @property
    def is_basic(self) -> bool:
        """Whether the plain compiled density has it."""
        return self.kind in BASIC and self.lower is None and self.upper is None

    @property
    def of_sd(self) -> bool:
        return self.on_log or self.kind in OF_SD

    @property
    def ends(self) -> tuple[float, float]:
        """On its own scale."""
        lowest = 0.0 if self.kind in OF_SD else -math.inf
        return (
            lowest if self.lower is None else self.lower,
            math.inf if self.upper is None else self.upper,
        )

    @property
    def link_ends(self) -> tuple[float, float]:
        low, high = self.ends
        if self.of_sd:
            return math.log(low) if low else -math.inf, math.log(high)
        return low, high

    @cached_property
    def _uncut(self) -> Any:
        from scipy import stats

        name, count = _IN_SCIPY[self.kind]
        return getattr(stats, name)(*self.shapes[:count], self.location, self.scale)

    @cached_property
    def mass(self) -> float:
        """Of the uncut law between the ends."""
        below = self._uncut.cdf(self.ends)
        above = self._uncut.sf(self.ends)
        return float(below[1] - below[0] if below[0] < 0.5 else above[0] - above[1])

    def natural(self, link: Array) -> Array:
        """The value that the law is written for. "lkj" and "beta" are written for (0, 1)."""
        if self.kind in BOUNDED:
            return expit(2 * link)
        return np.exp(link) if self.of_sd else link

    def quantile(self, shares: Array) -> Array:
        """On the link scale."""
        low, high = self.ends
        if (below := self._uncut.cdf(low)) < 0.5:
            values = self._uncut.ppf(below + shares * self.mass)
        else:
            values = self._uncut.isf(self._uncut.sf(low) - shares * self.mass)
        values = np.clip(values, low, high)
        if self.kind in BOUNDED:
            return logit(np.clip(values, 1e-15, 1 - 1e-15)) / 2
        return np.log(np.maximum(values, _TINY)) if self.of_sd else values

    def upper_tail(self, link: Array) -> Array:
        low, high = self.ends
        above = self._uncut.sf(np.clip(self.natural(link), low, high)) - self._uncut.sf(high)
        return np.clip(above / self.mass, 0, 1)

    @property
    def log_constant(self) -> float:
        """What the compiled kernels leave out of the log density."""
        if self.kind in BOUNDED:
            return math.log(2) - betaln(*self.shapes)
        if self.kind in ("flat", "penalised", *SHRINKING):
            return 0.0
        kind = self.kind.removeprefix("half_")
        constant = math.log(2) * (kind != self.kind) - math.log(self.scale)
        if kind.endswith("normal"):
            constant -= math.log(2 * math.pi) / 2
        if kind == "student_t":
            constant -= math.log(self.shape) / 2 + betaln(0.5, self.shape / 2)
        elif kind in ("gamma", "inverse_gamma"):
            constant -= gammaln(self.shape)
        elif kind in ("lognormal", "weibull"):
            constant += math.log(self.shape) * (1 if kind == "weibull" else -1)
        elif kind in ("laplace", "skew_normal"):
            constant += math.log(2) * (1 if kind == "skew_normal" else -1)
        elif kind == "unit_beta":
            constant -= betaln(*self.shapes)
        return constant if self.is_basic else constant - math.log(self.mass)
