"""Linear combinations of means, with their intervals: own weights, and contrasts of contrasts."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
import pandas as pd

from zibayes.inference.multiplicity import adjusted, joint_level
from zibayes.likelihood.layout import Array
from zibayes.prediction.averages import Linearised
from zibayes.prediction.grid import level_place
from zibayes.prediction.means import Means, label_of
from zibayes.prediction.uncertainty import Columns, from_draws
from zibayes.support.arguments import tail_shares
from zibayes.support.errors import InputError

_MOST = 5_000


@dataclass(frozen=True)
class Combinations:
    """Each row of `weights` has one for each mean. `sets` are adjusted for apart."""

    weights: Array
    sets: Array
    index: pd.MultiIndex


def _in_each_set(found: Means, outer: int, named: dict[str, dict[tuple, float]]) -> Combinations:
    """`named` has weights by level. A contrast that needs an absent cell is left out."""
    places = {key: place for place, key in enumerate(found.grid.index)}
    rows, sets, keys = [], [], []
    for number, within in enumerate(dict.fromkeys(key[:outer] for key in places)):
        for name, weights in named.items():
            if all((*within, *key) in places for key, weight in weights.items() if weight):
                rows.append(np.zeros(len(places)))
                for key, weight in weights.items():
                    rows[-1][places.get((*within, *key), 0)] += weight
                sets.append(number)
                keys.append((*within, name))
    if not rows:
        raise InputError("The data have no set of cells that these contrasts need.")
    index = pd.MultiIndex.from_tuples(keys, names=[*found.grid.by[:outer], "contrast"])
    return Combinations(np.array(rows), np.array(sets), index)


def of_weights(found: Means, outer: int, given: object) -> Combinations:
    names, values = found.grid.by[outer:], found.grid.values
    cells = list(dict.fromkeys(key[outer:] for key in found.grid.index))
    first = cells[0][0] if len(names) == 1 else cells[0]
    usage = (
        f"weights= takes a dict from each contrast's name to {len(cells)} numbers in the order of "
        f"means(), or to a dict by level, as in {{'mine': {{{first!r}: 1, ...}}}}."
    )
    if not isinstance(given, Mapping) or not given:
        raise InputError(usage)
    named = {}
    for name, own in given.items():
        try:
            pairs = own.items() if hasattr(own, "items") else zip(cells, own, strict=True)
            weights = {}
            for key, weight in pairs:
                levels = zip(names, key if isinstance(key, tuple) else (key,), strict=True)
                weights[tuple(values[n][level_place(n, one, values[n])] for n, one in levels)] = (
                    float(weight)
                )
        except InputError:
            raise
        except (TypeError, ValueError):
            raise InputError(usage) from None
        if not 0 < np.abs([*weights.values()]).sum() < np.inf:
            raise InputError(f"The weights of {name!r} must be finite, and not all 0.")
        named[str(name)] = weights
    return _in_each_set(found, outer, named)


def of_interaction(found: Means, outer: int, sign: str) -> Combinations:
    """Each pair of the first column's levels, compared between each pair of the next one's."""
    if len(names := found.grid.by[outer:]) < 2:
        raise InputError("Contrasts of contrasts need two or more columns, as in ['dose', 'sex'].")
    pairs = [list(combinations(found.grid.values[name], 2)) for name in names]
    if not 0 < (count := np.prod([len(one) for one in pairs], dtype=float)) <= _MOST:
        raise InputError(f"That makes {count:,.0f} contrasts. Choose other levels with at=.")
    named = {}
    for chosen in product(*pairs):
        label = " by ".join(f"({label_of((a,))}{sign}{label_of((b,))})" for a, b in chosen)
        named[label] = {
            tuple(pair[side] for pair, side in zip(chosen, sides, strict=True)): (-1.0)
            ** sum(sides)
            for sides in product((0, 1), repeat=len(chosen))
        }
    return _in_each_set(found, outer, named)


def combined(weights: Array, values: Array) -> Array:
    """Along the last axis. A mean without a weight may be NaN or infinite."""
    finite = np.isfinite(values)
    return np.where(~finite @ (weights != 0).T, np.nan, np.where(finite, values, 0) @ weights.T)


def tested(
    line: Linearised,
    errors: Array,
    df: Array,
    sets: Array,
    means: int | None,
    adjust: str,
    level: float,
) -> Columns:
    """The slopes of `line` are a root of its covariance. `means` is their number, for all pairs."""
    p_value, reach = np.full(len(errors), np.nan), np.full(len(errors), np.nan)
    z = line.values / errors
    for number in np.unique(sets):
        if (own := (sets == number) & np.isfinite(z)).any():
            p_value[own], reach[own] = adjusted(
                z[own], line.slopes[:, own], means, adjust, level, df[own]
            )
    lower, upper = line.values - reach * errors, line.values + reach * errors
    return {
        "estimate": line.values,
        "std_error": errors,
        "lower": lower,
        "upper": upper,
        "p_value": p_value,
        "df": df,
    }


def exponentiated(columns: Columns) -> Columns:
    found = {name: np.exp(columns[name]) for name in ("estimate", "lower", "upper")}
    return columns | found | {"std_error": columns["std_error"] * found["estimate"]}


def of_draws(values: Array, sets: Array, is_ratio: bool, adjust: str, level: float) -> Columns:
    """From values on the scale on which no effect is 0. A set of -1 is not adjusted."""
    shown = np.exp(values) if is_ratio else values
    columns = from_draws(shown, level) | {"probability": (values > 0).mean(axis=0)}
    for number in np.unique(sets[sets >= 0]):
        own = sets == number
        shares = tail_shares(joint_level(values[:, own], adjust, level))
        columns["lower"][own], columns["upper"][own] = np.quantile(shown[:, own], shares, axis=0)
    return columns
