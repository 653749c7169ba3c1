"""How well a fit predicts responses that it has not seen."""

from dataclasses import replace

import numpy as np
import pandas as pd

from zibayes.families import Family
from zibayes.likelihood.layout import Array
from zibayes.likelihood.solution import Solution
from zibayes.prediction.gaps import gaps_by_part, gaps_of
from zibayes.prediction.new_rows import NewRows, is_outside, outside_note, why_not_estimable
from zibayes.prediction.predictive import DRAW_NODES, Predictive
from zibayes.prediction.quantities import Quantity
from zibayes.prediction.ranked import ranked_scores
from zibayes.prediction.targets import Groups, Target
from zibayes.prediction.uncertainty import (
    DrawUncertainty,
    PointUncertainty,
    Uncertainty,
    uncertainty_of,
)
from zibayes.prediction.unseen import Unseen
from zibayes.state import State
from zibayes.support import budgets
from zibayes.support.errors import InputError, warn
from zibayes.support.parallel import in_threads

SCORES = ["log_score", "rps", "p_zero"]

_BLOCK_CELLS = 100_000
_POINT_BLOCK = 500
# The ranked score takes about this many probabilities, and is smooth enough for few draws.
_RANKED_COST = 100
_FEWEST_RANKED = 100
# A log score that moves this much over a flat direction's length is not settled by the data.
_UNSETTLED = 10.0
_VANISHING = -7.0


def _scores(y: Array, law: Predictive, rough: Predictive) -> Array:
    # A censored response has a probability, but no distance from the forecast.
    ranked = ranked_scores(law.family, np.maximum(y, 0), law.trials, *rough.mixture())
    ranked[y < 0] = np.nan
    logs = law.log_probability(y)
    of_zero = logs.copy()
    if len(others := np.flatnonzero(y)):
        of_zero[others] = law.take(others).log_probability(np.zeros(len(others)))
    return np.array([logs, ranked, np.exp(of_zero)])


def _at_limits(family: Family, solution: Solution, target: Target, scores: Array) -> Array:
    """The search stops short of a limit, which must not show as some large, finite score."""
    rows = target.rows
    pulls = family.derivatives(rows.y, rows.trials, rows.predictors(solution.theta), 1)[1:]
    moves = np.abs(solution.flat.T @ rows.to_parameters(pulls))
    lengths = np.linalg.norm(solution.flat, axis=0)[:, None]
    unsettled = ((moves > _UNSETTLED) & (moves > 0.01 * lengths)).any(axis=0)
    vanishing = unsettled & (scores[0] < _VANISHING)
    scores[0, vanishing] = -np.inf
    scores[:, unsettled & ~vanishing] = np.nan
    return scores


def _of_point(family: Family, uncertainty: PointUncertainty, target: Target) -> Array:
    def of_block(block: Target) -> Array:
        law = Predictive.of_normal(family, block.rows.trials, *uncertainty.predictor_law(block))
        scores = _scores(block.rows.y, law, law)
        if uncertainty.solution.on_boundary:
            return _at_limits(family, uncertainty.solution, block, scores)
        return scores

    return np.hstack([of_block(block) for block in target.blocks(_POINT_BLOCK)])


