"""Which rows need a coefficient that the data could not estimate."""

from typing import NamedTuple

import numpy as np

from zibayes.design.parts import Design
from zibayes.likelihood.layout import Array
from zibayes.prediction.quantities import Quantity

_CERTAIN_ZERO = 1e-6


class Gaps(NamedTuple):
    """A column of `gaps` is 0 where the data can estimate that row's quantity.

    A row that is 0 for certain has its mean, whatever the other parts lack. It is `excused`.
    """

    gaps: Array
    excused: Array

    @property
    def lost(self) -> Array:
        return self.gaps.any(axis=0)


def gaps_by_part(design: Design) -> dict[str, Array]:
    return {name: part.gaps for name, part in design.parts.items()}


def gaps_of(quantity: Quantity, by_part: dict[str, Array], predictors: Array) -> Gaps:
    gaps = np.vstack([by_part[part] for part in quantity.parts])
    excused = gaps.any(axis=0) & (quantity.of_response and "zero" in quantity.parts)
    if excused.any():
        counted = quantity.family.zero_shares(predictors)[1]
        excused &= (counted < _CERTAIN_ZERO) & ~by_part["zero"].any(axis=0)
        gaps[:, excused] = 0
    return Gaps(gaps, excused)
