"""The rows that a prediction is for, and what it does with each random effect."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from zibayes.likelihood.covariance import loadings
from zibayes.likelihood.integration.rowwise import root_of
from zibayes.likelihood.layout import Array, Layout
from zibayes.likelihood.rows import Rows, distinct_columns
from zibayes.support.errors import InputError, require_choice, suggestion

# A row's own group; a group not yet seen; the average over all groups; effects of 0.
Choice = Literal["known", "new", "average", "typical"]
Groups = Choice | Mapping[str, Choice]


def choices_by_factor(layout: Layout, groups: Groups) -> dict[str, Choice]:
    """A mapping names some of the grouping factors, and leaves the others known."""
    given = groups if isinstance(groups, Mapping) else dict.fromkeys(layout.groups, groups)
    for choice in given.values() if isinstance(groups, Mapping) else [groups]:
        require_choice("value of groups", choice, get_args(Choice))
    for name in given:
        if name not in layout.groups:
            raise InputError(
                f"The model has no grouping factor {name!r}. {suggestion(name, layout.groups)}"
            )
    return {name: given.get(name, "known") for name in layout.groups}


def effect_root(rows: Rows, theta: Array, chosen: Array | bool = True) -> Array:
    """How the `chosen` effects of new groups vary each row's predictors: see `rowwise`."""
    layout = rows.layout
    lines = layout.lines
    own = loadings(layout, theta, rows.z * chosen)
    if layout.parts_are_apart:
        squares = np.square(own)
        return np.sqrt([squares[..., lines.parts == part, :].sum(axis=-2) for part in range(2)])
    covariance = np.zeros((3, 3, *own.shape[:-2], len(rows)))
    for k, j in np.argwhere(lines.axes[:, None] == lines.axes):
        covariance[lines.parts[k], lines.parts[j]] += own[..., k, :] * own[..., j, :]
    return root_of(covariance)


@dataclass(frozen=True)
class Target:
    """An effect with no slot is `averaged` over, or is `fresh`, or else is 0: by effect column."""

    rows: Rows
    averaged: Array
    fresh: Array

    @classmethod
    def of(cls, rows: Rows, groups: Groups) -> "Target":
        """A level that should be known, and is not, counts as new."""
        chosen = choices_by_factor(rows.layout, groups)
        choices = np.array([chosen[b.group] for b in rows.layout.blocks for _ in b.columns], str)[
            :, None
        ]
        rows = replace(rows, slots=np.where(choices == "known", rows.slots, -1))
        return cls(rows, choices == "average", np.isin(choices, ("known", "new")))

    def take(self, positions: Array | slice) -> "Target":
        return replace(self, rows=self.rows.take(positions))

    def blocks(self, size: int) -> Iterator["Target"]:
        return (self.take(slice(low, low + size)) for low in range(0, max(len(self.rows), 1), size))

    def averaged_root(self, theta: Array) -> Array | None:
        return effect_root(self.rows, theta, self.averaged) if self.averaged.any() else None

    def fresh_root(self, theta: Array, with_averaged: bool = False) -> Array | None:
        chosen = (self.fresh & (self.rows.slots < 0)) | (self.averaged & with_averaged)
        return effect_root(self.rows, theta, chosen) if chosen.any() else None

    def shifted(self, z: Array) -> "Target":
        return replace(self, rows=replace(self.rows, z=self.rows.z + z))

    def distinct_rows(self, *keys: Array) -> tuple[Array, Array]:
        """The rows that differ in more than their response, and each row's place among them."""
        rows, more = self.rows, [one[None].astype(float) for one in keys]
        return distinct_columns(
            [rows.trials[None], rows.x, rows.offsets, rows.z, rows.slots, *more]
        )

    def distinct(self) -> tuple["Target", Array]:
        first, places = self.distinct_rows()
        return self.take(first), places
