"""The fitted cases with some columns set to the same values in all of them.

A design for each of many settings would be large. So the first is built whole, and of the others
only what differs from it: the terms that hold those columns, at their distinct rows.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import qr

from zibayes.data.formulas.categories import Categories
from zibayes.data.formulas.evaluation import Evaluator
from zibayes.data.formulas.syntax import Node
from zibayes.data.formulas.table import Table
from zibayes.design.parts import Design
from zibayes.families import PARTS
from zibayes.likelihood.layout import Array, Layout
from zibayes.likelihood.rows import Rows, distinct_columns, effect_columns
from zibayes.prediction.new_rows import block_length, design_with
from zibayes.prediction.targets import Groups, Target
from zibayes.state.specification import Specification

_MOST_FEATURES = 100


@dataclass(frozen=True)
class Shift:
    """What a setting adds to each of a few patterns of rows. `places` has each row's pattern.

    `columns` holds the changes in the design's columns, whose coefficients are `coefficients @ θ`.
    """

    places: Array
    columns: Array
    coefficients: Array
    parts: Array
    offsets: Array
    z: Array
    trials: Array

    def predictors(self, theta: Array) -> Array:
        values = theta @ self.coefficients.T
        by_part = [
            (values * (self.parts == part)) @ self.columns + offset
            for part, offset in enumerate(self.offsets)
        ]
        return np.array(by_part)[..., self.places]

    def slopes(self, pulls: Array) -> Array:
        """Derivatives in θ, from those in each row's predictors."""
        totals = np.array([np.bincount(self.places, one, len(self.trials)) for one in pulls])
        return (self.columns * totals[self.parts]).sum(axis=1) @ self.coefficients


class Setting(NamedTuple):
    """`gaps` has, by part, what `PartDesign.gaps` would have for the target's rows."""

    target: Target
    weights: Array
    shift: Shift
    gaps: dict[str, Array]


def column_of(values: list, codes: Array) -> object:
    """As a category, text that looks like a number stays text."""
    if any(isinstance(one, str) for one in values):
        return pd.Categorical.from_codes(codes, pd.Index(values))
    return np.array(values)[codes]


def _columns_in(spec: Specification, *roots: Node) -> set[str]:
    return {*spec.designer.columns_in(*roots)}


def _products(spec: Specification, varied: set[str]) -> list[tuple[Node, ...]]:
    """The factors of each term or offset that holds a varied column."""
    return [factors for factors in spec.designer.products if _columns_in(spec, *factors) & varied]


class _Basis(NamedTuple):
    """A change in all rows is that in the rows at `places`, times any `recipe`."""

    places: Array
    recipe: Array | None = None

    def expanded(self, changes: Array) -> Array:
        return changes if self.recipe is None else changes @ self.recipe


def _basis(spec: Specification, varied: set[str], frame: pd.DataFrame) -> _Basis:
    """In f:x a change of f is linear in x, so that two rows tell it for all."""
    every, designer = _Basis(np.arange(len(frame))), spec.designer
    if len(frame) <= _MOST_FEATURES:
        return every
    table = Table.read(frame, {name: name for name in frame.columns})
    evaluator = Evaluator(table, designer.columns, designer.factor_states)
    features = [np.ones((1, len(frame)))]
    for factors in _products(spec, varied):
        product = features[0]
        for node in (one for one in factors if _columns_in(spec, one) - varied):
            if _columns_in(spec, node) & varied:
                return every
            values = evaluator.factor(node)
            if isinstance(values, Categories):
                values = values.codes == np.arange(len(values.levels))[:, None]
            if len(product) * len(values) > _MOST_FEATURES:
                return every
            product = (product[:, None] * values).reshape(-1, len(frame))
        features.append(product)
    matrix = np.vstack(features)
    matrix /= np.maximum(np.abs(matrix).max(axis=1, keepdims=True), 1e-300)
    upper, order = qr(matrix, mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(np.diag(upper)) > 1e-13)
    recipe = np.linalg.solve(upper[:rank, :rank], upper[:rank])
    return _Basis(order[:rank], recipe[:, np.argsort(order)])


def _shift(
    design: Design, layout: Layout, z: Array, own: slice, places: Array, basis: _Basis
) -> Shift:
    """From the design's first rows to those at `own`."""
    first = slice(own.stop - own.start)
    offsets, columns = np.zeros((layout.width, first.stop)), np.zeros((layout.fixed, first.stop))
    for name, part in design.parts.items():
        offsets[PARTS.index(name)] = part.offset[own] - part.offset[first]
        start = layout.bounds[PARTS.index(name)]
        np.subtract(
            part.matrix[:, own], part.matrix[:, first], out=columns[start:][: len(part.matrix)]
        )
    for curve, one in zip(layout.curves, design.curves, strict=True):
        columns[curve.places] = one.matrix[:, own] - one.matrix[:, first]
    changed = np.flatnonzero(columns.any(axis=1))
    return Shift(
        places,
        basis.expanded(columns[changed]),
        layout.transform[changed],
        layout.part_of[changed],
        basis.expanded(offsets),
        basis.expanded(z[:, own] - z[:, first]),
        np.round(basis.expanded(np.nan_to_num(design.trials[own] - design.trials[first]))),
    )


def settings(
    spec: Specification, values: dict[str, list], codes: Array, groups: Groups
) -> Iterator[Setting]:
    """One for each row of `codes`, which has a place in each column's list of `values`."""
    layout, designer, used = spec.problem.layout, spec.designer, spec.used

    def columns(chosen: Array) -> dict[str, object]:
        return {n: column_of(values[n], own) for n, own in zip(values, chosen.T, strict=True)}

    whole = design_with(spec, columns(codes[:1].repeat(len(used), axis=0)))
    target = Target.of(Rows.build(whole, layout), groups)
    partners = {name for one in _products(spec, {*values}) for name in _columns_in(spec, *one)}
    keys = [pd.factorize(used[name])[0] for name in sorted(partners - {*values})]
    examples, patterns = distinct_columns([np.array([np.zeros(len(used)), *keys], dtype=float)])
    kept, cases = target.distinct_rows(patterns)
    target, places = target.take(kept), patterns[kept]
    weights = np.bincount(cases, spec.problem.case_weights) / spec.problem.case_weights.sum()
    gaps = {name: part.gaps[:, kept] for name, part in whole.parts.items()}
    inputs = [*chain(*designer.variables.values()), designer.exposure, designer.trials]
    frame = used[
        [name for name in dict.fromkeys(inputs + designer.groups) if name is not None]
    ].iloc[examples]
    basis = _basis(spec, {*values}, frame)
    frame, size = frame.iloc[basis.places], len(basis.places)
    step = max(block_length(spec) // size - 1, 1)
    for low in range(0, len(codes), step):
        chosen = np.vstack([codes[:1], codes[low : low + step]])
        stacked = frame.iloc[np.tile(np.arange(size), len(chosen))]
        design = designer.design(stacked.assign(**columns(chosen.repeat(size, 0))), groups=False)  # type: ignore[arg-type]
        z = effect_columns(design, layout)
        for start in range(size, len(stacked), size):
            own = slice(start, start + size)
            moved = {}
            for name, part in design.parts.items():
                change = basis.expanded(part.gaps[:, own] - part.gaps[:, :size])
                moved[name] = np.round(gaps[name] + change[:, places], 7)
            yield Setting(target, weights, _shift(design, layout, z, own, places, basis), moved)
