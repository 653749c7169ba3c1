"""Transformations that learn from the data: centring, scaling, polynomials and splines.

Each has one function that learns a plain state, counting a row as often as its weight, and one
that applies the state. The definitions are R's. A basis has one row for each design column.
"""

from typing import Any

import numpy as np

from zibayes.data.limits import MAX_COLUMNS, MAX_DEGREE
from zibayes.support.errors import InputError, listing, require_whole

State = dict[str, Any]


def learn_basis(
    function: str, label: str, x: np.ndarray, weights: np.ndarray, settings: State
) -> State:
    """The state of one call. Its `width` is the number of columns that it will give."""
    if function == "center":
        return {"width": 1, "centre": float(np.average(x, weights=weights)), "spread": 1.0}
    if function == "scale" and settings:
        return {"width": 1, **_chosen_scaling(label, x, weights, settings)}
    if x.min() == x.max():
        raise InputError(f"{label} needs values that vary, but all are {x[0]:g}. Remove the term.")
    if function == "poly":
        return _learn_polynomial(label, x, weights, settings)
    if function in ("bs", "ns"):
        return _learn_spline(function == "ns", label, x, weights, settings)
    return {"width": 1, **_standardisation(x, weights)}


def apply_basis(function: str, x: np.ndarray, state: State) -> np.ndarray:
    if function == "poly":
        return _polynomial(x, state)
    if function in ("bs", "ns"):
        return _spline(function == "ns", x, state)
    return _standardised(x, state)[None]


