"""Columns that do not depend on the origin of any covariate, where their span does not.

A new origin adds lower-order columns to a column: a constant to x, x to x², and z to x:z. What is
left of a column after regression on those stays the same.
"""

from collections.abc import Sequence

import numpy as np

from zibayes.data.collinearity import constant_combination
from zibayes.data.formulas.makeup import Makeup


def has_margins(makeups: Sequence[Makeup]) -> bool:
    """Whether a number enters a product or a power."""
    return any(one.degrees.total() + bool(one.levels) > 1 for one in makeups)


def centring(
    matrix: np.ndarray, makeups: Sequence[Makeup], weights: np.ndarray, categories: bool
) -> np.ndarray:
    """A, for which each row of A @ matrix is that column less its fit from its margins.

    The columns that add up to the constant stay, and so do indicators unless `categories`.
    """
    share, constant = weights / weights.sum(), constant_combination(matrix)
    recipes, centred = np.eye(len(matrix)), matrix.copy()
    batches: dict[tuple[int, ...], list[int]] = {}
    for place in sorted(range(len(matrix)), key=lambda place: makeups[place].degrees.total()):
        own = makeups[place]
        if not constant[place] and (categories or own.degrees):
            found = (j for j, one in enumerate(makeups) if one.is_margin_of(own))
            batches.setdefault(tuple(found) if own.degrees else (), []).append(place)
    for margins, places in batches.items():
        against, made_of = centred[list(margins)], recipes[list(margins)]
        if constant.any():
            against = np.vstack([against, np.ones(len(share))])
            made_of = np.vstack([made_of, constant])
        sizes = np.sqrt(against**2 @ share)[:, None]
        against, made_of = against / sizes, made_of / sizes
        inverse = np.linalg.pinv((against * share) @ against.T, rtol=1e-12, hermitian=True)
        # The second pass removes what rounding left behind in the first.
        for _ in range(2):
            slopes = (centred[places] * share) @ against.T @ inverse
            centred[places] -= slopes @ against
            recipes[places] -= slopes @ made_of
    return recipes
