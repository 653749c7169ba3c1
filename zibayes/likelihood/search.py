"""The search for the highest of a mixture's modes, from a few starts or from many."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from zibayes.likelihood.layout import SHAPE, Array
from zibayes.likelihood.newton import Climb, Start, maximise
from zibayes.likelihood.objective import Objective
from zibayes.likelihood.penalised import CurvePenalty, lifted, lifted_solution
from zibayes.likelihood.row_sums import Likelihood
from zibayes.likelihood.rows import Rows
from zibayes.likelihood.solution import Solution, examine, pulled_back, settle
from zibayes.likelihood.spikes import discounted, on_spike, value_without_spike
from zibayes.support import budgets

_SUBSAMPLE = 4_000
_SAME_HEIGHT = 1e-5
_MOST_STARTS = 60
# A standard error of the zero predictor above this earns extra starts, where they are cheap.
_LOOSE = 0.4
_STARTS_PAST_SPIKES = 4
_FALLBACK_STEPS = 50


def _projection(rows: Rows, part: str, target: Array, weights: Array) -> Array:
    x = rows.x[rows.layout.unpenalised[part]]
    weighted = x * (weights / weights.sum())
    return np.linalg.solve(weighted @ x.T + 1e-6 * np.eye(len(x)), weighted @ target)


def starts(objective: Objective) -> Iterator[Array]:
    """Plain starts first, then endless seeded ones that vary the zero and dispersion parts."""
    family, rows, layout = objective.family, objective.rows, objective.layout
    parts, weights, zero = layout.unpenalised, rows.weights, rows.y == 0
    y = family.typical(rows.y, rows.trials)
    plain, trend = np.zeros(layout.size), np.zeros(layout.size)
    plain[layout.fixed :] = [one.start for one in layout.parameters]
    share = np.clip(weights @ zero / weights.sum(), 0.01, 0.99)
    if "count" in parts:
        level = family.base.rough_predictor(y, rows.trials)
        counted = weights * np.where(zero & (family.mechanism != "none"), 0.1, 1)
        plain[parts["count"]] = _projection(rows, "count", level - rows.offsets[0], counted)
    for index, part in ((1, "zero"), (2, "dispersion")):
        if part in parts and rows.offsets[index].any():
            plain[parts[part]] = _projection(rows, part, -rows.offsets[index], weights)
    if span := parts.get("dispersion"):
        plain[span] += family.base.rough_dispersion(y, weights)[0] * layout.constant[span]
    if span := parts.get(SHAPE):
        plain[span] = np.array(family.base.rough_scalars(y, weights))[layout.part_of[span] - 3]
    lift = np.zeros(layout.size)
    if span := parts.get("zero"):
        lift[span] = layout.constant[span]
        trend[span] = _projection(rows, "zero", zero - share, weights) / (share * (1 - share))
        trend *= 1 if family.link == "logit" else 0.6
    if family.mechanism != "inflated":
        yield plain + lift * family.zero_predictor(share) + trend
    else:
        yield plain + lift * family.zero_predictor(0.6 * share) + trend
        yield plain + lift * (family.zero_predictor(0.1 * share) - 1) + 3 * trend
    rng = np.random.default_rng(0)
    while True:
        noise = rng.standard_normal(layout.size)
        theta = plain + 0.2 * noise
        if span := parts.get(SHAPE):
            theta[span] = plain[span]
        if span := parts.get("dispersion"):
            theta[span] += 1.5 * rng.standard_normal() * layout.constant[span] + 0.5 * noise[span]
        if span := parts.get("zero"):
            # A steep slope that turns on at a few zeros on the edge of the data finds the modes
            # in which the zero part explains only those.
            slope = noise[span] - lift[span] * (lift[span] @ noise[span])
            slope *= np.exp(rng.uniform(0, 3)) / max(np.linalg.norm(slope), 1e-6)
            if np.abs(slope).max() < 0.01:
                slope[:] = 0
            # A quantile, without the overhead of np.quantile, which shows in a small fit.
            along, rank = np.sort(slope @ rows.x[span]), 1 - share * rng.random() ** 3
            edge = np.interp(rank * (len(along) - 1), np.arange(len(along)), along)
            theta[span] = plain[span] + slope - lift[span] * (edge + rng.uniform(0, 2))
        yield theta


def _extra_starts(
    objective: Objective,
    best: Solution,
    climbs: list[Climb],
    effort: float = budgets.LOOSE_ZERO_PART,
) -> int:
    """Many if the starts disagree or the zero part is on a boundary; a few if it is loose."""
    if not best.converged or any(climb.value < best.value - _SAME_HEIGHT for climb in climbs):
        return _MOST_STARTS
    span = objective.layout.unpenalised.get("zero")
    if objective.family.mechanism != "inflated" or span is None:
        return 2 * best.on_boundary
    if span.stop - span.start == 1:
        return 2 * best.on_boundary
    if _zero_part_at_limit(objective, best):
        return _MOST_STARTS
    loosest = np.linalg.norm(best.root[span], axis=1).max()
    return int(min(_MOST_STARTS, effort / objective.effort)) if loosest > _LOOSE else 0


def _highest(objective: Objective, climbs: list[Climb]) -> Solution:
    top = max(climb.value for climb in climbs)
    near = [climb for climb in climbs if climb.value >= top - 1e-7]
    return settle(objective, max(near, key=lambda climb: climb.converged))


def _may_be_trapped(objective: Objective, solution: Solution) -> bool:
    """Whether it is at a limit that a climb cannot leave, since the gradient vanishes there.

    A row that contradicts a limit of the count part, or of a hurdle, pulls it back.
    """
    layout = objective.layout
    first = layout.bounds[1 if objective.family.mechanism == "inflated" else 2]
    return bool(solution.undetermined(np.eye(layout.size)[first:]).any())


def _search_rows(objective: Objective, thorough: bool) -> Solution:
    rows, source = objective.rows, starts(objective)
    if len(rows) > 4 * _SUBSAMPLE:
        sample = rows.take(slice(None, None, len(rows) // _SUBSAMPLE))
        if sample.weights.any():
            rough = _search_rows(replace(objective, rows=sample), thorough=False)
            trapped = _may_be_trapped(objective, rough)
            start = pulled_back(rows.layout, rough, next(starts(objective)))
            best = settle(objective, maximise(objective, start if trapped else rough.theta))
            flat = best.flat if _may_be_trapped(objective, best) else best.flat[:, :0]
            if not (trapped or _extra_starts(objective, replace(best, flat=flat), [])):
                return best
            return max(best, _search_from(objective, source, thorough), key=lambda one: one.value)
    return _search_from(objective, source, thorough)


def _search_from(objective: Objective, source: Iterator[Array], thorough: bool) -> Solution:
    first = 2 if objective.family.mechanism == "inflated" else 1
    climbs = [maximise(objective, start) for start in islice(source, first)]
    best = _highest(objective, climbs)
    wanted = _extra_starts(objective, best, climbs) if thorough or not best.converged else 0
    affordable = budgets.EXTRA_STARTS / objective.effort / (1 + objective.layout.size**2 / 600)
    while len(climbs) < first + wanted and sum(c.evaluations for c in climbs[first:]) < affordable:
        climbs.append(maximise(objective, next(source)))
        if climbs[-1].value > best.value + _SAME_HEIGHT:
            wanted = _MOST_STARTS
    return best if max(c.value for c in climbs) < best.value + 1e-7 else _highest(objective, climbs)


def _without_latent(objective: Objective, theta: Array) -> Likelihood:
    """The likelihood of the same rows with no effects, and with the curves' penalty at θ."""
    rows = objective.rows
    layout = objective.layout
    rows = replace(rows, layout=layout.without_latent(), z=rows.z[:0], slots=rows.slots[:0])
    penalty = CurvePenalty.at(layout, theta) if layout.curves else None
    return Likelihood(objective.family, rows, penalty=penalty)


