"""Categories that are nested in others, and how much each combination counts in a grid."""

from itertools import permutations

import numpy as np

from zibayes.data.formulas.categories import match_levels
from zibayes.data.formulas.terms import parse_formula
from zibayes.likelihood.layout import Array
from zibayes.prediction.new_rows import case_levels
from zibayes.prediction.unseen import lies_in
from zibayes.state.specification import Specification
from zibayes.support.errors import InputError, listing

_MOST_GRID_ROWS = 500_000


def _joint(columns: list[Array]) -> Array:
    """A code for each combination."""
    codes = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        codes = np.unique(codes * (column.max(initial=0) + 1) + column, return_inverse=True)[1]
    return codes


def _outer_factors(spec: Specification, seen: dict[str, Array]) -> dict[str, list[str]]:
    """For each category, those it lies in: by its labels, or by a formula such as site/plot."""
    terms = [
        {spec.designer.columns[n.value] for f in term.factors for n in f.walk() if n.kind == "name"}
        for text in spec.designer.formulas.values()
        for term in parse_formula(text).predictors.terms
    ]

    def within(inner: str, outer: str) -> bool:
        alone = [any(a in t and b not in t for t in terms) for a, b in permutations((inner, outer))]
        return lies_in(seen[inner], seen[outer]) or alone == [False, True]

    names = list(seen)
    nested = {pair for pair in permutations(names, 2) if within(*pair)}
    # Of two names for the same division, the later lies in the earlier.
    return {
        inner: [
            outer
            for outer in names
            if (inner, outer) in nested
            and not ((outer, inner) in nested and names.index(outer) > names.index(inner))
        ]
        for inner in names
    }


def combinations(spec: Specification, values: dict[str, list]) -> tuple[Array, Array]:
    """A row of places in `values` for each combination that can exist, and its weight.

    Each level counts equally within the one above it.
    """
    names, levels = list(values), spec.designer.levels
    seen = {name: case_levels(spec, name) for name in names if name in levels}
    outers = {inner: own for inner, own in _outer_factors(spec, seen).items() if own}
    places = {name: np.array(match_levels(values[name], levels[name])) for name in seen}
    codes = np.zeros((1, 0), dtype=np.int64)
    for count, name in enumerate(names, 1):
        size = len(values[name])
        if len(codes) * size > 4 * _MOST_GRID_ROWS:
            raise too_many(values)
        codes = np.column_stack([codes.repeat(size, axis=0), np.tile(np.arange(size), len(codes))])
        for inner, own in outers.items():
            chain = [one for one in (inner, *own) if one in names[:count]]
            if name in chain and chain[0] == inner and len(chain) > 1:
                asked = [places[one][codes[:, names.index(one)]] for one in chain]
                keys = _joint(
                    [np.append(a, seen[one]) for a, one in zip(asked, chain, strict=True)]
                )
                codes = codes[np.isin(keys[: len(codes)], keys[len(codes) :])]
    if len(codes) > _MOST_GRID_ROWS:
        raise too_many(values)
    if not len(codes):
        raise InputError(
            "The levels in at= never occur together, since one factor is nested in another."
        )
    weights = np.ones(len(codes))
    for inner, own in outers.items():
        home = _joint([codes[:, names.index(one)] for one in own])
        first = np.unique(_joint([home, codes[:, names.index(inner)]]), return_index=True)[1]
        weights /= np.bincount(home[first])[home]
    return codes, weights


def too_many(values: dict[str, list]) -> InputError:
    return InputError(
        f"The levels of {listing(name for name in values if values[name][1:])} make too many "
        "combinations. Choose some with at=, or pass over='rows'."
    )
