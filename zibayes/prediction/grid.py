"""The rows over which marginal means are averaged: a reference grid, or the data."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import permutations
from math import prod

import numpy as np
import pandas as pd

from zibayes.arguments import as_list
from zibayes.data.design import Design
from zibayes.data.formulas.categories import level_label, match_levels
from zibayes.errors import InputError, listing, suggestion
from zibayes.likelihood.layout import Array
from zibayes.prediction.changes import present_levels
from zibayes.prediction.new_rows import case_levels, design_with, same_everywhere
from zibayes.state.specification import Specification

_MOST_GRID_ROWS = 500_000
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
        sizes = [len(one) for one in values.values()]
        if prod(sizes) > _MOST_GRID_ROWS or prod(sizes[: len(names)]) > _MOST_MEANS:
            raise InputError(
                f"The levels of {listing(n for n in values if values[n][1:])} make {prod(sizes):,} "
                "combinations, which is too many. Choose some with at=, or pass over='rows'."
            )
        codes = np.indices(sizes).reshape(len(sizes), -1).T
        weights = _nested_weights(spec, values, codes)
        if not weights.any():
            raise InputError(
                "The levels in at= never occur together, since one factor is nested in another."
            )
        return cls(spec, names, values, codes[weights > 0], weights[weights > 0], over_rows)

    @property
    def _cells(self) -> tuple[Array, Array]:
        sizes = [len(self.values[name]) for name in self.by]
        keys = np.ravel_multi_index(tuple(self.codes[:, : len(sizes)].T), sizes)
        return np.unique(keys, return_index=True, return_inverse=True)[1:]

    @property
    def index(self) -> pd.MultiIndex:
        """A label for each mean."""
        levels = [pd.Index(self.values[name]) for name in self.by]
        return pd.MultiIndex(levels, [*self.codes[self._cells[0], : len(self.by)].T], names=self.by)

    def _frame(self) -> pd.DataFrame:
        spec, columns = self.spec, {}
        for (name, values), codes in zip(self.values.items(), self.codes.T, strict=True):
            is_text = any(isinstance(one, str) for one in values)
            columns[name] = (
                pd.Categorical.from_codes(codes, pd.Index(values))
                if is_text
                else np.array(values)[codes]
            )
        # What the quantity does not depend on may have any value.
        spare = [name for name in model_inputs(spec) if name not in columns]
        return spec.used[spare].iloc[0 * self.codes[:, 0]].reset_index(drop=True).assign(**columns)

    def sets(self) -> Iterator[list[tuple[Design, Array]]]:
        """For each mean, designs with weights that add up to 1."""
        spec, (first, cell) = self.spec, self._cells
        shares, cases = (
            self.weights / np.bincount(cell, self.weights)[cell],
            spec.problem.case_weights,
        )
        whole = None if self.over_rows else spec.designer.design(self._frame(), groups=False)
        for places in np.split(np.arange(len(cell)), first[1:]):
            if whole is not None:
                yield [(whole.take(places), shares[places])]
                continue
            found = []
            for place in places:
                pairs = zip(self.values.items(), self.codes[place], strict=True)
                fixed = {
                    name: same_everywhere(values[j], len(cases)) for (name, values), j in pairs
                }
                found.append((design_with(spec, fixed), shares[place] * cases / cases.sum()))
            yield found


def _nested_weights(spec: Specification, values: dict[str, list], codes: Array) -> Array:
    """0 for an inner level outside its own outer level. Outer levels count equally."""
    weights, names = np.ones(len(codes)), list(values)
    categories = [name for name in names if name in spec.designer.levels]
    seen = {name: case_levels(spec, name) for name in categories}
    for inner, outer in permutations(categories, 2):
        size = len(spec.designer.levels[outer])
        inners, outers = np.divmod(np.unique(seen[inner] * size + seen[outer]), size)
        if len(np.unique(inners)) < len(inners):
            continue
        own, home = (
            np.array(match_levels(values[n], spec.designer.levels[n]))[codes[:, names.index(n)]]
            for n in (inner, outer)
        )
        weights *= np.isin(own * size + home, inners * size + outers)
        weights /= np.maximum(np.bincount(outers, np.isin(inners, own), size), 1)[home]
    return weights
