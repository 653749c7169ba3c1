"""What a base distribution supplies. Everything else is derived from it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from zibayes.data.checks import Support
from zibayes.families.links import predictor_of, probability_of
from zibayes.support.compiled import Callback, inlined

Array = np.ndarray
Pair = tuple[Array, Array]

# A kernel's work area: six results, the base's setting, then a memo that starts as NaN and lasts
# for one pass over the rows.
SETTING, MEMO, WORK_SIZE = 6, 7, 160

_POINTER = types.CPointer(types.float64)
_KERNEL = types.void(*[types.float64] * 4, types.int64, _POINTER)


def row_kernel(function: Callable) -> Callback:
    """Compile `function(y, trials, eta, delta, order, work)`, which ends by calling `store`.

    `eta` and `delta` are the count and dispersion predictors. Derivatives above `order` may be left
    wrong. The formula must be smooth in `y` between the integers, for sums over wide supports.
    """
    return Callback(function, _KERNEL)


@inlined
def store(
    work: Any,
    value: float,
    by_eta: float,
    by_delta: float,
    by_eta_eta: float,
    by_eta_delta: float,
    by_delta_delta: float,
) -> None:
    """Hand back a log-probability and its derivatives."""
    work[0], work[1], work[2] = value, by_eta, by_delta
    work[3], work[4], work[5] = by_eta_eta, by_eta_delta, by_delta_delta


@intrinsic
def call_kernel(
    typing_context: Any, at: Any, y: Any, trials: Any, eta: Any, delta: Any, order: Any, work: Any
) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments[1:]])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])
        return context.get_dummy_value()

    return types.void(types.int64, *_KERNEL.args), generate


@dataclass(frozen=True)
class Limit:
    """What a distribution becomes at one end of its dispersion, and the base that is that limit."""

    meaning: str
    base: str | None = None
    loses_count_part: bool = False
    # The size of the dispersion predictor at which it is as good as there.
    reach: float = 10.0


@dataclass(frozen=True)
class Scalar:
    """A parameter that all rows share. It is one more predictor, after the dispersion's.

    With `ends` it lies between them, and its predictor is a logit. `limits` say what it means
    that the predictor falls without bound, and that it rises. The default prior is normal.
    """

    name: str
    limits: tuple[str, str]
    prior_mean: float
    prior_sd: float
    ends: tuple[float, float] | None = None

    @property
    def label(self) -> str:
        """Of its predictor."""
        return self.name if self.ends is None else f"{self.name}_logit"

    def natural(self, predictor: Any, library: Any = np) -> Any:
        if self.ends is None:
            return predictor
        low, high = self.ends
        return low + (high - low) / (1 + library.exp(-predictor))

    def predictor(self, value: Any, library: Any = np) -> Any:
        if self.ends is None:
            return value
        return library.log(value - self.ends[0]) - library.log(self.ends[1] - value)


class Base(ABC):
    """A distribution of the response. Methods take arrays of one shape, on the link scale."""

    name: ClassVar[str]
    # The family that adds zeros to this base.
    inflated_name: ClassVar[str]
    title: ClassVar[str]
    # A row kernel; or with `scalars`, a stage for a block of rows.
    kernel: ClassVar[Callback]
    scalars: ClassVar[tuple[Scalar, ...]] = ()
    needs_trials: ClassVar[bool] = False
    support: ClassVar[Support] = "counts"
    # The links that the count part may have, the default first.
    links: ClassVar[tuple[str, ...]] = ("log",)
    # What exp(coefficient) is in the count part, under the default link.
    ratio: ClassVar[str] = "rate ratio"
    # About how many calls of a simple kernel one of this one's takes.
    cost: ClassVar[int] = 1
    # As the dispersion predictor falls and as it rises; None for a base without one.
    limits: ClassVar[tuple[Limit, Limit] | None] = None
    # φ = phi_floor + exp(delta).
    phi_floor: ClassVar[float] = 0.0
    reports_alpha: ClassVar[bool] = False
    # Bases that this one equals at a value of its dispersion predictor.
    special_cases: ClassVar[dict[str, float]] = {}
    has_series: ClassVar[bool] = False
    # Whether the kernel sums a series, whose length grows with the counts.
    sums_series: ClassVar[bool] = False
    # The bases to try when the responses vary more than this one allows, and less.
    wider: ClassVar[tuple[str, ...]] = ()
    narrower: ClassVar[tuple[str, ...]] = ()
    # For a continuous base, the values that have a probability of their own.
    point_masses: ClassVar[tuple[float, ...]] = ()

    def __init__(
        self, series_terms: int = 0, link: str | None = None, held: dict[str, float] | None = None
    ) -> None:
        """`held` are the values of scalars that are not to be estimated."""
        self.series_terms, self.link, self.held = series_terms, link or self.links[0], held or {}
        self.scalar_predictors: Array = np.empty(0)

    def given(self, predictors: Array) -> Self:
        """With the scalars of these predictors, for the methods that take `eta` and `delta`."""
        if not self.scalars:
            return self
        found = copy(self)
        found.scalar_predictors = predictors[3:]
        return found

    @property
    def setting(self) -> int:
        """The number that the kernel finds at `work[SETTING]`."""
        return self.series_terms or self.links.index(self.link)

    @property
    def whole(self) -> bool:
        """Whether the response is a count. If not, the kernel is a log density."""
        return self.support == "counts"

    @property
    def values(self) -> Support:
        """What a response may be."""
        return "closed shares" if 1 in self.point_masses else self.support

    @property
    def has_zeros(self) -> bool:
        return self.whole or 0 in self.point_masses

    @property
    def mechanisms(self) -> tuple[str, ...]:
        """The zero mechanisms that it can have."""
        if self.whole:
            return "none", "inflated", "hurdle", "truncated"
        return ("none",) if self.has_zeros else ("none", "hurdle")

    def parameter(self, eta: Array) -> Array:
        """The inverse of the count part's link."""
        return np.exp(eta) if self.link == "log" else probability_of(self.link, eta)

    def predictor(self, parameter: Array) -> Array:
        return np.log(parameter) if self.link == "log" else predictor_of(self.link, parameter)

    def rough_predictor(self, y: Array, trials: Array) -> Array:
        """The count predictor that a response suggests by itself."""
        return self.predictor((y + 0.5) / (trials + 1))

    def rough_dispersion(self, y: Array, weights: Array) -> tuple[float, float]:
        """Its predictor as the responses suggest it, and how far their units make that doubtful."""
        return 0.0, 0.0

    def rough_scalars(self, y: Array, weights: Array) -> list[float]:
        return [one.prior_mean for one in self.scalars]

    def allows(self, scalars: Array) -> Array:
        """Whether the scalars' predictors, along the first axis, make a distribution."""
        return np.ones(scalars.shape[1:], dtype=bool)

    def ceiling(self, trials: Array) -> Array:
        """The upper end of the response's range."""
        top = 1.0 if self.support == "shares" else np.inf
        return trials if self.needs_trials else np.full(np.shape(trials), top)

    def mean(self, eta: Array, delta: Array, trials: Array) -> Array:
        return self.moments(eta, delta, trials)[0]

    @abstractmethod
    def moments(self, eta: Array, delta: Array, trials: Array) -> Pair:
        """Mean and variance."""

    @abstractmethod
    def tails(self, y: Array, eta: Array, delta: Array, trials: Array) -> Pair:
        """P(Y ≤ y) and P(Y > y), each accurate when it is small."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, eta: Array, delta: Array, trials: Array) -> Array:
        """One response for each element."""

    def expected_complete(
        self, y: Array, eta: Array, delta: Array
    ) -> Callable[[Array, Array, int], Array] | None:
        """For a base with a latent variable, the E-step at these predictors; else None.

        The result maps new predictors and an order to the six rows of `store`.
        """
        return None


class Continuous(Base):
    """A distribution of amounts or shares. At 0 its kernel gives −∞, but for a point mass."""

    support: ClassVar[Support] = "amounts"
    ratio = "ratio of positive means"

    def inside(self, y: Array) -> Array:
        """Values that rounding has put on an end of the range, moved off it."""
        return np.clip(y, 1e-300, 1 - 1e-16 if self.support == "shares" else 1e300)

    def rough_predictor(self, y: Array, trials: Array) -> Array:
        return self.predictor(np.where(y > 0, y, np.mean(y[y > 0]) if y.any() else 0.5))


def poisson_draws(rng: np.random.Generator, mean: Array) -> Array:
    """Poisson counts. The mean is capped below numpy's limit, which vague priors can pass."""
    return rng.poisson(np.minimum(mean, 1e18))
