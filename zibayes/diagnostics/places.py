"""The places of a fit's cases, and which of them are neighbours."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from zibayes.data import coordinates
from zibayes.data.checks import check_finite, checked_coordinates
from zibayes.data.formulas.syntax import name_source
from zibayes.data.formulas.table import Table
from zibayes.likelihood.layout import Array
from zibayes.state.specification import Specification
from zibayes.support.errors import InputError

_NEAREST = 5


class Places(NamedTuple):
    """`given` has each case's coordinates, and `flat` the same, or in km if they are `degrees`."""

    names: list[str]
    given: Array
    flat: Array
    degrees: bool

    @classmethod
    def of(cls, spec: Specification, space: Sequence[str]) -> "Places":
        if (
            isinstance(space, str)
            or not isinstance(space, Sequence)
            or len({*space}) != 2
            or len(space) != 2
        ):
            raise InputError(
                f"space= takes two columns of coordinates, as in ('x', 'y'): got {space!r}."
            )
        names = [spec.column(name) for name in space]
        table = Table.read(spec.used, {name: name for name in names})
        check_finite(table)
        points = np.array([checked_coordinates(table, name) for name in names])
        if (missing := np.isnan(points).any(axis=0)).any():
            raise InputError(
                f"Case {table.cases[missing][0]} lacks {names[0]!r} or {names[1]!r}, and so is at "
                "no place. Fill it in, or drop the row before fitting."
            )
        if np.unique(points, axis=1).shape[1] <= _NEAREST:
            raise InputError(f"{names[0]!r} and {names[1]!r} give too few different places.")
        if coordinates.named_as_degrees(names[::-1]):
            names, points = names[::-1], points[::-1]
        degrees = coordinates.named_as_degrees(names) and coordinates.look_like_degrees(
            names, points
        )
        flat = (
            coordinates.in_kilometres(points, coordinates.middle_of(points)) if degrees else points
        )
        return cls(names, points, flat, degrees)

    @property
    def term(self) -> str:
        return f"field({', '.join(map(name_source, self.names))}{', degrees=True' * self.degrees})"


def nearest_pairs(points: Array) -> tuple[Array, Array, Array]:
    """Each point's place; and each pair of places of which one is among the other's nearest."""
    from scipy.spatial import KDTree

    places, codes = np.unique(points.T, axis=0, return_inverse=True)
    # Rounding decides ties on a grid alike in any units.
    places = np.round((places - places.min(axis=0)) / np.ptp(places, axis=0).max(), 9)
    nearest = KDTree(places).query(places, min(_NEAREST + 1, len(places)))[1][:, 1:]
    ends = np.sort([np.arange(len(places)).repeat(nearest.shape[1]), nearest.ravel()], axis=0)
    first, second = np.unique(ends, axis=1)
    return codes.ravel(), first, second


def blocks_of(points: Array, count: int) -> Array:
    """Compact blocks with about equally many places, by cutting across the longer side."""
    places, codes = np.unique(points.T, axis=0, return_inverse=True)
    blocks, waiting = (
        np.zeros(len(places), dtype=np.int64),
        [(np.arange(len(places)), 0, min(count, len(places)))],
    )
    while waiting:
        own, first, wanted = waiting.pop()
        blocks[own] = first
        if wanted > 1:
            own = own[np.argsort(places[own, np.ptp(places[own], axis=0).argmax()], kind="stable")]
            half, cut = wanted // 2, round(len(own) * (wanted // 2) / wanted)
            waiting += [(own[:cut], first, half), (own[cut:], first + half, wanted - half)]
    return blocks[codes.ravel()]
