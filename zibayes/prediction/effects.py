"""Tables that say how large the effects are."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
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
from zibayes.prediction.grid import model_inputs
from zibayes.prediction.means import Piece, label_of, over_rows
from zibayes.prediction.new_rows import NewRows, design_with, why_not_estimable
from zibayes.prediction.quantities import Kind, Quantity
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

_MOST_SUBGROUPS = 100


def _pieces(
    spec: Specification, mean: Quantity, column: str, changes: list[Change], theta: Array
) -> Iterator[Piece]:
    """The mean before the changes, which all start alike, and then after each."""
    values = [changes[0].low, *(one.high for one in changes)]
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
        labels = np.array([repr(label_of(key)) for key in index], dtype=object)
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


def _reweighted(spec: Specification, weights: Array) -> Specification:
    problem = spec.problem
    return replace(spec, problem=replace(problem, design=replace(problem.design, weights=weights)))


def _with_rows(spec: Specification, data: object) -> Specification:
    """Averages are over these rows. The fitted ones follow with no weight, to set the steps."""
    new, designer = NewRows.of(spec, data, "average").frame, spec.designer
    table = designer.new_table(new, False)
    if len(table) < len(new) or not len(new):
        raise InputError(
            f"{len(new) - len(table):,} of the {len(new):,} rows in data= lack a covariate. Fill "
            "them in, or drop those rows."
        )
    given = new.rename(columns={source: name for name, source in table.sources.items()})
    frame = pd.concat(
        [
            given.drop(columns=designer.groups, errors="ignore").assign(
                **{name: given[name] for name in model_inputs(spec) if name in given}
            ),
            spec.used,
        ],
        ignore_index=True,
    )
    needed = [
        *designer.groups,
        *([designer.response, designer.failures] if designer.failures else [designer.trials]),
    ]
    for name in filter(None, needed):
        frame[name] = (
            frame[name]
            .astype(object)
            .where(frame[name].notna(), spec.used[name].iloc[0])
            .infer_objects()
        )
    design = designer.design(frame.drop(columns=[designer.response] * (not designer.failures)))
    design = replace(design, weights=1.0 * (design.rows < len(new)), sampling_weights=None)
    problem = replace(
        spec.problem, design=design, row_of_case=np.zeros(len(frame), dtype=int), shares=None
    )
    return replace(spec, frame=frame, problem=problem)


def effect_pairs(
    spec: Specification, theta: Array, quantity: Quantity | None = None, by: str | None = None
) -> EffectPairs:
    """With `by`, each is averaged within each of its levels, which come last among the labels."""
    quantity, weights = quantity or Quantity(spec.family), spec.problem.design.weights
    subgroups: list[tuple[tuple, Specification]] = [((), spec)]
    if by is not None:
        codes, levels = spec.levels(by)
        if len(levels) > _MOST_SUBGROUPS:
            raise InputError(
                f"{by!r} has {len(levels):,} values, too many for effects in each. "
                "Make classes of it."
            )
        subgroups = [
            ((levels[j],), _reweighted(spec, weights * (codes == j)))
            for j in np.unique(codes[weights > 0])
        ]
    labels = []
    places = []
    pieces: list[Piece] = []
    for column in dict.fromkeys(
        name for part in quantity.parts for name in spec.designer.variables[part]
    ):
        changes = list(changes_of(spec, column))
        for key, own in subgroups if changes else ():
            labels += [(column, change.name, *key) for change in changes]
            places += [(len(pieces) + 1 + j, len(pieces)) for j in range(len(changes))]
            pieces += _pieces(own, quantity, column, changes, theta)
    names = ["variable", "contrast", *filter(None, [by])]
    index = pd.MultiIndex.from_arrays(
        [[one[i] for one in labels] for i in range(len(names))], names=names
    )
    averages = Averages(quantity, [[one.average] for one in pieces])
    return EffectPairs(Pairs(averages, np.transpose(places), "difference"), pieces, index)


@dataclass(frozen=True)
class Wanted:
    """Which effects, as `fit.marginal_effects` takes it."""

    by: str | None = None
    kind: Kind = "mean"
    count: float | None = None
    data: object = None

    def pairs(self, spec: Specification, theta: Array) -> EffectPairs:
        if self.kind == "count":
            raise InputError(
                "The limits of a new count have no average. Use predict for that kind."
            )
        quantity = Quantity(spec.family, self.kind, self.count)
        return effect_pairs(
            spec if self.data is None else _with_rows(spec, self.data), theta, quantity, self.by
        )


def marginal_effects(
    fit: State, level: float = LEVEL, cluster: Cluster | None = None, wanted: Wanted | None = None
) -> pd.DataFrame:
    spec = fit.spec
    uncertainty = uncertainty_of(fit, cluster)
    pairs, pieces, index = (wanted or Wanted()).pairs(spec, uncertainty.centre)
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
        names = listing(dict.fromkeys(repr(name) for name, *_ in index[lost]))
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