def _of_draws(family: Family, uncertainty: DrawUncertainty, target: Target, count: int) -> Array:
    cost = max(count, 1) * family.base.cost

    def of_rows(chosen: Array, nodes: int) -> Array:
        many = uncertainty.affordable(cost * nodes)
        # A new group's law is wider, and so has more counts to sum.
        ranked_cost = cost * _RANKED_COST * (1 if nodes == 1 else 2)
        few = uncertainty.scenarios(
            max(int(budgets.PREDICTION_DRAWS / ranked_cost), _FEWEST_RANKED)
        )

        def of_block(block: Target) -> Array:
            laws = (Predictive.of_draws(family, block, *draws) for draws in (many, few))
            return _scores(block.rows.y, *laws)

        blocks = target.take(chosen).blocks(max(_BLOCK_CELLS // len(many[0]), 1))
        return np.hstack(in_threads(of_block, blocks))

    unknown = ((target.fresh & (target.rows.slots < 0)) | target.averaged).any(axis=0)
    nodes = 4 * DRAW_NODES * (1 if target.rows.layout.parts_are_apart else DRAW_NODES)
    scores = np.empty((len(SCORES), len(unknown)))
    for chosen, own in ((np.flatnonzero(~unknown), 1), (np.flatnonzero(unknown), nodes)):
        if len(chosen):
            scores[:, chosen] = of_rows(chosen, own)
    return scores


def scores_of(family: Family, uncertainty: Uncertainty, target: Target, count: int) -> Array:
    """As (`SCORES`, rows). The whole job has `count` rows, which decides how draws are thinned."""
    if not len(target.rows):
        return np.empty((len(SCORES), 0))
    first, places = target.distinct_rows(target.rows.y)
    if isinstance(uncertainty, PointUncertainty):
        return _of_point(family, uncertainty, target.take(first))[:, places]
    return _of_draws(family, uncertainty, target.take(first), count)[:, places]


def zero_counts(table: pd.DataFrame) -> dict[str, float]:
    """Of the rows that have a score."""
    known = table[table["log_score"].notna()]
    weights = known.get("weight", 1.0)
    return {
        "observed": float(((known["observed"] == 0) * weights).sum()),
        "expected": float((known["p_zero"] * weights).sum()),
    }


def some_cases(cases: pd.Index) -> str:
    return f"case {cases[0]}" + f" ({len(cases):,} in all)" * (len(cases) > 1)


def impossible_note(table: pd.DataFrame) -> list[str]:
    if not len(cases := table.index[np.isneginf(table["log_score"])]):
        return []
    return [
        f"The fit gives the response of {some_cases(cases)} no probability, so its log score is "
        "-inf. If a boundary is the cause, such as a level of zeros alone, fit by 'map' or 'nuts'."
    ]


def score(fit: State, data: object, groups: Groups, unseen: Unseen) -> pd.DataFrame:
    spec = fit.spec
    family = spec.family
    if data is None:
        raise InputError("score needs new rows. To judge a fit by its own, use cross_validate().")
    new = NewRows.of(spec, data, groups, unseen, outcomes=True)
    uncertainty = uncertainty_of(fit)
    values = np.full((len(SCORES) + 2, len(new.frame)), np.nan)
    lost = np.zeros(len(new.frame), dtype=bool)
    outside = np.zeros(len(new.frame), dtype=bool)
    for design, rows in new.blocks(family.base.needs_trials):
        predictors = rows.predictors(uncertainty.centre)
        gaps = gaps_of(Quantity(family, "count"), gaps_by_part(design), predictors)
        seen = ~np.isnan(design.y)
        chosen = np.flatnonzero(seen & ~gaps.lost)
        target = Target.of(rows, new.groups).take(chosen)
        own = replace(family, intervals=design.intervals)
        found = scores_of(own, uncertainty.reaching(rows), target, len(new.frame))
        values[: len(SCORES), design.rows[chosen]] = found
        sampled = 1 if design.sampling_weights is None else design.sampling_weights
        values[len(SCORES) :, design.rows] = design.y, design.weights * sampled
        lost[design.rows] = seen & np.isnan(values[0, design.rows])
        outside[design.rows] = seen & is_outside(design, family.parts)
    table = pd.DataFrame(values.T, new.frame.index, [*SCORES, "observed", "weight"])
    if table["observed"].isna().all():
        raise InputError(
            f"No row has both the response {spec.designer.response!r} and all that predicts it. "
            "Add that column, or use predict()."
        )
    if spec.designer.weights is None and not spec.surveyed:
        del table["weight"]
    notes = impossible_note(table)
    if lost.any():
        notes.append(
            f"The data cannot estimate the score of {some_cases(table.index[lost])}, so it is "
            f"empty. {why_not_estimable(spec, family.parts)}".strip()
        )
    if outside.any():
        notes.append(outside_note(some_cases(table.index[outside])))
    warn(notes)
    table.attrs = {"zeros": zero_counts(table), "unseen": new.strangers.count}
    return table
