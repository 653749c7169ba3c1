"""The rows over which marginal means are averaged: a reference grid, or the data."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from zibayes.data.formulas.categories import level_label, match_levels
from zibayes.design.parts import Design
from zibayes.likelihood.layout import Array
from zibayes.prediction.changes import present_levels
from zibayes.prediction.nesting import combinations, too_many
from zibayes.prediction.new_rows import is_outside
from zibayes.prediction.settings import column_of
from zibayes.state.specification import Specification
from zibayes.support.arguments import as_list
from zibayes.support.errors import InputError, listing, suggestion

_MOST_MEANS = 2_000


def model_inputs(spec: Specification, parts: tuple[str, ...] | None = None) -> list[str]:
    """The columns that a prediction reads, other than grouping factors."""
    designer = spec.designer
    names = [name for part in parts or designer.variables for name in designer.variables[part]]
    return list(dict.fromkeys([*names, *filter(None, (designer.exposure, designer.trials))]))


def model_input(spec: Specification, name: str) -> str:
    column, choices = spec.column(name), model_inputs(spec)
    if column not in choices:
        hint = suggestion(column, choices) if choices else "It has none."
        if column in spec.designer.groups:
            hint = "For a grouping factor, use group_effects or plot_group_effects."
        raise InputError(f"{column!r} is no covariate of the model. {hint}")
    return column


def _given(spec: Specification, column: str, values: object) -> list:
    wanted = [one.item() if isinstance(one, np.generic) else one for one in as_list(values)]
    if not wanted or any(np.ndim(one) or pd.isna(one) for one in wanted):
        raise InputError(
            f"at= needs one value for {column!r}, or a list of them, with none missing."
        )
    if column not in spec.designer.levels:
        numbers = pd.to_numeric(pd.Series(wanted), errors="coerce")
        if not np.isfinite(numbers).all():
            raise InputError(
                f"{column!r} is a number, but at= gives it {listing(map(repr, wanted))}."
            )
        return list(dict.fromkeys(numbers.tolist()))
    levels = spec.designer.levels[column]
    return [
        levels[place] for place in dict.fromkeys(level_place(column, one, levels) for one in wanted)
    ]


def level_place(column: str, value: object, levels: list) -> int:
    (place,) = match_levels([value if isinstance(value, int | float) else str(value)], levels)
    if place < 0:
        raise InputError(
            f"{column!r} has no level {value!r}. {suggestion(value, map(level_label, levels))}"
        )
    return place


def _usual(spec: Specification, column: str) -> list:
    """A category's levels, or a number's mean."""
    is_covariate = any(column in names for names in spec.designer.variables.values())
    if is_covariate and (levels := present_levels(spec, column)) is not None:
        return levels
    values = pd.to_numeric(spec.used[column]).to_numpy(dtype=float)
    mean = float(np.average(values, weights=spec.problem.case_weights))
    # A column that was centred and then rounded has a mean such as 9e-11.
    mean = 0.0 if abs(mean) < 1e-9 * np.ptp(values) else mean
    return [round(mean) if column == spec.designer.trials else mean]


@dataclass(frozen=True)
class Grid:
    """`values` has what each varied column takes, with those of `by` first.

    `codes` has a row for each combination that exists, and `weights` says how much it counts.
    """

    spec: Specification
    by: list[str]
    values: dict[str, list]
    codes: Array
    weights: Array
    over_rows: bool

    @classmethod
    def of(
        cls, spec: Specification, by: object, at: object, parts: tuple[str, ...], over_rows: bool
    ) -> "Grid":
        names = [model_input(spec, name) for name in as_list(by)]
        if len({*names}) < max(len(names), 1):
            raise InputError("Name at least one covariate, and each only once among by and within.")
        if at is not None and not isinstance(at, Mapping):
            raise InputError("at= takes values by column, as in at={'age': [40, 60]}.")
        given = {model_input(spec, name): values for name, values in (at or {}).items()}
        varied = [*names, *given, *([] if over_rows else model_inputs(spec, parts))]
        values = {
            n: _given(spec, n, given[n]) if n in given else _usual(spec, n)
            for n in dict.fromkeys(varied)
        }
        grid = cls(spec, names, values, *combinations(spec, values), over_rows)
        if len(grid._cells[0]) > _MOST_MEANS:
            raise too_many({name: values[name] for name in names})
        return grid

    @property
    def _cells(self) -> tuple[Array, Array]:
        """The first combination of each mean, and the mean of each combination."""
        keys = self.codes[:, : len(self.by)]
        starts = np.append(True, (keys[1:] != keys[:-1]).any(axis=1))
        return np.flatnonzero(starts), np.cumsum(starts) - 1

    @property
    def members(self) -> list[Array]:
        """The combinations of each mean."""
        return np.split(np.arange(len(self.codes)), self._cells[0][1:])

    @property
    def shares(self) -> Array:
        """How much each combination counts in its mean."""
        cell = self._cells[1]
        return self.weights / np.bincount(cell, self.weights)[cell]

    @property
    def index(self) -> pd.MultiIndex:
        """A label for each mean."""
        levels = [pd.Index(self.values[name]) for name in self.by]
        return pd.MultiIndex(levels, [*self.codes[self._cells[0], : len(self.by)].T], names=self.by)

    def _frame(self) -> pd.DataFrame:
        spec, pairs = self.spec, zip(self.values.items(), self.codes.T, strict=True)
        columns = {name: column_of(values, codes) for (name, values), codes in pairs}
        # What the quantity does not depend on may have any value.
        spare = [name for name in model_inputs(spec) if name not in columns]
        return spec.used[spare].iloc[0 * self.codes[:, 0]].reset_index(drop=True).assign(**columns)

    def beyond_curves(self, parts: tuple[str, ...]) -> list[tuple]:
        """The means for which a smooth is taken beyond its data."""
        if not self.spec.problem.layout.curves:
            return []
        outside = is_outside(self.spec.designer.design(self._frame(), groups=False), parts)
        return [*self.index[np.unique(self._cells[1][outside])]]

    def design_with(self, column: str, values: Array) -> Design:
        """A row for each combination, with these in place of a number's own values."""
        moved = replace(self, values=self.values | {column: values.tolist()})
        return self.spec.designer.design(Grid._frame(moved), groups=False)

    def designs(self) -> Iterator[Design]:
        """For each mean, a row for each of its combinations."""
        whole = self.spec.designer.design(self._frame(), groups=False)
        return (whole.take(places) for places in self.members)
