"""Ratios and differences between marginal means."""

from itertools import combinations
from typing import Literal, NamedTuple, get_args

import numpy as np
import pandas as pd

from zibayes.inference.multiplicity import adjusted
from zibayes.likelihood.layout import Array
from zibayes.prediction.averages import Linearised
from zibayes.prediction.combinations import (
    combined,
    exponentiated,
    of_draws,
    of_interaction,
    of_weights,
    tested,
)
from zibayes.prediction.comparing import PairLimits, Pairs
from zibayes.prediction.grid import level_place
from zibayes.prediction.means import Means, label_of
from zibayes.prediction.uncertainty import Columns, DrawUncertainty, PointUncertainty
from zibayes.support.arguments import LEVEL, tail_shares
from zibayes.support.errors import InputError, require_choice

ContrastScale = Literal["ratio", "difference", "odds_ratio"]
Adjust = Literal["tukey", "holm", "none"]

_MOST_CONTRASTS = 20_000


def _reference(found: Means, outer: int, against: object) -> tuple:
    names = found.grid.by[outer:]
    given = against if isinstance(against, tuple | list) else (against,)
    if len(given) != len(names):
        raise InputError(f"against= needs one level for each of {', '.join(names)}.")
    levels = [found.grid.values[name] for name in names]
    return tuple(
        own[level_place(n, one, own)] for n, one, own in zip(names, given, levels, strict=True)
    )


def _pairs(found: Means, outer: int, against: object) -> tuple[Array, Array]:
    """The two means of each contrast, and the number of its set."""
    keys, sets = found.grid.index.tolist(), {}  # type: ignore[var-annotated]
    for place, key in enumerate(keys):
        sets.setdefault(key[:outer], []).append(place)
    reference, pairs = None if against is None else _reference(found, outer, against), []
    for number, places in enumerate(sets.values()):
        if reference is None:
            pairs += [(a, b, number) for a, b in combinations(places, 2)]
        for b in (place for place in places if keys[place][outer:] == reference):
            pairs += [(a, b, number) for a in places if a != b]
    if not pairs:
        raise InputError(
            f"{found.grid.by[-1]!r} has one value here, so there is nothing to compare. For a "
            f"number, give values, as in at={{{found.grid.by[-1]!r}: [0, 1]}}."
        )
    if len(pairs) > _MOST_CONTRASTS:
        raise InputError(f"That makes {len(pairs):,} contrasts. Pass against= or within=.")
    return np.array(pairs).T[:2], np.array(pairs).T[2]


def compared_means(
    found: Means, outer: int, scale: ContrastScale, against: object
) -> tuple[Pairs, Array]:
    """The contrasts as functions of the means, and the number of each one's set."""
    places, sets = _pairs(found, outer, against)
    return Pairs(found.averages, places, scale), sets


def _lost(found: Means, pairs: Array, scale: str) -> Array:
    """On its link's own scale, a contrast can be estimable although its means are not."""
    first, second = found.gaps[pairs]
    natural = {"log": "ratio", "logit": "odds_ratio"}.get(found.quantity.link)
    if found.on_link and scale == natural and not found.quantity.family.base.phi_floor:
        return (first != second).any(axis=1)
    return first.any(axis=1) | second.any(axis=1)


class _Found(NamedTuple):
    """`limited` marks the contrasts that rest on a limit; with `open_`, on an unbounded mean."""

    columns: Columns
    limited: Array
    open_: bool = False


def _of_point(
    found: Means,
    uncertainty: PointUncertainty,
    pairs: Pairs,
    sets: Array,
    all_pairs: bool,
    adjust: str,
    level: float,
) -> _Found:
    linear = found.averages.linearised(uncertainty.centre)
    line, slopes = pairs.linearised(linear)
    error, spread = uncertainty.errors(slopes), uncertainty.root.T @ slopes
    limited, at_limit, z = np.zeros(len(line), dtype=bool), None, line / error
    boundary = uncertainty.boundary(found.quantity.parts)
    if boundary and (limits := found.limits(uncertainty, linear, level)):
        at_limit = PairLimits.of(pairs, boundary, limits, linear.values, error, sets >= 0)
        limited, line = at_limit.chosen, at_limit.line
        z[limited], error[limited] = at_limit.root_deviances()[limited], np.nan
        if not all_pairs:
            # Their correlations are unknown, and independence is the cautious choice.
            alone = np.flatnonzero(limited)[:, None] == np.arange(len(line))
            spread = np.vstack([np.where(limited, 0, spread), alone])
    # Two means that the model makes equal differ by rounding alone.
    fixed = error <= 1e-7 * np.maximum(np.abs(line), np.nanmax(error, initial=1e-3))
    counted = (np.isfinite(error) & ~fixed) | (limited & ~np.isnan(line))
    df = np.where(limited, uncertainty.profile_df, uncertainty.reference.df(slopes))
    df[fixed] = np.inf
    p_value, reach = np.full(len(line), np.nan), np.where(fixed, 0.0, np.nan)
    for number in np.unique(sets[sets >= 0]):
        if (own := (sets == number) & counted).any():
            count = len(np.unique(pairs.places[:, own])) if all_pairs else None
            p_value[own], reach[own] = adjusted(
                np.nan_to_num(z[own]), spread[:, own], count, adjust, level, df[own]
            )
    p_value[np.isnan(z)] = np.nan
    estimate, lower, upper = line, line - reach * error, line + reach * error
    if at_limit is not None:
        lower, upper = np.where(limited, at_limit.ends(reach), [lower, upper])
    if pairs.scale != "difference":
        estimate, lower, upper = np.exp([estimate, lower, upper])
        error = error * estimate
    columns = {"estimate": estimate, "std_error": error, "lower": lower, "upper": upper}
    open_ = at_limit is not None and bool((at_limit.rising | at_limit.falling).any())
    return _Found(columns | {"p_value": p_value, "df": df}, limited, open_)


