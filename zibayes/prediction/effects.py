"""Tables that say how large the effects are."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from zibayes.likelihood.layout import Array
from zibayes.likelihood.rows import Rows
from zibayes.prediction.averages import Average, Averages
from zibayes.prediction.boundary import UNBOUNDED_NOTE, limits_note, limits_of_means
from zibayes.prediction.changes import Change, changes_of
from zibayes.prediction.comparing import PairLimits, Pairs
from zibayes.prediction.gaps import gaps_by_part, gaps_of
from zibayes.prediction.means import Piece, over_rows
from zibayes.prediction.new_rows import design_with, why_not_estimable
from zibayes.prediction.quantities import Quantity
from zibayes.prediction.uncertainty import (
    DrawUncertainty,
    PointUncertainty,
    from_draws,
    uncertainty_of,
    wald,
)
from zibayes.state import State
from zibayes.state.clusters import Cluster
from zibayes.state.specification import Specification
from zibayes.support.arguments import LEVEL, normal_quantile
from zibayes.support.errors import InputError, listing, warn


def _pieces(
    spec: Specification, column: str, changes: list[Change], theta: Array
) -> Iterator[Piece]:
    """The mean before the changes, which all start alike, and then after each."""
    mean, values = Quantity(spec.family), [changes[0].low, *(one.high for one in changes)]
    if not isinstance(values[0], np.ndarray):
        codes, shares = np.arange(len(values))[:, None], np.ones(len(values))
        yield from over_rows(spec, mean, {column: values}, codes, shares, "average", theta)
        return
    weights = spec.problem.case_weights / spec.problem.case_weights.sum() / changes[0].gap
    for one in values:
        design = design_with(spec, {column: one})
        rows = Rows.build(design, spec.problem.layout)
        found = gaps_of(mean, gaps_by_part(design), rows.predictors(theta))
        yield Piece.of(Average.of(mean, rows, weights, "average"), found, weights)


@np.errstate(all="ignore")
def _of_point(
    uncertainty: PointUncertainty,
    pairs: Pairs,
    excused: Array,
    lost: Array,
    index: pd.MultiIndex,
    level: float,
) -> pd.DataFrame:
    linear, reach = pairs.averages.linearised(uncertainty.centre), normal_quantile(level)
    estimate, slopes = pairs.linearised(linear)
    errors = uncertainty.errors(slopes)
    table = pd.DataFrame(wald(estimate, errors, level), index)
    if not (boundary := uncertainty.boundary(pairs.averages.quantity.parts)):
        return table
    own = uncertainty.errors(linear.slopes)
    limits = limits_of_means(boundary, pairs.averages, own, excused, reach)
    found = PairLimits.of(pairs, boundary, limits, linear.values, errors, ~lost)
    if (chosen := found.chosen).any():
        ends = found.ends(np.full(len(chosen), reach))
        table.iloc[chosen] = np.array([found.line, np.nan * errors, *ends]).T[chosen]
        labels = np.array([repr(" ".join(key)) for key in index], dtype=object)
        valued = ~np.isnan(found.line)
        unfinished = int((chosen & valued & np.isnan(ends).any(axis=0)).sum())
        named = labels[chosen & valued], labels[chosen & ~valued]
        note = limits_note("effect", *named, unfinished, "ask contrasts() for single ones")
        table.attrs["limits"] = note + f" {UNBOUNDED_NOTE}" * bool(limits.unbounded.any())
        warn(table.attrs["limits"])
    return table


class EffectPairs(NamedTuple):
    """Each effect as the difference of two of the `pieces`."""

    pairs: Pairs
    pieces: list[Piece]
    labels: pd.MultiIndex


def effect_pairs(spec: Specification, theta: Array) -> EffectPairs:
    labels = []
    places = []
    pieces: list[Piece] = []
    for column in dict.fromkeys(
        name for names in spec.designer.variables.values() for name in names
    ):
        if changes := list(changes_of(spec, column)):
            labels += [(column, change.name) for change in changes]
            places += [(len(pieces) + 1 + j, len(pieces)) for j in range(len(changes))]
            pieces += _pieces(spec, column, changes, theta)
    index = pd.MultiIndex.from_arrays(
        [[one[i] for one in labels] for i in range(2)], names=["variable", "contrast"]
    )
    averages = Averages(Quantity(spec.family), [[one.average] for one in pieces])
    return EffectPairs(Pairs(averages, np.transpose(places), "difference"), pieces, index)


def marginal_effects(
    fit: State, level: float = LEVEL, cluster: Cluster | None = None
) -> pd.DataFrame:
    spec = fit.spec
    uncertainty = uncertainty_of(fit, cluster)
    pairs, pieces, index = effect_pairs(spec, uncertainty.centre)
    if not pieces:
        return pd.DataFrame(wald(np.zeros(0), np.zeros(0), level), index)
    lost = np.array([one.gaps.any() for one in pieces])[pairs.places].any(axis=0)
    if isinstance(uncertainty, DrawUncertainty):
        table = pd.DataFrame(from_draws(pairs(uncertainty.drawn(pairs.averages)), level), index)
    else:
        excused = np.array([one.excused for one in pieces])
        table = _of_point(uncertainty, pairs, excused, lost, index, level)
    if lost.any():
        table[lost] = np.nan
        names = listing(dict.fromkeys(repr(name) for name, _ in index[lost]))
        warn(
            f"Effects of {names} are empty, since the data cannot estimate them. "
            f"{why_not_estimable(spec, pairs.averages.quantity.parts)}"
        )
    return table


def group_effects(fit: State, level: float = LEVEL) -> pd.DataFrame:
    problem, layout = fit.spec.problem, fit.spec.problem.layout
    if not layout.blocks:
        raise InputError("The model has no random effects. Add a term such as (1|site).")
    labels = [
        (part, block.name, column, name)
        for block in layout.blocks
        for part, column in zip(block.parts, block.columns, strict=True)
        for name in block.levels
    ]
    index = pd.MultiIndex.from_tuples(labels, names=["part", "group", "term", "level"])
    table = pd.DataFrame(uncertainty_of(fit).of_effects(level), index=index)
    # A level that a deletion has emptied is no longer a group of the fit.
    return table.iloc[np.unique(problem.rows.slots[:, problem.rows.weights > 0])]