def weighted_quantiles(x: np.ndarray, weights: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The usual interpolated quantiles (R's type 7) of the data with their rows repeated."""
    order = np.argsort(x)
    ends = np.cumsum(weights[order])
    ranks = shares * (ends[-1] - 1)
    floors = np.floor(ranks)
    below = x[order[np.searchsorted(ends, floors, side="right")]]
    above = x[order[np.searchsorted(ends, np.ceil(ranks), side="right")]]
    return below + (ranks - floors) * (above - below)


def _standardisation(x: np.ndarray, weights: np.ndarray) -> State:
    centre = np.average(x, weights=weights)
    reach = np.abs(x - centre).max()
    spread = reach * np.sqrt(weights @ ((x - centre) / reach) ** 2 / (weights.sum() - 1))
    return {"centre": float(centre), "spread": float(spread)}


def _chosen_scaling(label: str, x: np.ndarray, weights: np.ndarray, settings: State) -> State:
    """Each setting is a switch or a number. The spread is the root mean square about the centre."""
    centre, spread = settings.get("center", True), settings.get("scale", True)
    if not (isinstance(centre, int | float) and isinstance(spread, int | float)):
        raise InputError(f"In {label}, center and scale must each be True, False or a number.")
    if centre is True:
        centre = np.average(x, weights=weights)
    if spread is True:
        spread = np.sqrt(weights @ (x - centre) ** 2 / (weights.sum() - 1))
    elif spread is False:
        spread = 1
    if not spread > 0:
        raise InputError(f"{label} would divide by {spread:g}. Give a scale above 0.")
    return {"centre": float(centre), "spread": float(spread)}


def _standardised(x: np.ndarray, state: State) -> np.ndarray:
    return (x - state["centre"]) / state["spread"]


def _switch(label: str, settings: State, name: str) -> bool:
    value = settings.get(name, False)
    if not isinstance(value, bool):
        raise InputError(f"In {label}, {name} must be True or False, but it is {value!r}.")
    return value


def _learn_polynomial(label: str, x: np.ndarray, weights: np.ndarray, settings: State) -> State:
    degree = settings.get("degree", 1)
    require_whole(f"The degree in {label}", degree, 1, MAX_DEGREE)
    if _switch(label, settings, "raw"):
        return {"width": degree, "raw": True}
    distinct = len(np.unique(x))
    if degree >= distinct:
        raise InputError(
            f"{label} needs {degree + 1} distinct values, but the data have {distinct}. "
            "Lower the degree."
        )
    state = {"width": degree, "raw": False, **_standardisation(x, weights)}
    z = _standardised(x, state)
    # Stieltjes' three-term recurrence, with each polynomial scaled to unit length.
    shifts, norms = [], [float(np.sqrt(weights.sum()))]
    previous, current = np.zeros_like(z), np.full_like(z, 1 / norms[0])
    for _ in range(degree):
        shifts.append(float(weights @ (z * current**2)))
        following = (z - shifts[-1]) * current - norms[-1] * previous
        norms.append(float(np.sqrt(weights @ following**2)))
        previous, current = current, following / norms[-1]
    return state | {"shifts": shifts, "norms": norms}


def _polynomial(x: np.ndarray, state: State) -> np.ndarray:
    if state["raw"]:
        return x ** np.arange(1.0, state["width"] + 1)[:, None]
    z, norms = _standardised(x, state), state["norms"]
    basis = np.empty((state["width"], len(x)))
    previous, current = np.zeros_like(z), np.full_like(z, 1 / norms[0])
    for row, shift in enumerate(state["shifts"]):
        basis[row] = ((z - shift) * current - norms[row] * previous) / norms[row + 1]
        previous, current = current, basis[row]
    return basis


def _numbers(label: str, name: str, value: Any) -> list[float]:
    items = value if isinstance(value, list) else [value]
    if any(isinstance(item, str | bool) for item in items):
        raise InputError(f"In {label}, {name} must be numbers, but it is {value!r}.")
    return [float(item) for item in items]


def _boundary(label: str, x: np.ndarray, settings: State) -> list[float]:
    ends = [settings.get("lower_bound", x.min()), settings.get("upper_bound", x.max())]
    if any(isinstance(end, list) for end in ends):
        raise InputError(f"In {label}, lower_bound and upper_bound must be one number each.")
    ends = _numbers(label, "the boundary", settings.get("Boundary.knots", ends))
    if len(ends) != 2 or ends[0] >= ends[1] or not ((x >= ends[0]) & (x <= ends[1])).any():
        raise InputError(
            f"In {label}, the boundary must be a lower and an upper number with data between "
            f"them, but it is {ends}."
        )
    return ends


def _learn_spline(
    natural: bool, label: str, x: np.ndarray, weights: np.ndarray, settings: State
) -> State:
    degree = settings.get("degree", 3)
    require_whole(f"The degree in {label}", degree, 1, MAX_DEGREE)
    intercept = _switch(label, settings, "intercept")
    least = (1 if natural else degree) + intercept
    lower, upper = _boundary(label, x, settings)
    width = settings.get("df", least)
    require_whole(f"df in {label}", width, least, MAX_COLUMNS)
    if "knots" in settings:
        knots = sorted(_numbers(label, "knots", settings["knots"]))
        if "df" in settings and width != least + len(knots):
            raise InputError(f"In {label}, df and knots disagree. Give only one of them.")
    else:
        inside = (x >= lower) & (x <= upper)
        shares = np.arange(1, width - least + 1) / (width - least + 1)
        knots = weighted_quantiles(x[inside], weights[inside], shares).tolist()
    if knots and not (lower < knots[0] and knots[-1] < upper):
        raise InputError(
            f"The knots of {label} ({listing(f'{knot:g}' for knot in knots)}) must lie strictly "
            f"between {lower:g} and {upper:g}. Lower df, or give knots= inside that range."
        )
    return {
        "width": least + len(knots),
        "degree": degree,
        "intercept": intercept,
        "knots": knots,
        "boundary": [lower, upper],
    }


def _spline(natural: bool, x: np.ndarray, state: State) -> np.ndarray:
    # Imported here because it takes longer to load than most fits take to run.
    from scipy.interpolate import BSpline

    degree, (lower, upper) = state["degree"], state["boundary"]
    knots = np.array([lower] * (degree + 1) + state["knots"] + [upper] * (degree + 1))
    mixing = np.eye(len(knots) - degree - 1)[:, 0 if state["intercept"] else 1 :]
    if not natural:
        return BSpline(knots, mixing, degree)(x).T
    # Keep the combinations with no curvature at either end, and continue them as straight lines.
    curvature = BSpline(knots, mixing, degree)([lower, upper], nu=2)
    straight = np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]
    spline = BSpline(knots, mixing @ straight, degree)
    nearest = np.clip(x, lower, upper)
    basis = spline(nearest)
    beyond = x != nearest
    basis[beyond] += spline(nearest[beyond], nu=1) * (x - nearest)[beyond, None]
    return basis.T
