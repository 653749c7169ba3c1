"""A spatial term's own effects, for a map: at its areas, or on a grid around its places."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from zibayes.data.formulas.evaluation import Evaluator
from zibayes.data.formulas.table import Table
from zibayes.likelihood.layout import Array, Block, Layout
from zibayes.prediction.uncertainty import uncertainty_of
from zibayes.state import State
from zibayes.terms.base import prefix
from zibayes.terms.structured import Structured

_ALONG = 70
_DRAWS = 200


class Surface(NamedTuple):
    """`frame` has the term's columns, and `values` its effect in each row."""

    frame: pd.DataFrame
    values: Array


def spatial_terms(layout: Layout) -> dict[str, Block]:
    return {
        prefix(block.parts[0]) + block.name: block for block in layout.blocks if block.geography
    }


def _grid_near(points: Array) -> Array:
    """Even in each coordinate, and without the cells that are far from all places."""
    from scipy.spatial import KDTree

    low, spans = points.min(axis=0), np.ptp(points, axis=0)
    step = spans.max() / _ALONG
    lines = (
        start + step * np.arange(-1, span / step + 2)
        for start, span in zip(low, spans, strict=True)
    )
    grid, tree = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, 2), KDTree(points)
    usual = np.quantile(tree.query(points, 5)[0][:, -1], 0.9)
    return grid[tree.query(grid)[0] < max(usual, 2 * step)]


def surface_of(fit: State, block: Block) -> Surface:
    spec, layout, structure = fit.spec, fit.spec.problem.layout, block.structure
    assert structure is not None
    assert block.geography is not None
    assert isinstance(structure.term, Structured)
    effects = layout.effects_for_user(uncertainty_of(fit).scenarios(_DRAWS)[1].mean(axis=0))
    own = layout.block_effects(block, effects)[0]
    if not (axes := [*block.geography.coordinates]):
        return Surface(
            spec.used, own[spec.problem.design.effects[layout.blocks.index(block)].codes]
        )
    frame = pd.DataFrame(
        _grid_near(np.unique(spec.used[axes].to_numpy(dtype=float), axis=0)), columns=axes
    )
    if others := [name for name in block.indices if name not in axes]:
        frame = frame.merge(spec.used[others].drop_duplicates(), how="cross")
    designer, table = spec.designer, Table.read(frame, {name: name for name in block.indices})
    sites = structure.term.sites(
        designer.context(Evaluator(table, designer.columns, designer.factor_states))
    )
    extension = structure.term.extension(
        fit.centre[block.precision_places], np.hstack([structure.sites, sites]), block.count
    )
    assert extension is not None
    return Surface(frame, extension.weights @ own)
