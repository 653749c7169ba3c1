"""What every function to be maximised offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from zibayes.families import Family
from zibayes.likelihood.ascent import Ascent
from zibayes.likelihood.layout import Array, Layout
from zibayes.likelihood.rows import Rows

# Of a sum over rows.
ROUNDING = 1e-6

# From weights on the effects, as (functions, effect columns, rows), and the rows' slots, to the
# covariances of those functions given the data, as (functions, functions, rows).
Covariances = Callable[[Array, Array], Array]


class Coefficients(NamedTuple):
    """The mode of the integrated coefficients, and the lower Cholesky factor of their precision."""

    mode: Array
    factor: Array


class Evaluation(NamedTuple):
    """`curvature` is minus the Hessian. What lies above the order asked for is meaningless."""

    value: float
    gradient: Array
    curvature: Array


class Surface(Protocol):
    """What Newton's method needs."""

    @property
    def layout(self) -> Layout: ...

    @property
    def costly(self) -> bool: ...

    @property
    def has_valley(self) -> bool: ...

    @property
    def noise(self) -> float: ...

    @property
    def free(self) -> Array | None: ...

    def warm_started(self) -> "Surface": ...

    def evaluate(self, theta: Array, order: int) -> Evaluation: ...


class Penalty(Protocol):
    def evaluate(self, theta: Array, order: int) -> Evaluation: ...


def differences(
    function: Callable[[Array], Array], theta: Array, steps: Array, centre: Array | None = None
) -> Array:
    """Derivatives in each parameter, along a new first axis; forward ones if `centre` is given.

    They are 0 where the step is.
    """
    slopes = {}
    for place in np.flatnonzero(steps).tolist():
        move = np.zeros(len(theta))
        move[place] = step = steps[place]
        if centre is None:
            slopes[place] = (function(theta + move) - function(theta - move)) / (2 * step)
        else:
            slopes[place] = (function(theta + move) - centre) / step
    if not slopes:
        return np.zeros((len(steps), *np.shape(function(theta) if centre is None else centre)))
    nothing = np.zeros_like(next(iter(slopes.values())))
    return np.array([slopes.get(place, nothing) for place in range(len(steps))])


