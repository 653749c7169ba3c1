"""The arrays of a model's parts, and their assembly from parsed formulas."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from zibayes.data.aliasing import Aliasing
from zibayes.data.formulas.evaluation import Evaluator
from zibayes.data.formulas.makeup import Makeup
from zibayes.data.formulas.matrices import Columns, build_matrix
from zibayes.data.formulas.terms import Predictors
from zibayes.families.recording import EXACT, Intervals
from zibayes.terms.base import CurveDesign, EffectDesign

Array = np.ndarray


@dataclass(frozen=True)
class PartDesign:
    """One linear predictor's plain terms. `matrix` has a contiguous row for each of `columns`.

    Parts with the same formula share their arrays, so never write into them. Columns that the data
    cannot estimate are left out: `aliasing` has them, and `gaps` is 0 for the rows that need none.
    """

    columns: list[str]
    terms: dict[str, list[int]]
    matrix: Array
    offset: Array
    makeups: list[Makeup]
    aliasing: Aliasing | None
    gaps: Array

    def take(self, chosen: Array) -> "PartDesign":
        matrix = self.matrix.take(chosen, axis=1)
        return replace(self, matrix=matrix, offset=self.offset[chosen], gaps=self.gaps[:, chosen])


@dataclass(frozen=True)
class Design:
    """All that a likelihood needs. `rows` are positions in the frame, and `cases` their labels.

    For a censored response, `y` is a typical value, and `coded` names its interval.
    """

    rows: Array
    cases: pd.Index
    y: Array
    trials: Array
    weights: Array
    parts: dict[str, PartDesign]
    effects: list[EffectDesign]
    curves: list[CurveDesign]
    sampling_weights: Array | None = None
    intervals: Intervals = EXACT
    coded: Array | None = None

    @property
    def recorded(self) -> Array:
        """The responses as a family takes them."""
        return self.y if self.coded is None else self.coded

    @property
    def ends(self) -> tuple[Array, Array]:
        """The least and the most that each response can be."""
        return self.intervals.ends_of(self.recorded)

    def take(self, positions: Array | list[int] | slice) -> "Design":
        """Some of the rows, in any order and with repeats. Columns and groups stay as they are."""
        chosen = np.arange(len(self.rows))[positions]
        return Design(
            self.rows[chosen],
            self.cases[chosen],
            self.y[chosen],
            self.trials[chosen],
            self.weights[chosen],
            {name: part.take(chosen) for name, part in self.parts.items()},
            [effect.take(chosen) for effect in self.effects],
            [curve.take(chosen) for curve in self.curves],
            None if self.sampling_weights is None else self.sampling_weights[chosen],
            self.intervals,
            None if self.coded is None else self.coded[chosen],
        )

    def unpenalised(self, part: str) -> Array:
        """A part's plain columns, and then those of its curves that bear no penalty."""
        more = [one.matrix[: one.unpenalised] for one in self.curves if one.part == part]
        return np.vstack([self.parts[part].matrix, *more]) if more else self.parts[part].matrix

    def penalised(self, part: str) -> list[Array]:
        """The other columns of each of its curves."""
        return [one.matrix[one.unpenalised :] for one in self.curves if one.part == part]


@dataclass
class PartBuilder:
    """Builds the parts of one model on one table, sharing what they have in common.

    `aliasing_of` says what a part's columns lose.
    """

    evaluator: Evaluator
    aliasing_of: Callable[[str, Columns], Aliasing | None]

    def __post_init__(self) -> None:
        self._pieces: dict[str, tuple[Columns, Array]] = {}

    def build(self, part: str, predictors: Predictors) -> PartDesign:
        plain = replace(predictors, latent=())
        if plain.source not in self._pieces:
            found = build_matrix(plain, self.evaluator, f"The {part} part")
            offsets = map(self.evaluator.offset, plain.offsets)
            self._pieces[plain.source] = found, sum(offsets, np.zeros(len(self.evaluator.table)))
        found, offset = self._pieces[plain.source]
        aliasing = self.aliasing_of(part, found)
        gaps = np.empty((0, len(offset)))
        if aliasing is not None:
            gaps = aliasing.gaps(found.matrix)
            found = found.take(aliasing.kept)
        names, terms, matrix, makeups = found
        return PartDesign(names, terms, matrix, offset, makeups, aliasing, gaps)