def check_contrasts(found: Means, outer: int, scale: str, adjust: str, level: float) -> None:
    require_choice("scale", scale, get_args(ContrastScale))
    require_choice("adjustment", adjust, get_args(Adjust))
    tail_shares(level)
    if outer == len(found.grid.by):
        raise InputError("Name at least one covariate whose levels are to be compared.")
    if scale == "odds_ratio" and found.quantity.ceiling(found.averages.trials) is None:
        raise InputError(
            f"The kind {found.quantity.kind!r} is no probability or share, so it has no odds. Use "
            "scale='ratio'."
        )


def pair_labels(index: pd.MultiIndex, outer: int, pairs: Array, scale: str) -> pd.MultiIndex:
    labels, sign = (
        [label_of(key[outer:]) for key in index],
        " - " if scale == "difference" else " / ",
    )
    names = pd.Index([f"{labels[a]}{sign}{labels[b]}" for a, b in pairs.T], name="contrast")
    return pd.MultiIndex.from_arrays(
        [*(index.get_level_values(j)[pairs[0]] for j in range(outer)), names]
    )


@np.errstate(all="ignore")
def own_contrasts(
    found: Means, outer: int, scale: ContrastScale, weights: object, adjust: Adjust, level: float
) -> pd.DataFrame:
    """With the user's `weights`, or without any, the contrasts of contrasts."""
    check_contrasts(found, outer, scale, adjust, level)
    is_ratio, uncertainty = scale != "difference", found.uncertainty
    chosen = (
        of_interaction(found, outer, " / " if is_ratio else " - ")
        if weights is None
        else of_weights(found, outer, weights)
    )
    scaled, lost = (
        Pairs(found.averages, np.empty((2, 0)), scale),
        (chosen.weights != 0) @ found.gaps.any(axis=1),
    )
    limited, sets = np.zeros_like(lost), np.where(lost, -1, chosen.sets)
    if isinstance(uncertainty, DrawUncertainty):
        values = combined(chosen.weights, scaled.on_scale(uncertainty.drawn(found.averages)))
        columns = of_draws(values, sets, is_ratio, adjust, level)
    else:
        linear = found.averages.linearised(uncertainty.centre)
        slopes = np.nan_to_num(combined(chosen.weights, scaled.slopes_on_scale(linear)))
        errors, values = (
            uncertainty.errors(slopes),
            combined(chosen.weights, scaled.on_scale(linear.values)),
        )
        limited = np.isnan(errors)
        line = Linearised(np.where(limited | lost, np.nan, values), uncertainty.root.T @ slopes)
        columns = tested(line, errors, uncertainty.reference.df(slopes), sets, None, adjust, level)
        columns = exponentiated(columns) if is_ratio else columns
    table = found.finished(
        pd.DataFrame(columns, chosen.index), "contrast", level, lost, limited, False
    )
    table.attrs |= {"scale": scale, "adjust": adjust}
    return table


@np.errstate(all="ignore")
def contrasts(
    found: Means,
    outer: int,
    scale: ContrastScale = "ratio",
    against: object = None,
    adjust: Adjust = "tukey",
    level: float = LEVEL,
) -> pd.DataFrame:
    """The first `outer` columns of the means make the sets, each of which is adjusted by itself."""
    check_contrasts(found, outer, scale, adjust, level)
    uncertainty = found.uncertainty
    compared, sets = compared_means(found, outer, scale, against)
    pairs = compared.places
    lost = _lost(found, pairs, scale)
    sets[lost] = -1
    if isinstance(uncertainty, DrawUncertainty):
        values = compared(uncertainty.drawn(found.averages))
        result = _Found(
            of_draws(values, sets, scale != "difference", adjust, level), np.zeros_like(lost)
        )
    else:
        result = _of_point(found, uncertainty, compared, sets, against is None, adjust, level)
    table = pd.DataFrame(result.columns, pair_labels(found.grid.index, outer, pairs, scale))
    table = found.finished(table, "contrast", level, lost, result.limited, result.open_)
    table.attrs |= {"scale": scale, "adjust": adjust}
    return table
