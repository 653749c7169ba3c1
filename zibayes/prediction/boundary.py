"""Means of a fit on a boundary: their limits, and one-sided intervals.

The search stops at some large value on its way to infinity, so that a mean of 0 shows as 1e-12. A
mean is at a limit if it moves along a flat direction, and comes back from there only at a cost in
likelihood. If it can come back for nothing, the data give it no value.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from zibayes.families import PARTS
from zibayes.likelihood.layout import Array
from zibayes.likelihood.objective import Objective
from zibayes.likelihood.solution import Solution
from zibayes.prediction.averages import Averages
from zibayes.prediction.profile import Profile, Smooth
from zibayes.prediction.quantities import Quantity
from zibayes.support import budgets
from zibayes.support.errors import listing

_VANISHED = 1e-4
_EXTREME_DISPERSION = 5.0
# So near its ceiling, a value has too few digits left for a derivative.
_SATURATED = 1e-7
# Below this, the square of a value's derivative can round to 0.
_UNDERFLOW = 1e-100
_FEWEST_PROFILES = 3


def _extreme(objective: Objective, predictors: Array) -> Array:
    """Which predictors of which rows are as good as infinite."""
    family = objective.family
    parameter = family.count_parameter(predictors)
    if family.base.link != "log":
        parameter = np.minimum(parameter, 1 - parameter)
    zero = np.minimum(*family.zero_shares(predictors))
    found = [parameter < _VANISHED, zero < _VANISHED, np.abs(predictors[2]) > _EXTREME_DISPERSION]
    found += [*(np.abs(predictors[3:]) > _EXTREME_DISPERSION)]
    return np.array(found) & (objective.rows.weights > 0)


@dataclass(frozen=True)
class Boundary:
    """`inner` is a θ that has come back from the limits of some parts, and is nearly as likely.

    `middle` has come further, to where their predictors are near 0.
    The columns of `moves` are standard errors of θ, and flat moves that change a predictor by 1.
    `inflation` is the mean design effect, by which a sandwich widens the model's own variances.
    """

    objective: Objective
    solution: Solution
    inner: Array
    middle: Array
    moves: Array
    inflation: float

    @classmethod
    @np.errstate(all="ignore")
    def of(
        cls, objective: Objective, solution: Solution, root: Array, parts: tuple[str, ...]
    ) -> "Boundary | None":
        """None unless some predictor goes to infinity."""
        if not (solution.on_boundary and solution.converged):
            return None
        rows, theta = objective.rows, solution.theta
        flat = np.linalg.qr(solution.flat)[0]
        flat[objective.layout.fixed :] = 0
        basis, sizes, _ = np.linalg.svd(flat, full_matrices=False)
        basis, predictors = basis[:, sizes > 0.1], rows.predictors(theta)
        movement = (rows.predictors(basis.T) - rows.offsets[:, None]).swapaxes(1, 2)
        diverged = _extreme(objective, predictors) & (np.abs(movement) > 1e-4).any(axis=2)
        if not diverged.any():
            return None
        diverged[:3] &= np.isin(PARTS, parts)[:, None]
        back = -basis @ np.linalg.lstsq(movement[diverged], predictors[diverged], rcond=1e-6)[0]
        low, high = 0.0, 1.0
        for _ in range(8):
            middle = (low + high) / 2
            near = objective.evaluate(theta + middle * back, 0).value > solution.value - 1
            low, high = (middle, high) if near else (low, middle)
        moves = np.hstack([root, basis / np.abs(movement).max(axis=(0, 1))])
        ratios = np.linalg.lstsq(solution.root, root, rcond=None)[0]
        inflation = max(float(np.square(ratios).sum()) / max(len(ratios), 1), 1.0)
        return cls(objective, solution, theta + low * back, theta + back, moves, inflation)

    @np.errstate(all="ignore")
    def profile(self, function: Smooth, reliable: float = np.inf) -> Profile:
        """It starts where the function has not been lost to rounding."""
        start = self.inner
        for _ in range(12):
            if abs(function(start)[0]) < reliable:
                break
            start = (start + self.middle) / 2
        height = self.solution.value
        return Profile(self.objective, height, start, self.moves, self.inflation, function)

    def affordable(self, cost: float) -> int:
        """How many profiles a table may have, of functions with this cost."""
        size = self.objective.layout.size
        step = (self.objective.effort + 5 * cost) * (1 + size**2 / 600) + budgets.PROFILE_STEP
        return max(int(budgets.LIMIT_PROFILES / step), _FEWEST_PROFILES)


@np.errstate(all="ignore")
def sides_of(
    quantity: Quantity, trials: Array, values: Array, middle: Array, errors: Array
) -> Array:
    """-1 for a value at its lower limit, 1 at its upper, NaN where it has none, and else 0.

    `middle` are the values at the boundary's own, and `errors` are NaN along a flat move.
    """
    line = quantity.to_line(values, trials)
    change = np.nan_to_num(line - quantity.to_line(middle, trials))
    ceiling = quantity.ceiling(trials)
    saturated = np.isinf(line) | (values < _UNDERFLOW)
    if ceiling is not None:
        saturated |= values > (1 - _SATURATED) * ceiling
    sides = np.where(np.abs(change) > 1e-3, np.sign(change), np.nan)
    return np.where(np.where(saturated, np.abs(change) > 0.5, np.isnan(errors)), sides, 0)


class Limits(NamedTuple):
    """`sides` as `sides_of` gives them. Where that is not 0, the next fields replace Wald's.

    A mean that is `unbounded` is 0, but could be of any size.
    """

    sides: Array
    estimate: Array
    lower: Array
    upper: Array
    unbounded: Array

    def fill(self, columns: dict[str, Array]) -> None:
        for name in ("estimate", "lower", "upper"):
            columns[name] = np.where(self.sides == 0, columns[name], getattr(self, name))
        columns["std_error"] = np.where(self.sides == 0, columns["std_error"], np.nan)


def _reliable(quantity: Quantity, side: float, trials: Array) -> float:
    """How far toward a limit the scale without bounds keeps its digits."""
    least, most = (quantity.limit(np.array([one]), trials) for one in (-1, 1))
    near = least * (1 + _SATURATED) + _UNDERFLOW if side < 0 else most * (1 - _SATURATED)
    return abs(quantity.to_line(near, trials).item())


def _line(averages: Averages, theta: Array) -> tuple[float, Array]:
    values, slopes = averages.lines(theta)
    return values[0], slopes[:, 0]


@np.errstate(all="ignore")
def limits_of(
    boundary: Boundary,
    quantity: Quantity,
    trials: Array,
    sides: Array,
    chosen: dict[int, Averages],
    quantiles: Array | float,
    variances: Array | float = 0.0,
    excused: Array | bool = False,
) -> Limits:
    """Only the `chosen` places get a profile. `variances` are added on the scale without bounds."""
    sides, ends = sides.copy(), np.full(len(sides), np.nan)
    quantiles, variances = (np.broadcast_to(one, len(sides)) for one in (quantiles, variances))
    for place, averages in chosen.items():
        side, reliable = int(sides[place]), _reliable(quantity, sides[place], trials[[place]])
        profile = boundary.profile(partial(_line, averages), reliable)
        ends[place] = profile.end(-side, quantiles[place], variances[place], reliable)
    # Where the zero part can claim all of a level's zeros, its mean is 0, but has no bound.
    claimed = quantity.of_response and quantity.count is None and "zero" in quantity.parts
    unbounded = claimed & (sides < 0) & (np.isinf(ends) | excused)
    ends[unbounded] = np.inf
    least, most = (quantity.limit(np.full(len(sides), side), trials) for side in (-1, 1))
    far = np.where(np.isinf(ends), quantity.limit(ends, trials), quantity.from_line(ends, trials))
    # Rounding stops a probability short of its other limit.
    across = np.isinf(ends) | ((sides < 0) & ((far - least) / (most - least) > 1 - 1e-12))
    sides[across & ~unbounded] = np.nan
    estimate = np.where(np.isnan(sides), np.nan, quantity.limit(sides, trials))
    lower, upper = np.where(sides > 0, far, estimate), np.where(sides < 0, far, estimate)
    return Limits(sides, estimate, lower, upper, unbounded)


def limits_of_means(
    boundary: Boundary,
    averages: Averages,
    errors: Array,
    excused: Array,
    quantiles: Array | float,
) -> Limits:
    """`excused` marks the means that have a value only because some rows are 0 for certain."""
    quantity, trials = averages.quantity, averages.trials
    own, middle = averages(np.array([boundary.solution.theta, boundary.middle]))
    sides = sides_of(quantity, trials, own, middle, errors)
    most = boundary.affordable(averages.cost / len(sides))
    places = np.flatnonzero((np.abs(sides) == 1) & ~(excused & quantity.is_mean))[:most]
    chosen = {int(place): averages.take([place]) for place in places}
    return limits_of(boundary, quantity, trials, sides, chosen, quantiles, excused=excused)


def limits_note(
    what: str, at_limit: Iterable[str], no_value: Iterable[str], unfinished: int, remedy: str
) -> str:
    """`what` names one row of the table, and `unfinished` rows were left without a profile."""
    at_limit, no_value = list(at_limit), list(no_value)
    pieces = ["The fit is on a boundary."]
    if at_limit:
        pieces.append(
            f"The {what} for {listing(at_limit, 6)} rests on a limit, such as a mean of 0, so it "
            "has no standard error. Its interval is from the profile likelihood"
            f"{', and its p-value from the likelihood ratio' * (what == 'contrast')}."
        )
    if no_value:
        pieces.append(f"The data give no value to the {what} for {listing(no_value, 6)}.")
    if unfinished:
        pieces.append(f"No profile was found for {unfinished:,} of them: {remedy}.")
    return " ".join([*pieces, "For finite estimates, use the method 'map' or 'nuts'."])


UNBOUNDED_NOTE = (
    "Where the zero part claims all of a level's responses, nothing bounds the size of a positive "
    "one, and so nothing bounds the mean. The kind 'probability' with count=0 has bounds there."
)
