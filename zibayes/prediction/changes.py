"""How each variable is changed to measure its effect: never by a slope that does not exist."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from zibayes.data.formulas.categories import Values, as_categories
from zibayes.data.formulas.evaluation import Evaluator
from zibayes.data.formulas.functions import CATEGORICAL
from zibayes.data.formulas.syntax import COMPARISONS, Node
from zibayes.data.formulas.table import Table
from zibayes.families import PARTS
from zibayes.likelihood.layout import Array
from zibayes.likelihood.rows import Rows
from zibayes.prediction.new_rows import case_levels, rows_with, values_around
from zibayes.state.specification import Specification
from zibayes.support.errors import InputError


class Change(NamedTuple):
    """A column goes from `low` to `high`, and the response's change is divided by `gap`.

    Each is one value for all cases, or an array with a value for each.
    """

    name: str
    low: object
    high: object
    gap: Array | float = 1.0


def present_levels(spec: Specification, column: str) -> list | None:
    """The levels of a category, or of a number with two values, in the rows used; else None."""
    values, designer = spec.used[column], spec.designer
    if column not in designer.levels:
        distinct = pd.to_numeric(values).unique()
        return sorted(distinct.tolist()) if len(distinct) <= 2 else None
    levels = designer.levels[column]
    if not spec.left_out:
        return levels
    return [levels[code] for code in np.unique(case_levels(spec, column))]


def _columns_in(spec: Specification, node: Node) -> set[str]:
    return {spec.designer.columns[one.value] for one in node.walk() if one.kind == "name"}


def _is_condition(node: Node) -> bool:
    is_category = node.kind == "call" and node.value in (*CATEGORICAL, "cut")
    return (node.kind == "chain" and node.value[0] in (*COMPARISONS, "&", "|")) or is_category


def _uses(spec: Specification, column: str) -> tuple[list[Node], bool]:
    """The conditions that hold a column, and whether it also enters outside them."""
    conditions: dict[str, Node] = {}
    inside: set[int] = set()
    smooth = False
    for node in spec.designer.nodes:
        if id(node) in inside or column not in _columns_in(spec, node):
            continue
        wraps = node.kind == "call" and any(map(_is_condition, [*node.walk()][1:]))
        if _is_condition(node) and not wraps:
            conditions[node.source] = node
            inside |= set(map(id, node.walk()))
        smooth |= node.kind == "name"
    return [*conditions.values()], smooth


def _slopes(spec: Specification, column: str, share: float = 1e-5) -> Rows:
    low, high = values_around(spec, column, share)
    below, above = rows_with(spec, column, low), rows_with(spec, column, high)
    arrays = {
        n: (getattr(above, n) - getattr(below, n)) / (high - low) for n in ("x", "offsets", "z")
    }
    return replace(above, **arrays)


def has_slope(spec: Specification, column: str) -> bool:
    """Not across a step, nor where the slope grows as the numerical step shrinks."""
    if _uses(spec, column)[0]:
        return False
    nodes = spec.designer.nodes
    if not any(n.kind in ("call", "power") and column in _columns_in(spec, n) for n in nodes):
        return True
    coarse, fine = (_slopes(spec, column, share) for share in (1e-5, 1e-7))
    sizes = [sum(np.abs(a).sum(axis=0) for a in (r.x, r.offsets, r.z)) for r in (coarse, fine)]
    return bool(np.all(sizes[1] <= 1.05 * sizes[0] + 1e-3 * np.mean(sizes[0])))


def _sides(spec: Specification, column: str, conditions: list[Node]) -> list[Change]:
    """Between the sets of values on which all the conditions agree."""
    values = np.unique(pd.to_numeric(spec.used[column]).to_numpy(dtype=float))
    table = Table.read(pd.DataFrame({column: values}), {column: column})
    evaluator = Evaluator(table, spec.designer.columns, spec.designer.factor_states)
    outcomes = np.array(
        [as_categories(_single(evaluator.factor(node))).codes for node in conditions]
    )
    _, first, side = np.unique(outcomes, axis=1, return_index=True, return_inverse=True)
    if len(first) == 2 and len(conditions) == 1 and conditions[0].kind == "chain":
        return [Change(f"{conditions[0].label}: true - false", *values[first])]

    def named(start: int) -> str:
        own = values[side.ravel() == side.ravel()[start]]
        return f"{own[0]:.4g}" if len(own) == 1 else f"{own[0]:.4g} to {own[-1]:.4g}"

    lowest, *others = np.sort(first)
    return [
        Change(f"({named(one)}) - ({named(lowest)})", values[lowest], values[one]) for one in others
    ]


def _single(values: Values) -> Values:
    return values[0] if isinstance(values, np.ndarray) else values


def _one_step(spec: Specification, column: str) -> Change:
    """One more unit, or a power of ten near the sd where a unit would be far too much."""
    values = pd.to_numeric(spec.used[column]).to_numpy(dtype=float)
    step = min(10.0 ** np.floor(np.log10(2 * values.std())), 1) if (values % 1).any() else 1.0
    try:
        rows_with(spec, column, values + step)
    except InputError:
        top = values.max()
        return Change(f"+{step:g}, up to {top:g}", values, np.minimum(values + step, top))
    return Change(f"+{step:g}", values, values + step)


def changes_of(spec: Specification, column: str) -> Iterator[Change]:
    if (levels := present_levels(spec, column)) is not None:
        first, *others = levels
        yield from (Change(f"{level} - {first}", first, level) for level in others)
        return
    conditions, smooth = _uses(spec, column)
    if not smooth and all(_columns_in(spec, node) == {column} for node in conditions):
        yield from _sides(spec, column, conditions)
    elif has_slope(spec, column):
        low, high = values_around(spec, column)
        yield Change("slope", low, high, high - low)
    else:
        yield _one_step(spec, column)


def covariate_change(spec: Specification, column: str, parts: tuple[str, ...]) -> Rows:
    """The derivative of each case's row in a covariate, within these parts only."""
    if not has_slope(spec, column):
        raise InputError(
            f"The model has a step or an infinite slope in {column!r}, so a small change in it "
            "has no derivative. Perturb another covariate, or the weights."
        )
    slopes, inside = _slopes(spec, column), np.zeros(spec.family.width, dtype=bool)
    inside[:3] = np.isin(PARTS, parts)
    return replace(
        slopes,
        x=slopes.x * inside[slopes.layout.part_of, None],
        offsets=slopes.offsets * inside[:, None],
        z=slopes.z * inside[slopes.layout.effect_parts, None],
    )
