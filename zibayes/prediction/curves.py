"""The values of each smooth and each series on the link scale, with their partial residuals."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from zibayes.data.formulas.categories import level_label
from zibayes.families import PARTS
from zibayes.likelihood.layout import Array, Block, Layout, PlacedCurve
from zibayes.prediction.curve_inputs import CurveInputs, curve_columns, curve_inputs
from zibayes.prediction.new_rows import case_rows
from zibayes.prediction.uncertainty import (
    Columns,
    PointUncertainty,
    from_draws,
    uncertainty_of,
    wald,
)
from zibayes.state import State
from zibayes.support import budgets
from zibayes.support.arguments import LEVEL
from zibayes.terms.base import Timeline, prefix

_LINE_STEPS = 200
_SURFACE_STEPS = 60
# As in mgcv: a surface is blank beyond this distance from the data, in the unit square.
_TOO_FAR = 0.1
_MOST_CASES = 5_000
_MOST_DRAWS = 2_000
_SCENARIOS = 100


@dataclass(frozen=True)
class TermValues:
    """`table` has `estimate`, `std_error`, `lower` and `upper` at each `x`.

    A surface also has `y`, and a series `series`; `axes` name those. `cases` has the same
    coordinates for the fitted cases, at most 5,000 of them, and where the term adds just its value
    to their predictor, their partial `residual` with its `weight`. `held` are further covariates.
    """

    name: str
    part: str
    shape: Literal["line", "surface", "levels", "series"]
    axes: list[str]
    table: pd.DataFrame
    cases: pd.DataFrame
    held: dict[str, float]


def timeline_of(block: Block) -> Timeline | None:
    structure = block.structure
    return None if structure is None else structure.term.timeline(structure.sites)


def series_of(layout: Layout) -> list[Block]:
    return [block for block in layout.blocks if timeline_of(block) is not None]


def shown_terms(layout: Layout) -> dict[str, PlacedCurve | Block]:
    """The smooths and the series, by names such as "s(x)" and "zero ar1(t|g)"."""
    found: dict[str, PlacedCurve | Block] = {}
    for part in PARTS:
        found |= {prefix(part) + one.name: one for one in layout.curves if one.part == part}
        found |= {prefix(part) + one.name: one for one in series_of(layout) if one.parts[0] == part}
    return found


def _thinned(cases: Array) -> Array:
    if len(cases) <= _MOST_CASES:
        return cases
    return np.sort(np.random.default_rng(0).choice(cases, _MOST_CASES, replace=False))


@np.errstate(all="ignore")
def _partial_residuals(fit: State, part: str, cases: Array, own: Array) -> Columns:
    """The term's `own` value plus the working residual, which is the score over its variance."""
    family = fit.spec.family
    place = PARTS.index(part)
    rows = case_rows(fit.spec, cases)
    # The score at the posterior mean does not average to 0, so each draw has its own.
    predictors = rows.predictors(*uncertainty_of(fit).scenarios(_SCENARIOS))
    scores = family.derivatives(rows.y, rows.trials, predictors, 1)[1 + place].mean(axis=0)
    few = predictors[:, :: _SCENARIOS // 10].swapaxes(0, 1)
    if not family.is_censored and family.information_cost(rows.y) < budgets.EXPECTED_INFORMATION:
        expected = [
            family.information(rows.trials, one)[family.hessian[place, place]] for one in few
        ]
        information = np.mean(expected, axis=0)
    else:
        many = predictors.repeat(_SCENARIOS // predictors.shape[1], axis=1)
        y = family.draw(np.random.default_rng(0), rows.trials, many)
        y = family.intervals.recorded(y, rows.y)
        simulated = family.derivatives(y, rows.trials, many, 1)[1 + place]
        information = np.square(np.vstack([scores, simulated])).mean(axis=0)
    if family.mechanism == "hurdle" and part != "zero":
        # A hurdle's zeros say nothing of its other parts.
        positive = np.mean([family.zero_shares(one)[1] for one in few], axis=0)
        information = (rows.y != 0) * information / positive
    residuals = own + scores / information
    residuals[~np.isfinite(residuals)] = np.nan
    return {"residual": residuals, "weight": information * fit.spec.problem.case_weights[cases]}


def _curve_estimates(
    fit: State, curve: PlacedCurve, columns: Array, level_slopes: Array, level: float
) -> Columns:
    """The band is that of the curve plus the level of which `level_slopes` are θ's slopes."""
    slopes = fit.spec.problem.layout.transform[curve.places].T @ columns
    wider = slopes + level_slopes[:, None]
    uncertainty = uncertainty_of(fit)
    if isinstance(uncertainty, PointUncertainty):
        errors = uncertainty.errors(wider)
        # The level has no error where another coefficient is infinite.
        errors = np.where(np.isnan(errors), uncertainty.errors(slopes), errors)
        return wald(uncertainty.centre @ slopes, errors, level)
    thetas = uncertainty.scenarios(_MOST_DRAWS)[0]
    return from_draws(thetas @ wider - thetas.mean(axis=0) @ level_slopes, level)


def _level_slopes(fit: State, curve: PlacedCurve, members: Array) -> Array:
    """Of the mean of the part's other terms, over the curve's cases (Marra and Wood, 2012)."""
    problem = fit.spec.problem
    layout = problem.layout
    shares = np.zeros(len(problem.design.y))
    shares[members] = problem.case_weights[members] / problem.case_weights[members].sum()
    means = problem.rows.x @ np.bincount(problem.row_of_case, shares, len(problem.rows))
    slopes = np.zeros(layout.size)
    slopes[: layout.fixed] = means * layout.part_masks[PARTS.index(curve.part)]
    own = problem.design.curves[layout.curves.index(curve)].matrix @ shares
    return slopes - layout.transform[curve.places].T @ own


def _grid(inputs: CurveInputs) -> tuple[list[Array], Array]:
    """Along the first two covariates, and which of its points are near the data."""
    seen = np.array([one[inputs.members] for one in inputs.numbers.values()][:2])
    low = seen.min(axis=1)
    high = seen.max(axis=1)
    if len(seen) == 1:
        return [np.linspace(low[0], high[0], _LINE_STEPS)], np.ones(_LINE_STEPS, dtype=bool)
    spans = np.where(high > low, high - low, 1.0)
    square = np.indices((_SURFACE_STEPS, _SURFACE_STEPS)).reshape(2, -1).T / (_SURFACE_STEPS - 1)
    distances = KDTree(np.unique((seen.T - low) / spans, axis=0)).query(square)[0]
    return list((low + square * spans).T), distances <= _TOO_FAR


def _along_numbers(fit: State, curve: PlacedCurve, inputs: CurveInputs, level: float) -> TermValues:
    members = inputs.members
    names = list(inputs.numbers)
    grid, near = _grid(inputs)
    held = {name: float(np.median(inputs.numbers[name][members])) for name in names[2:]}
    numbers = dict(zip(names, grid, strict=False))
    numbers |= {name: np.full(len(near), value) for name, value in held.items()}
    columns = curve_columns(fit.spec, curve, members[:1].repeat(len(near)), numbers)
    is_plain = inputs.multiplier is None
    # A curve that multiplies a number is not centred, and so has its own level.
    slopes = _level_slopes(fit, curve, members) * is_plain
    estimates = pd.DataFrame(_curve_estimates(fit, curve, columns, slopes, level))
    estimates[~near] = np.nan
    cases = _thinned(members)
    seen = {axis: inputs.numbers[name][cases] for axis, name in zip("xy", names, strict=False)}
    if is_plain:
        seen |= _partial_residuals(fit, curve.part, cases, _own_values(fit, curve)[cases])
    return TermValues(
        curve.name,
        curve.part,
        "line" if len(names) == 1 else "surface",
        names[:2],
        pd.DataFrame(dict(zip("xy", grid, strict=False))).join(estimates),
        pd.DataFrame(seen, fit.spec.problem.design.cases[cases]),
        held,
    )


def _own_values(fit: State, curve: PlacedCurve) -> Array:
    layout = fit.spec.problem.layout
    matrix = fit.spec.problem.design.curves[layout.curves.index(curve)].matrix
    return layout.to_user(fit.centre)[curve.places] @ matrix


def _by_levels(fit: State, curve: PlacedCurve, inputs: CurveInputs, level: float) -> TermValues:
    """For each combination of categories: its effect, or its slope if there are numbers too."""
    members = inputs.members
    factors = inputs.categories.values()
    codes = np.array([one.codes[members] for one in factors])
    _, firsts, places = np.unique(codes, axis=1, return_index=True, return_inverse=True)
    labels = [
        ":".join(level_label(one.levels[one.codes[case]]) for one in factors)
        for case in members[firsts]
    ]
    ones = {name: np.ones(len(firsts)) for name in inputs.numbers}
    columns = curve_columns(fit.spec, curve, members[firsts], ones)
    estimates = _curve_estimates(fit, curve, columns, np.zeros(len(fit.centre)), level)
    cases = _thinned(members)
    seen = {"x": np.array(labels, dtype=object)[places.ravel()[members.searchsorted(cases)]]}
    if inputs.multiplier is None and not ones:
        seen |= _partial_residuals(fit, curve.part, cases, _own_values(fit, curve)[cases])
    return TermValues(
        curve.name,
        curve.part,
        "levels",
        [":".join(inputs.categories)],
        pd.DataFrame({"x": labels, **estimates}),
        pd.DataFrame(seen, fit.spec.problem.design.cases[cases]),
        dict.fromkeys(ones, 1.0),
    )


def _over_time(fit: State, block: Block, level: float) -> TermValues:
    problem = fit.spec.problem
    layout = problem.layout
    timeline = timeline_of(block)
    assert timeline is not None
    effects = fit.remembered(("effects", level), lambda: uncertainty_of(fit).of_effects(level))
    own = {name: layout.block_effects(block, values)[0] for name, values in effects.items()}
    table = pd.DataFrame({"series": timeline.series, "x": timeline.times, **own})
    codes = problem.design.effects[layout.blocks.index(block)].codes
    cases = _thinned(np.arange(len(codes)))
    seen = table[["series", "x"]].iloc[codes[cases]].set_axis(problem.design.cases[cases])
    residuals = _partial_residuals(fit, block.parts[0], cases, own["estimate"][codes[cases]])
    time, *groups = block.indices
    return TermValues(
        block.name,
        block.parts[0],
        "series",
        [time, ":".join(groups)],
        table.iloc[np.unique(codes)].reset_index(drop=True),
        seen.assign(**residuals),
        {},
    )


def term_values(fit: State, term: PlacedCurve | Block, level: float = LEVEL) -> TermValues:
    """Of one of `shown_terms`."""
    if isinstance(term, Block):
        return _over_time(fit, term, level)
    inputs = curve_inputs(fit.spec, term)
    return (_by_levels if inputs.categories else _along_numbers)(fit, term, inputs, level)