def _zero_part_at_limit(objective: Objective, solution: Solution) -> bool:
    layout = objective.layout
    return bool(solution.undetermined(np.eye(layout.size)[slice(*layout.bounds[1:3])]).any())


def first_start(objective: Objective) -> Array:
    """The plain start, with the coefficients of a fit that has no effects."""
    start = next(starts(objective))
    if fixed := objective.layout.fixed:
        rows_only = _without_latent(objective, start)
        rough = _search_rows(rows_only, thorough=False)
        start[:fixed] = pulled_back(rows_only.layout, rough, start[:fixed])
    return start


def _second_start(objective: Objective, best: Solution, first: Array) -> Array | None:
    """For an optimum that leaves a doubt."""
    layout = objective.layout
    loose = best.undetermined(np.eye(layout.size))
    if not best.converged or np.delete(loose, layout.smoothing).any():
        start = next(starts(objective))
        start[layout.sd_places] = 0
        return start
    cheap = budgets.LOOSE_ZERO_PART_WITH_EFFECTS
    if layout.curves and objective.effort < budgets.SECOND_SMOOTHNESS:
        # A curve can have a smooth optimum and a wiggly one.
        start = first.copy()
        start[layout.smoothing] += np.where(loose[layout.smoothing], 2, -3)
        return start
    if _extra_starts(objective, replace(best, flat=best.flat[:, :0]), [], cheap):
        return next(islice(starts(objective), 1, None))
    return None


def _climbed(
    objective: Objective, start: Array, curvature: Array | None = None
) -> tuple[Objective, Climb]:
    warm = objective.warm_started()
    return warm, maximise(warm, start, curvature=curvature)


