"""What a base distribution supplies. Everything else is derived from it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from zibayes.compiled import Callback, inlined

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


class Base(ABC):
    """A distribution of counts. Methods take arrays of one shape, on the link scale."""

    name: ClassVar[str]
    inflated_name: ClassVar[str]
    title: ClassVar[str]
    kernel: ClassVar[Callback]
    needs_trials: ClassVar[bool] = False
    # What exp(coefficient) is, in the count part.
    ratio: ClassVar[str] = "rate ratio"
    # As the dispersion predictor falls and as it rises; None for a base without one.
    limits: ClassVar[tuple[Limit, Limit] | None] = None
    # φ = phi_floor + exp(delta).
    phi_floor: ClassVar[float] = 0.0
    reports_alpha: ClassVar[bool] = False
    # Bases that this one equals at a value of its dispersion predictor.
    special_cases: ClassVar[dict[str, float]] = {}
    has_series: ClassVar[bool] = False

    def __init__(self, series_terms: int = 0) -> None:
        self.series_terms = series_terms

    @abstractmethod
    def moments(self, eta: Array, delta: Array, trials: Array) -> Pair:
        """Mean and variance."""

    @abstractmethod
    def tails(self, y: Array, eta: Array, delta: Array, trials: Array) -> Pair:
        """P(Y ≤ y) and P(Y > y), each accurate when it is small."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, eta: Array, delta: Array, trials: Array) -> Array:
        """One count for each element."""

    def expected_complete(
        self, y: Array, eta: Array, delta: Array
    ) -> Callable[[Array, Array, int], Array] | None:
        """For a base with a latent variable, the E-step at these predictors; else None.

        The result maps new predictors and an order to the six rows of `store`.
        """
        return None


def poisson_draws(rng: np.random.Generator, mean: Array) -> Array:
    """Poisson counts. The mean is capped below numpy's limit, which vague priors can pass."""
    return rng.poisson(np.minimum(mean, 1e18))
