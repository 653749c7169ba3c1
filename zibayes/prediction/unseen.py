"""New rows with a category or a group that the fit did not see."""

from dataclasses import dataclass, replace
from itertools import permutations
from typing import Literal

import numpy as np
import pandas as pd

from zibayes.data.formulas.categories import as_categories, level_label
from zibayes.data.formulas.evaluation import Evaluator
from zibayes.data.formulas.syntax import Node
from zibayes.data.formulas.table import Table
from zibayes.likelihood.layout import Array
from zibayes.state.specification import Specification
from zibayes.support.errors import InputError, warn

Unseen = Literal["raise", "empty", "new"]


def lies_in(inner: Array, outer: Array) -> bool:
    """Whether each code of the first goes with one code of the second."""
    return len(np.unique(inner * (outer.max() + 1) + outer)) == len(np.unique(inner))


def outer_groups(spec: Specification) -> dict[str, list[str]]:
    """For each grouping factor, those in which it is nested."""
    if spec.nesting is not None:
        return spec.nesting
    codes = {name: spec.levels(name)[0] for name in spec.problem.layout.groups}
    found: dict[str, list[str]] = {name: [] for name in codes}
    spatial = {block.group for block in spec.problem.layout.blocks if block.geography}
    for inner, outer in permutations(codes, 2):
        # A place keeps its neighbours in any new group.
        if inner not in spatial and lies_in(codes[inner], codes[outer]):
            found[inner].append(outer)
    return found


def _category_nodes(spec: Specification) -> list[Node]:
    states = spec.designer.factor_states
    return [node for node in spec.designer.nodes if "levels" in states.get(node.source, ())]


def _rows(count: int) -> str:
    return "1 row has" if count == 1 else f"{count:,} rows have"


@dataclass(frozen=True)
class Strangers:
    """Masks over a frame's rows: an unseen category; by factor, an unseen group; no prediction.

    `table` has the rows that lack no predictor, and `count` is how many the user is told of.
    """

    spec: Specification
    table: Table
    categories: Array
    groups: dict[str, Array]
    skipped: Array
    count: int = 0

    @classmethod
    def of(
        cls, spec: Specification, frame: pd.DataFrame, known: list[str], needed: list[str]
    ) -> "Strangers":
        """Only the factors that are to be `known` are looked at, whose columns are `needed`."""
        designer = spec.designer
        size = len(frame)
        table = designer.new_table(frame, needed)
        evaluator = Evaluator(table, designer.columns, designer.factor_states, skip_unseen=True)
        for node in _category_nodes(spec):
            evaluator.factor(node)

        def mask(chosen: Array) -> Array:
            return np.bincount(table.rows[chosen], minlength=size) > 0

        groups: dict[str, Array] = {}
        context = designer.context(evaluator)
        for term in designer.terms:
            for name, absent in term.unseen(context).items():
                if name in known:
                    groups[name] = groups.get(name, True) & mask(absent)
        if any(one.any() for one in groups.values()):
            for inner, outers in outer_groups(spec).items():
                for outer in outers if inner in groups else ():
                    groups[inner] = groups[inner] | groups.get(outer, False)
        categories = mask(evaluator.unseen)
        return cls(spec, table, categories, groups, categories)

    @property
    def _any_group(self) -> Array:
        return np.any([np.zeros_like(self.categories), *self.groups.values()], axis=0)

    def _category_fault(self) -> str:
        designer = self.spec.designer
        evaluator = Evaluator(self.table, designer.columns, designer.factor_states)
        try:
            for node in _category_nodes(self.spec):
                evaluator.factor(node)
        except InputError as error:
            return error.args[0]
        return ""

    def _group_fault(self, faulty: Array) -> str:
        first = int(faulty.argmax())
        group = next(name for name, absent in self.groups.items() if absent[first])
        state = next(s for s in self.spec.designer.group_states if ":".join(s["columns"]) == group)
        place = np.searchsorted(self.table.rows, [first])
        values = (as_categories(self.table.columns[name][place]) for name in state["columns"])
        level = ":".join(level_label(one.levels[one.codes[0]]) for one in values)
        return (
            f"{_rows(int(faulty.sum()))} a group that the fit did not see: case "
            f"{self.table.frame.index[first]} is in {level!r} of {group!r}."
        )

    def left_out(self) -> "Strangers":
        return replace(self, skipped=self.categories | self._any_group)

    def told(self, unseen: Unseen) -> "Strangers":
        """Refuse these rows, or warn of what becomes of them."""
        in_groups, found = self._any_group & ~self.categories, []
        if self.categories.any():
            if unseen == "raise":
                raise InputError(
                    f"{self._category_fault()} To leave only such rows empty, pass unseen='empty'."
                )
            found.append(
                f"{_rows(int(self.categories.sum()))} a category without an estimate. Such rows "
                f"are empty. {self._category_fault()}"
            )
        if unseen == "raise" and in_groups.any():
            # A row that knows some of its groups, as a known site in a new year does, is no slip.
            if (lost := np.all([*self.groups.values()], axis=0)).any():
                raise InputError(
                    f"{self._group_fault(lost)} Pass unseen='new' to give only such rows a new "
                    "group, or unseen='empty' to leave them empty. With groups='new', every row "
                    "gets a new group."
                )
            found.append(
                f"{self._group_fault(in_groups)} Such rows get a new group there. To say so, pass "
                "unseen='new'."
            )
        elif in_groups.any():
            fate = "are empty" if unseen == "empty" else "get a new group there"
            found.append(f"{self._group_fault(in_groups)} Such rows {fate}.")
        warn(found)
        told = replace(self, count=int((self.categories | in_groups).sum()))
        return told.left_out() if unseen == "empty" else told
