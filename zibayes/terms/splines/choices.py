"""A smooth's k and knots: what was asked for, held against what the data allow."""

import numpy as np

from zibayes.support.errors import InputError, require_whole
from zibayes.terms.splines.algebra import Array
from zibayes.terms.splines.cubic import quantile_knots

LEAST_K = {"tp": 3, "cr": 3, "cc": 4}
MOST_K = 500
MOST_COLUMNS = 2_000


def distinct_values(x: Array) -> Array:
    """The sorted distinct values, where 0.1 + 0.2 and 0.3 count as one."""
    values = np.sort(x)
    values = values[np.diff(values, prepend=-np.inf) > 0]
    if len(values) < 2:
        return values
    # Measured by the quartiles, so that an outlier does not merge all the rest.
    quarter = len(values) // 4
    spread = values[-1 - quarter] - values[quarter]
    spread = np.maximum(spread, np.abs(values - values[len(values) // 2]))
    return values[np.diff(values, prepend=-np.inf) > 1e-12 * spread]


def distinct_points(x: Array) -> Array:
    """The distinct columns, in lexical order."""
    points = x[:, np.lexsort(x[::-1])]
    return points[:, np.diff(points, prepend=-np.inf).any(axis=0)]


def require_values(label: str, count: int, least: int, what: str = "values") -> None:
    if count < least:
        raise InputError(
            f"{label} needs at least {least} distinct {what}, but the data have {count}. "
            "Use a plain term or a factor instead."
        )


def lowered(label: str, k: int, count: int, notes: list[str], what: str = "values") -> int:
    """k, or the number of distinct values with a note if that is less."""
    if count < k:
        notes.append(f"{label} has only {count} distinct {what}, so k is {count} and not {k}.")
    return min(k, count)


def require_k(label: str, k: int, least: int, most: int) -> int:
    require_whole(f"k in {label}", k, least, most)
    return int(k)


def given_knots(label: str, kind: str, knots: list[float]) -> Array:
    """The user's knots, sorted."""
    if kind == "tp":
        raise InputError(f"{label} is a thin plate spline, which takes no knots. Use bs='cr'.")
    try:
        given = np.sort(np.array(knots, dtype=float))
    except (TypeError, ValueError):
        given = np.array(np.nan)
    if given.ndim != 1 or not np.isfinite(given).all() or len(distinct_values(given)) < len(given):
        raise InputError(
            f"The knots of {label} repeat or are not finite numbers. List different numbers."
        )
    if not LEAST_K[kind] <= len(given) <= MOST_K and (kind, len(given)) != ("cc", 2):
        ends = ", or the two ends of the cycle" if kind == "cc" else ""
        raise InputError(
            f"{label} cannot use {len(given)} knots. Give from {LEAST_K[kind]} to {MOST_K}{ends}."
        )
    return given


def with_ends(label: str, distinct: Array, ends: Array) -> Array:
    """The distinct values and the two ends of their cycle."""
    slack = 1e-12 * (ends[1] - ends[0])
    if distinct[0] < ends[0] - slack or distinct[-1] > ends[1] + slack:
        raise InputError(
            f"The cycle of {label} runs from {ends[0]:.12g} to {ends[1]:.12g}, but the data run "
            f"from {distinct[0]:.12g} to {distinct[-1]:.12g}. Give ends that enclose the data, "
            "or take the covariate modulo the period."
        )
    inside = distinct[(distinct > ends[0] + slack) & (distinct < ends[1] - slack)]
    return np.concatenate([ends[:1], inside, ends[1:]])


def choose_knots(
    label: str,
    distinct: Array,
    kind: str,
    k: int | None,
    default: int,
    knots: list[float] | None,
    notes: list[str],
) -> Array:
    """The k knots of one covariate. A thin plate spline falls back on them."""
    size = require_k(label, default if k is None else k, LEAST_K[kind], MOST_K)
    if knots is not None:
        given = given_knots(label, kind, knots)
        require_values(label, len(distinct), 3)
        if len(given) > 2:
            if k is not None and k != len(given):
                raise InputError(f"{label} has k={k} but {len(given)} knots. Leave k out.")
            return given
        distinct = with_ends(label, distinct, given)
    require_values(label, len(distinct), LEAST_K[kind])
    return quantile_knots(distinct, lowered(label, size, len(distinct), notes))
