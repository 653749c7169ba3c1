"""The arrays of a model's parts, and their assembly from parsed formulas."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from zibayes.data import checks
from zibayes.data.formulas.bases import State
from zibayes.data.formulas.evaluation import Evaluator
from zibayes.data.formulas.grouping import group_codes, group_labels, learn_groups
from zibayes.data.formulas.matrices import build_matrix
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


@dataclass(frozen=True)
class PartDesign:
    """One linear predictor. `matrix` has a contiguous row for each of `columns`.

    Parts with the same formula share their arrays, so never write into them.
    """

    columns: list[str]
    terms: dict[str, list[int]]
    matrix: np.ndarray
    offset: np.ndarray
    effects: list[EffectDesign]


@dataclass(frozen=True)
class Design:
    """All that a likelihood needs. `rows` are positions in the frame, and `cases` their labels."""

    rows: np.ndarray
    cases: pd.Index
    y: np.ndarray
    trials: np.ndarray
    weights: np.ndarray
    parts: dict[str, PartDesign]

    def take(self, positions: np.ndarray | list[int] | slice) -> "Design":
        """Some of the rows, in any order and with repeats. Columns and groups stay as they are."""
        chosen = np.arange(len(self.rows))[positions]
        parts = {name: _take_part(part, chosen) for name, part in self.parts.items()}
        by_row = (self.rows, self.cases, self.y, self.trials, self.weights)
        rows, cases, y, trials, weights = (values[chosen] for values in by_row)
        return Design(rows, cases, y, trials, weights, parts)


def _take_part(part: PartDesign, chosen: np.ndarray) -> PartDesign:
    effects = [
        replace(effect, codes=effect.codes[chosen], matrix=effect.matrix.take(chosen, axis=1))
        for effect in part.effects
    ]
    matrix = part.matrix.take(chosen, axis=1)
    return PartDesign(part.columns, part.terms, matrix, part.offset[chosen], effects)


class PartBuilder:
    """Builds the parts of one model on one table, sharing what they have in common."""

    def __init__(self, evaluator: Evaluator, group_states: list[State], use_groups: bool) -> None:
        self.evaluator, self.group_states, self.use_groups = evaluator, group_states, use_groups
        self._parts: dict[str, PartDesign] = {}
        self._groupings: dict[frozenset[str], tuple[str, list[str], np.ndarray]] = {}

    def build(self, part: str, predictors: Predictors) -> PartDesign:
        if predictors.source not in self._parts:
            self._parts[predictors.source] = self._assemble(part, predictors)
        return self._parts[predictors.source]

    def _assemble(self, part: str, predictors: Predictors) -> PartDesign:
        rows = len(self.evaluator.table)
        columns, terms, matrix = build_matrix(predictors, self.evaluator, f"The {part} part")
        offset = np.zeros(rows)
        for node in predictors.offsets:
            offset += self.evaluator.offset(node)
        effects: list[EffectDesign] = []
        for group_term in predictors.group_terms:
            effects += self._effects(group_term)
            width = len(columns) + sum(len(effect.columns) for effect in effects)
            check_design_size(f"The {part} part", width, rows)
        return PartDesign(columns, terms, matrix, offset, effects)

    def _effects(self, group_term: GroupTerm) -> list[EffectDesign]:
        names = list(dict.fromkeys(self.evaluator.columns[n.value] for n in group_term.grouping))
        key = frozenset(names)
        if key not in self._groupings:
            self._groupings[key] = self._grouping(names)
        columns, terms, matrix = build_matrix(group_term.effects, self.evaluator, group_term.source)
        if group_term.correlated:
            return [EffectDesign(*self._groupings[key], columns, matrix)]
        spans = (slice(positions[0], positions[-1] + 1) for positions in terms.values())
        return [EffectDesign(*self._groupings[key], columns[span], matrix[span]) for span in spans]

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
