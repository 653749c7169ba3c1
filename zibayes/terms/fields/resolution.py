"""Choosing a field's lattice for a range, within what can be computed. Lengths are in extents."""

from typing import NamedTuple

import numpy as np

from zibayes.data.formulas.bases import State

# In ranges: the spacing and the margin that are aimed at, and the worst that are let stand.
_SPACING, _COARSEST = 1 / 10, 1 / 7
_MARGIN, _NARROWEST = 1.0, 0.7
# Past these, a fit warns.
TOO_COARSE, TOO_NARROW = 1 / 3.5, 0.25
_LEAST_MARGIN, _WIDEST_MARGIN = 0.4, 2.0
# However long the range, close places differ in ways that this many nodes along the data resolve.
_FEWEST_ALONG = 20
# Nodes far closer than the places would have no data to resolve.
_MOST_NODES, _NODES_FOR_ANY, _NODES_FOR_A_PLACE = 50_000, 6_000, 1.5
# A factor costs about the cube of the number of nodes that a cut through all linked layers meets.
_MOST_IN_A_CUT, _MOST_IN_A_SHARED_CUT = 250, 48
_FIRST_NODES = 900


class Extent(NamedTuple):
    """`box` has the lowest and the highest coordinates as its columns."""

    box: list[list[float]]
    sites: int
    groups: int
    times: int

    def most_nodes(self, alone: bool) -> float:
        """In one layer. A field that is not `alone` has all its layers linked by the other."""
        layers, growth = self.groups * self.times, max(self.sites / 4_000, 1) ** 0.5
        total = min(_MOST_NODES, _NODES_FOR_ANY + _NODES_FOR_A_PLACE * self.sites)
        linked = (
            (_MOST_IN_A_CUT / self.times) ** 2
            if alone
            else growth * _MOST_IN_A_SHARED_CUT**2 / layers
        )
        return min(total / self.groups**0.5 / self.times, _MOST_NODES / layers, linked)


def lattice_for(extent: Extent, reach: float, most: float) -> State:
    box = np.array(extent.box)
    sides, margin = box[:, 1] - box[:, 0], min(_MARGIN * reach, _WIDEST_MARGIN)
    spacing = min(_SPACING * reach, sides.max() / _FEWEST_ALONG)
    while True:
        shape = np.ceil((sides + 2 * max(margin, spacing / 2)) / spacing).astype(int) + 1
        if shape.prod() <= max(most, 100):
            break
        spacing, margin = spacing * 1.02, max(margin / 1.02, min(_LEAST_MARGIN * reach, margin))
    corner = box.mean(axis=1) - spacing * (shape - 1) / 2
    return {
        "corner": corner.tolist(),
        "spacing": float(spacing),
        "shape": shape.tolist(),
        "range": reach,
    }


def first_lattice(extent: Extent, reach: float) -> State:
    """A small one, from which to learn the range."""
    return lattice_for(extent, reach, min(_FIRST_NODES, extent.most_nodes(False) / 2))


def margin_of(lattice: State, extent: Extent) -> float:
    return float(np.min(np.array(extent.box)[:, 0] - lattice["corner"])) + lattice["spacing"] / 2


def is_better(new: State, old: State, extent: Extent, reach: float) -> bool:
    """Whether the old one fails at this range, and the new one would do clearly more."""
    coarse = old["spacing"] > max(
        min(_COARSEST * reach, 1.5 / _FEWEST_ALONG), 1.15 * new["spacing"]
    )
    return coarse or margin_of(old, extent) < min(_NARROWEST * reach, margin_of(new, extent) / 1.4)
