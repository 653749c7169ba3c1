"""Each answer draw by draw, labelled like its table. What that leaves empty is NaN."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from zibayes.likelihood.layout import Array
from zibayes.prediction.contrasts import ContrastScale, compared_means
from zibayes.prediction.effects import Wanted
from zibayes.prediction.means import Means, label_of
from zibayes.prediction.new_rows import Block, in_own_groups
from zibayes.prediction.predictions import Request
from zibayes.prediction.sample import Sample
from zibayes.prediction.targets import Target
from zibayes.prediction.uncertainty import uncertainty_of
from zibayes.prediction.variance import rows_to_explain, shares_at
from zibayes.state import State
from zibayes.state.clusters import Cluster
from zibayes.support.arguments import LEVEL


def _plain(labels: pd.Index) -> Array:
    """As netCDF can store them."""
    if isinstance(labels, pd.MultiIndex):
        return np.array([str(one) for one in labels])
    values = np.asarray(labels)
    if values.dtype == object:
        values = np.asarray(pd.Index(labels.tolist()))
    return values if values.dtype.kind in "biufmM" else np.array([str(one) for one in labels])


def _fill(values: Array, sample: Sample, request: Request, block: Block, shown: Array) -> bool:
    """Into (draws, shown rows, counts). Whether the effects' sds play a part."""
    design, rows = block
    new = request.new
    counts = request.counts
    target = Target.of(rows, new.groups)
    is_response = request.quantities[0].kind == "count"
    drawn = (target.fresh | (target.averaged & is_response)) & (target.rows.slots < 0)
    if drawn.any():
        # As in `simulate`, the rows of one new group share its effects.
        grouped = in_own_groups(new.spec, new.frame.iloc[design.rows], design)
        grouped = replace(grouped, slots=np.where(drawn, grouped.slots, -1))
    places = np.searchsorted(shown, design.rows)
    rng = sample.rng(4)
    for span, effects in sample.blocks(rows):
        theta = sample.theta[span]
        predictors = target.rows.predictors(theta, effects)
        if drawn.any():
            grouped.add_effects(predictors, np.array([grouped.new_effects(t, rng) for t in theta]))
        if is_response:
            values[span, places, 0] = new.spec.family.draw(rng, rows.trials, predictors)
            continue
        root = target.averaged_root(theta)
        for place, quantity in enumerate(request.quantities):
            own = counts.rows_with(place, design.rows)
            values[span, places[own], place * counts.several] = quantity(
                rows.trials[own], predictors[..., own], None if root is None else root[..., own]
            )
    return bool(drawn.any() or target.averaged.any())


def drawn_predictions(fit: State, request: Request, draws: int) -> Any:
    new = request.new
    counts = request.counts
    first = request.quantities[0]
    width = len(counts.values) if counts.several else 1
    sample = Sample.of(uncertainty_of(fit), draws, len(new.frame) * width)
    table = request.table(fit, LEVEL)
    (block,) = new.blocks(first.needs_trials, max(len(new.frame), 1))
    shown = request.shown(block.design.rows)
    values = np.full((len(sample.theta), len(shown), width), np.nan)
    uses_sds = bool(len(block.rows)) and _fill(values, sample, request, block, shown)
    axes = {"case": _plain(new.frame.index[shown])}
    axes |= {"count": np.array(counts.values)} if counts.several else {}
    return sample.labelled(values.reshape(len(values), -1), table, axes, first.kind, uses_sds)


def _crossed(table: pd.DataFrame) -> tuple[dict[str, Array], Array]:
    """An axis for each level of the index, and the place of each row in their product."""
    found = [pd.factorize(table.index.get_level_values(j)) for j in range(table.index.nlevels)]
    axes = {
        str(name): _plain(pd.Index(levels))
        for name, (_, levels) in zip(table.index.names, found, strict=True)
    }
    shape = [len(one) for one in axes.values()]
    return axes, np.ravel_multi_index([codes for codes, _ in found], shape)


def _of_means(found: Means, table: pd.DataFrame, draws: int, name: str, pairs: Any = None) -> Any:
    """Cells that the table lacks, as nested factors leave them, are empty."""
    axes, places = _crossed(table)
    cells = math.prod(map(len, axes.values()))
    sample = Sample.of(found.uncertainty, draws, cells)
    own = found.averages(sample.theta)
    if pairs is not None:
        own = pairs(own) if pairs.scale == "difference" else np.exp(pairs(own))
    values = np.full((len(own), cells), np.nan)
    values[:, places] = own
    whole = table.set_axis(places).reindex(range(cells))
    whole.index = pd.MultiIndex.from_product([one.tolist() for one in axes.values()])
    whole.index = whole.index if len(axes) > 1 else whole.index.get_level_values(0)
    return sample.labelled(values, whole, axes, name, "average" in found.choices.values())


def drawn_means(found: Means, table: pd.DataFrame, draws: int) -> Any:
    return _of_means(found, table, draws, found.quantity.kind)


@np.errstate(all="ignore")
def drawn_contrasts(
    found: Means, table: pd.DataFrame, outer: int, scale: ContrastScale, against: object, draws: int
) -> Any:
    array = _of_means(found, table, draws, scale, compared_means(found, outer, scale, against)[0])
    del array.attrs["adjust"]
    return array


def drawn_effects(
    fit: State, table: pd.DataFrame, cluster: Cluster | None, draws: int, wanted: Wanted
) -> Any:
    uncertainty = uncertainty_of(fit, cluster)
    sample = Sample.of(uncertainty, draws, len(table))
    values = np.empty((len(sample.theta), 0))
    if len(table):
        pairs = wanted.pairs(fit.spec, uncertainty.centre).pairs
        values = pairs(pairs.averages(sample.theta))
    labels = np.array(
        [": ".join(label_of((one,)) for one in key) for key in table.index], dtype=str
    )
    return sample.labelled(values, table, {"effect": labels}, "marginal_effect", True)


def drawn_shares(fit: State, draws: int) -> Any:
    uncertainty = uncertainty_of(fit)
    sample = Sample.of(uncertainty, draws, 2 + len(fit.spec.problem.layout.groups))
    shares = shares_at(fit, rows_to_explain(fit), sample.theta)
    table = shares.mean().to_frame("estimate")
    axes = {"share": _plain(shares.columns)}
    return sample.labelled(shares.to_numpy(copy=True), table, axes, "r_squared", True)
