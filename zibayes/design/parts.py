"""The arrays of a model's parts, and their assembly from parsed formulas."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from zibayes.data import checks
from zibayes.data.aliasing import Aliasing
from zibayes.data.formulas.bases import State
from zibayes.data.formulas.evaluation import Evaluator
from zibayes.data.formulas.grouping import group_codes, group_labels, learn_groups
from zibayes.data.formulas.makeup import Makeup
from zibayes.data.formulas.matrices import Columns, build_matrix
from zibayes.data.formulas.terms import GroupTerm, Predictors
from zibayes.data.limits import check_design_size


@dataclass(frozen=True)
class EffectDesign:
    """One block of correlated random effects. A code of -1 is a group that the fit did not see."""

    group: str
    levels: list[str]
    codes: np.ndarray
    columns: list[str]
    matrix: np.ndarray
    makeups: list[Makeup]


@dataclass(frozen=True)
class PartDesign:
    """One linear predictor. `matrix` has a contiguous row for each of `columns`.

    Parts with the same formula share their arrays, so never write into them. Columns that the data
    cannot estimate are left out: `aliasing` has them, and `gaps` is 0 for the rows that need none.
    """

    columns: list[str]
    terms: dict[str, list[int]]
    matrix: np.ndarray
    offset: np.ndarray
    effects: list[EffectDesign]
    makeups: list[Makeup]
    aliasing: Aliasing | None
    gaps: np.ndarray


@dataclass(frozen=True)
class Design:
    """All that a likelihood needs. `rows` are positions in the frame, and `cases` their labels."""

    rows: np.ndarray
    cases: pd.Index
    y: np.ndarray
    trials: np.ndarray
    weights: np.ndarray
    parts: dict[str, PartDesign]
    sampling_weights: np.ndarray | None = None

    def take(self, positions: np.ndarray | list[int] | slice) -> "Design":
        """Some of the rows, in any order and with repeats. Columns and groups stay as they are."""
        chosen = np.arange(len(self.rows))[positions]
        parts = {name: _take_part(part, chosen) for name, part in self.parts.items()}
        outcomes = self.y[chosen], self.trials[chosen], self.weights[chosen]
        sampling = None if self.sampling_weights is None else self.sampling_weights[chosen]
        return Design(self.rows[chosen], self.cases[chosen], *outcomes, parts, sampling)


def _take_part(part: PartDesign, chosen: np.ndarray) -> PartDesign:
    effects = [
        replace(effect, codes=effect.codes[chosen], matrix=effect.matrix.take(chosen, axis=1))
        for effect in part.effects
    ]
    matrix = part.matrix.take(chosen, axis=1)
    offset, gaps = part.offset[chosen], part.gaps[:, chosen]
    return replace(part, matrix=matrix, offset=offset, effects=effects, gaps=gaps)


@dataclass
class PartBuilder:
    """Builds the parts of one model on one table, sharing what they have in common.

    `aliasing_of` says what a part's columns lose. With `whole_terms`, || keeps a term together.
    """

    evaluator: Evaluator
    group_states: list[State]
    use_groups: bool
    whole_terms: bool
    aliasing_of: Callable[[str, Columns], Aliasing | None]

    def __post_init__(self) -> None:
        self._pieces: dict[str, tuple[Columns, np.ndarray, list[EffectDesign]]] = {}
        self._groupings: dict[frozenset[str], tuple[str, list[str], np.ndarray]] = {}

    def build(self, part: str, predictors: Predictors) -> PartDesign:
        if predictors.source not in self._pieces:
            self._pieces[predictors.source] = self._assemble(part, predictors)
        found, offset, effects = self._pieces[predictors.source]
        aliasing, gaps = self.aliasing_of(part, found), np.empty((0, len(offset)))
        if aliasing is not None:
            found, gaps = found.take(aliasing.kept), aliasing.gaps(found.matrix)
        names, terms, matrix, makeups = found
        return PartDesign(names, terms, matrix, offset, effects, makeups, aliasing, gaps)

    def _assemble(
        self, part: str, predictors: Predictors
    ) -> tuple[Columns, np.ndarray, list[EffectDesign]]:
        rows = len(self.evaluator.table)
        found = build_matrix(predictors, self.evaluator, f"The {part} part")
        offset = np.zeros(rows)
        for node in predictors.offsets:
            offset += self.evaluator.offset(node)
        effects: list[EffectDesign] = []
        for group_term in predictors.group_terms:
            effects += self._effects(group_term)
            width = len(found.names) + sum(len(effect.columns) for effect in effects)
            check_design_size(f"The {part} part", width, rows)
        return found, offset, effects

    def _effects(self, group_term: GroupTerm) -> list[EffectDesign]:
        names = list(dict.fromkeys(self.evaluator.columns[n.value] for n in group_term.grouping))
        key = frozenset(names)
        if key not in self._groupings:
            self._groupings[key] = self._grouping(names)
        found = build_matrix(group_term.effects, self.evaluator, group_term.source)
        blocks = [found]
        if not group_term.correlated:
            singly = [[place] for place in range(len(found.names))]
            blocks = [*map(found.take, found.terms.values() if self.whole_terms else singly)]
        return [EffectDesign(*self._groupings[key], b.names, b.matrix, b.makeups) for b in blocks]

    def _grouping(self, names: list[str]) -> tuple[str, list[str], np.ndarray]:
        table, group = self.evaluator.table, ":".join(names)
        if self.evaluator.learning:
            state, codes = learn_groups([table.columns[name] for name in names])
            self.group_states.append(state | {"columns": names})
            labels = group_labels(state)
            checks.check_group_count(group, labels)
            return group, labels, codes
        state = next(state for state in self.group_states if {*state["columns"]} == {*names})
        names = state["columns"]
        codes = np.full(len(table), -1, dtype=np.int64)
        if self.use_groups:
            codes = group_codes([table.columns[name] for name in names], state)
        return ":".join(names), group_labels(state), codes