@dataclass(frozen=True)
class Objective(ABC):
    """A log-likelihood or a Q-function, plus a log prior if there is one.

    This is the one interface of all methods of integration. As it stands here, it is that of a
    function with no effects. A `scores` method gives ∂²/∂θ∂ω for a perturbation ω, with parameters
    along the first axis.

    The coefficients at `integrated` are integrated out, and their entries of θ ignored. What is
    wanted of them after the fit comes from the `conditional` function instead. That takes them as
    parameters, under a `penalty`, and knows the `marginal` function whose optimum it shares.
    """

    family: Family
    rows: Rows
    prior: Penalty | None = field(default=None, kw_only=True)
    integrated: Array = field(default_factory=lambda: np.empty(0, dtype=np.int64), kw_only=True)
    penalty: Penalty | None = field(default=None, kw_only=True)
    marginal: "Objective | None" = field(default=None, kw_only=True)

    # Whether a Hessian costs as much as many gradients.
    costly: ClassVar[bool] = False
    # A gain below this can be lost in the error of the value.
    noise: ClassVar[float] = ROUNDING
    has_q_function: ClassVar[bool] = True

    @property
    def layout(self) -> Layout:
        return self.rows.layout

    @property
    def has_valley(self) -> bool:
        limits = self.family.base.limits
        return bool(limits and limits[0].loses_count_part and "dispersion" in self.layout.parts)

    @property
    def effort(self) -> float:
        """About how many calls of a simple kernel one gradient takes."""
        return len(self.rows) * self.family.row_cost(self.rows.y) + 300

    @property
    def is_dear(self) -> bool:
        """Whether a gradient takes so long that refinements of little worth are left out."""
        return False

    @property
    def nodes(self) -> int | None:
        """The most quadrature nodes for each effect that a group has."""
        return None

    @property
    def is_on_finest_grid(self) -> bool:
        """Whether some group needs as many nodes as it may have."""
        return False

    @property
    def is_approximate(self) -> bool:
        """Whether Laplace's method takes the effects of several groups at once."""
        return False

    @cached_property
    def free(self) -> Array | None:
        """0 for each entry of θ that it ignores, and 1 for the others; None if it ignores none."""
        ignored = self.integrated if len(self.integrated) else self.layout.smoothing
        return 1.0 - np.isin(np.arange(self.layout.size), ignored) if len(ignored) else None

    @property
    def maximised(self) -> "Objective":
        """The function whose maximum is the fit, for these rows and weights."""
        return self if self.marginal is None else self.marginal.like(self)

    def like(self, other: "Objective") -> Self:
        return replace(self, rows=other.rows, prior=other.prior)

    def steps(self, theta: Array) -> Array:
        """For finite differences in θ."""
        return 10 * self.noise * self.layout.radius(theta) * (1 if self.free is None else self.free)

    def evaluate(self, theta: Array, order: int) -> Evaluation:
        found = self.without_prior(theta, order)
        for added in (self.prior, self.penalty):
            if added is not None:
                value, gradient, curvature = added.evaluate(theta, order)
                found = Evaluation(
                    found.value + value, found.gradient + gradient, found.curvature + curvature
                )
        return found

    def ascend(self, theta: Array, tolerance: float, most: int) -> Ascent | None:
        """Up to `most` steps of Newton's method in compiled code, if it has that."""
        return None

    def rough_curvature(self, theta: Array) -> Array | None:
        """For a costly function, a cheap guess at the curvature in the coefficients, if any."""
        return None

    def spike(self, theta: Array) -> float:
        """The part of the value that may be an artefact of an approximation."""
        return 0.0

    def warm_started(self) -> Self:
        """For a run of nearby points, in which each may start from what the last one found."""
        return self

    def refined(self, theta: Array, tolerance: float = 0.0) -> tuple[Self, float]:
        """Made ready for θ, with the doubt that remains in the log-likelihood."""
        return self, 0.0

    @property
    def has_fallback(self) -> bool:
        return False

    def fallback(self) -> "Objective":
        """The same likelihood by a slower method that has no spikes."""
        raise NotImplementedError

    def roughest(self) -> "Objective":
        """By its quickest integral."""
        return self

    def with_fewest_nodes(self, nodes: int) -> Self:
        return self

    def saved(self) -> dict[str, Array]:
        """What `refined` has learned."""
        return {}

    def restored(self, arrays: dict[str, Array]) -> Self:
        return self

    def over(self, rows: Rows) -> "Objective":
        """For rows whose layout has more levels in its structures."""
        raise NotImplementedError

    def conditional(self) -> "Objective":
        return self

    def starting_from(self, theta: Array) -> Self:
        """With the search for the integrated coefficients starting from those of θ."""
        return self

    def coefficients_given(self, theta: Array) -> Coefficients:
        return Coefficients(np.empty(0), np.empty((0, 0)))

    def draw_coefficients(self, theta: Array, rng: np.random.Generator) -> Array:
        """θ with the integrated coefficients drawn from their law given the data."""
        return theta

    def effect_means(self, theta: Array) -> Array:
        """The vector of all effects given the data. With one node it is their mode."""
        return np.zeros(0)

    def effect_skew(self, theta: Array) -> Array:
        """How far their mean lies from `effect_means`, where that is a mode."""
        return np.zeros(self.layout.effect_starts[-1])

    def effect_covariances(self, theta: Array) -> Covariances:
        raise NotImplementedError

    def effect_deviations(self, theta: Array, noise: Array) -> Array:
        """Rows of standard normals, turned into vectors with the effects' covariance."""
        return noise

    def draw_effects(self, theta: Array, rng: np.random.Generator) -> Array:
        """A vector of all effects, from their law given the data."""
        return np.zeros(0)

    def rows_given_the_others(self, thetas: Array, chosen: Array) -> Array:
        """The log-probability of one copy of each chosen row given all others, as (rows, θs)."""
        raise NotImplementedError

    def group_values(self, theta: Array, needed: Array | None = None) -> Array:
        """Of the independent groups, of which those that are not `needed` may be skipped."""
        raise NotImplementedError

    def group_scores(self, theta: Array) -> Array:
        """For ω the weight of each independent group."""
        raise NotImplementedError

    def variance_scores(self, theta: Array) -> Array:
        """For ω that divides the variance of each independent effect."""
        return np.zeros((len(theta), 0))

    def set_scores(self, theta: Array, members: Any) -> Array:
        """For ω the weight of each set, given as a sparse matrix of its weights in the rows."""
        scores = self.row_scores(theta)
        scores[:, self.rows.weights == 0] = 0
        return (members @ scores.T).T

    def gradient_shares(self, theta: Array) -> Array:
        """One copy of each row's share of the whole gradient. A group's add up to its score."""
        return self.row_scores(theta)

    def resampled(self, counts: Array, members: Any, groups: Any) -> Self:
        """With each set present `counts` times. `groups` has any that make up each set."""
        return self.reweighted(counts @ members)

    def reweighted(self, weights: Array) -> Self:
        return replace(self, rows=self.rows.reweighted(weights))

    def with_prior(self, prior: Penalty | None) -> Self:
        return replace(self, prior=prior)

    def complete(self, theta: Array) -> "Objective":
        """The Q-function of EM at θ. Where nothing is missing, it is this function."""
        return self

    def expected_information(self, theta: Array) -> Array:
        raise NotImplementedError

    @abstractmethod
    def without_prior(self, theta: Array, order: int) -> Evaluation: ...

    @abstractmethod
    def row_scores(self, theta: Array) -> Array:
        """For ω the weight of each row."""

    @abstractmethod
    def covariate_scores(self, theta: Array, positions: Array, change: Rows) -> Array:
        """For ω that moves one copy of each row at `positions` by that row of `change`."""