def _other_optimum(objective: Objective, failed: Solution) -> tuple[Objective, Solution]:
    """Where a spike has taken the maximum's place, the optima that remain can be poor ones.

    So one is taken only if it is as high as the failed climb, and its zero part is not at a limit.
    """
    height = value_without_spike(objective, failed.theta)
    for share in (0.01, 0.05, 0.2):
        if not np.isfinite(height):
            # On a spike the mode may not be found a second time, but it is a little way back.
            back = failed.theta + share * (next(starts(objective)) - failed.theta)
            height = value_without_spike(objective, back)
    if not np.isfinite(height):
        return objective, replace(failed, value=failed.trace[-1])
    affordable = int(budgets.EXTRA_STARTS / objective.effort / len(failed.trace))
    for start in islice(starts(objective), int(np.clip(affordable, 1, _STARTS_PAST_SPIKES))):
        warm = objective.warm_started()
        climb = maximise(warm, start, most=60)
        if climb.converged and climb.value > height:
            again, other = refine(warm, climb)
            if other.converged and not _zero_part_at_limit(again, other):
                return again, replace(other, met_spike=True)
    return objective, replace(failed, value=height)


def _search_latent(objective: Objective, start: Start | None) -> tuple[Objective, Solution]:
    """One climb, and a second if the first leaves a doubt."""
    first, curvature = start or Start(first_start(objective))
    return _searched_on(*_climbed(objective.starting_from(first), first, curvature), first)


def _searched_on(objective: Objective, climb: Climb, first: Array) -> tuple[Objective, Solution]:
    objective, best = refine(objective, climb)
    if on_spike(objective, best):
        return objective, best
    if (second := _second_start(objective, best, first)) is None:
        return objective, best
    warm, climb = _climbed(objective, second)
    if best.converged and on_spike(warm, climb):
        return objective, replace(best, met_spike=True)
    if climb.value < best.value + _SAME_HEIGHT and best.converged:
        return objective, best
    again, other = refine(warm, climb)
    # Effects and inflation compete for the same zeros, so that a limit where the zero part gives
    # some of them up is common. Like glmmTMB, stay at the regular mode; but say so.
    if _zero_part_at_limit(objective, other) and best.converged and not best.on_boundary:
        higher = other.value if other.value > best.value else None
        return objective, replace(best, higher_limit=higher)
    better = other.value > best.value or (other.converged and not best.converged)
    return (again, other) if better else (objective, best)


def refine(objective: Objective, climb: Climb) -> tuple[Objective, Solution]:
    """Add nodes and climb on, until more nodes would not change the result."""
    for _ in range(6):
        finer = objective.refined(climb.theta)[0] if np.isfinite(climb.value) else objective
        if finer.effort == objective.effort:
            return finer, settle(finer, climb)
        further = maximise(finer, climb.theta, curvature=climb.curvature)
        objective = finer
        climb = replace(further, trace=climb.trace + further.trace[1:])
    return objective, settle(objective, climb)


def search(
    objective: Objective, thorough: bool = True, start: Start | None = None
) -> tuple[Objective, Solution]:
    """The best optimum found, and the objective as that optimum needs it.

    That has enough nodes, and is the fallback of an approximation that broke down.
    """
    objective = objective.maximised
    if not objective.costly:
        return objective, _search_rows(objective, thorough)
    found, best = _search_latent(objective, start)
    if objective.has_fallback and (best.met_spike or not best.converged):
        first = first_start(objective)
        # Another factor can have spikes too, and a climb on those is slow and has no end.
        warm = objective.fallback().starting_from(first).warm_started()
        climb = maximise(warm, first, most=_FALLBACK_STEPS + len(objective.layout.parameters))
        if climb.converged and (other := _searched_on(warm, climb, first))[1].converged:
            return lifted(*other)
    return lifted(*(_other_optimum(found, best) if on_spike(found, best) else (found, best)))


def past_spikes(objective: Objective, solution: Solution) -> tuple[Objective, Solution] | None:
    """The same optimum by the fallback, if there is one, for what a spike hides near it."""
    if not objective.has_fallback:
        return None
    safer = objective.fallback().refined(solution.theta)[0].warm_started()
    found = refine(safer, maximise(safer, solution.theta, curvature=solution.curvature))
    return found if found[1].converged else None


def _refit(objective: Objective, near: Solution, start: Array) -> Solution:
    climbs = [maximise(objective, start, curvature=None if near.on_boundary else near.curvature)]
    if on_spike(objective, climbs[0]):
        return examine(objective, climbs[0], exact=False)[0]
    if near.on_boundary or not climbs[0].converged:
        # At a limit the gradient vanishes, so a climb from there cannot return to the interior.
        inside = pulled_back(objective.layout, near, next(starts(objective)))
        climbs.append(discounted(objective, maximise(objective, inside)))
        return _highest(objective, climbs)
    solution = settle(objective, climbs[0], exact=False)
    moved = np.abs(solution.theta - near.theta).max() > 2
    if objective.costly and (moved or solution.on_boundary):
        return settle(objective, climbs[0])
    return solution


def refit(objective: Objective, near: Solution, start: Array | None = None) -> Solution:
    """The optimum of a slightly changed objective, from the old one.

    A costly objective keeps an approximate covariance, unless it may have reached a boundary.
    """
    objective = objective.maximised
    start = near.theta if start is None else start
    return lifted_solution(objective, _refit(objective, near.maximised, start))
