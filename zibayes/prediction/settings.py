"""The fitted cases with some columns set to the same values in all of them.

A design for each of many settings would be large. So the first is built whole, and of the others
only what differs from it: the terms that hold those columns, at their distinct rows.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from zibayes.data.design import Design
from zibayes.data.formulas.terms import parse_formula
from zibayes.families import PARTS
from zibayes.likelihood.layout import Array, Layout
from zibayes.likelihood.rows import Rows, distinct_columns
from zibayes.prediction.new_rows import block_length, design_with, effect_columns
from zibayes.prediction.targets import Groups, Target
from zibayes.state.specification import Specification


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
            (values * (self.parts == part)) @ self.columns + self.offsets[part] for part in range(3)
        ]
        return np.array(by_part)[..., self.places]

    def slopes(self, pulls: Array) -> Array:
        """Derivatives in θ, from those in each row's three predictors."""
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


def _partners(spec: Specification, varied: set[str]) -> list[str]:
    """The other columns of each term or offset that holds a varied one."""
    found: set[str] = set()
    for text in spec.designer.formulas.values():
        whole = parse_formula(text).predictors
        for side in (whole, *(one.effects for one in whole.group_terms)):
            for roots in (*(term.factors for term in side.terms), *([n] for n in side.offsets)):
                nodes = (node for root in roots for node in root.walk() if node.kind == "name")
                names = {spec.designer.columns[node.value] for node in nodes}
                found |= names if names & varied else set()
    return sorted(found - varied)


def _shift(design: Design, layout: Layout, z: Array, own: slice, places: Array) -> Shift:
    """From the design's first rows to those at `own`."""
    first = slice(own.stop - own.start)
    offsets, columns = np.zeros((3, first.stop)), np.empty((layout.fixed, first.stop))
    for name, part in design.parts.items():
        offsets[PARTS.index(name)] = part.offset[own] - part.offset[first]
        if span := layout.parts.get(name):
            np.subtract(part.matrix[:, own], part.matrix[:, first], out=columns[span])
    changed = np.flatnonzero(columns.any(axis=1))
    return Shift(
        places,
        columns[changed],
        layout.transform[changed],
        layout.part_of[changed],
        offsets,
        z[:, own] - z[:, first],
        np.nan_to_num(design.trials[own] - design.trials[first]),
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
    keys = [pd.factorize(used[name])[0] for name in _partners(spec, {*values})]
    examples, patterns = distinct_columns([np.array([np.zeros(len(used)), *keys], dtype=float)])
    kept, cases = target.distinct_rows(patterns)
    target, places = target.take(kept), patterns[kept]
    weights = np.bincount(cases, spec.problem.case_weights) / spec.problem.case_weights.sum()
    gaps = {name: part.gaps[:, kept] for name, part in whole.parts.items()}
    inputs = [*designer.columns.values(), designer.exposure, designer.trials]
    frame = used[[name for name in dict.fromkeys(inputs) if name is not None]].iloc[examples]
    size = len(frame)
    step = max(block_length(spec) // size - 1, 1)
    for low in range(0, len(codes), step):
        chosen = np.vstack([codes[:1], codes[low : low + step]])
        stacked = frame.iloc[np.tile(np.arange(size), len(chosen))]
        design = designer.design(stacked.assign(**columns(chosen.repeat(size, 0))), groups=False)  # type: ignore[arg-type]
        z = effect_columns(design, layout)
        for start in range(size, len(stacked), size):
            own = slice(start, start + size)
            moved = {
                name: np.round(gaps[name] + (part.gaps[:, own] - part.gaps[:, :size])[:, places], 9)
                for name, part in design.parts.items()
            }
            yield Setting(target, weights, _shift(design, layout, z, own, places), moved)
