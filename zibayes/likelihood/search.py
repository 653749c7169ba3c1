"""The search for the highest of a mixture's modes, from a few starts or from many."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from zibayes.likelihood.integration.integrated import Integrated
from zibayes.likelihood.layout import Array
from zibayes.likelihood.newton import Climb, maximise
from zibayes.likelihood.objective import Likelihood, Objective
from zibayes.likelihood.rows import Rows
from zibayes.likelihood.solution import Solution, examine, pulled_back, settle
from zibayes.likelihood.spikes import discounted, on_spike, sober_height
from zibayes.support import budgets

_SUBSAMPLE = 4_000
_SAME_HEIGHT = 1e-5
_MOST_STARTS = 60
_FIRST_SD = 0.5
# A standard error of the zero predictor above this earns extra starts, where they are cheap.
_LOOSE = 0.4
_STARTS_PAST_SPIKES = 4


def _projection(rows: Rows, part: str, target: Array, weights: Array) -> Array:
    x = rows.x[rows.layout.parts[part]]
    weighted = x * (weights / weights.sum())
    return np.linalg.solve(weighted @ x.T + 1e-6 * np.eye(len(x)), weighted @ target)


def starts(objective: Objective) -> Iterator[Array]:
    """Plain starts first, then endless seeded ones that vary the zero and dispersion parts."""
    family, rows, layout = objective.family, objective.rows, objective.layout
    parts, weights, zero = layout.parts, rows.weights, rows.y == 0
    plain, trend = np.zeros(layout.size), np.zeros(layout.size)
    plain[layout.sd_places] = np.log(_FIRST_SD)
    share = np.clip(weights @ zero / weights.sum(), 0.01, 0.99)
    if "count" in parts:
        level = family.base.rough_predictor(rows.y, rows.trials)
        counted = weights * np.where(zero & (family.mechanism != "none"), 0.1, 1)
        plain[parts["count"]] = _projection(rows, "count", level - rows.offsets[0], counted)
    for index, part in ((1, "zero"), (2, "dispersion")):
        if part in parts and rows.offsets[index].any():
            plain[parts[part]] = _projection(rows, part, -rows.offsets[index], weights)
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
        if span := parts.get("dispersion"):
            theta[span] += 1.5 * rng.standard_normal() * layout.constant[span] + 0.5 * noise[span]
        if span := parts.get("zero"):
            # A steep slope that turns on at a few zeros on the edge of the data finds the modes
            # in which the zero part explains only those.
            slope = noise[span] - lift[span] * (lift[span] @ noise[span])
            slope *= np.exp(rng.uniform(0, 3)) / max(np.linalg.norm(slope), 1e-6)
            if np.abs(slope).max() < 0.01:
                slope[:] = 0
            edge = np.quantile(slope @ rows.x[span], 1 - share * rng.random() ** 3)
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
    span = objective.layout.parts.get("zero")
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


def without_effects(objective: Objective) -> Likelihood:
    """The likelihood of the same rows with no random effects."""
    layout, rows, fixed = objective.layout, objective.rows, objective.layout.fixed
    vectors = {name: getattr(layout, name)[:fixed] for name in ("shift", "means", "scales")}
    layout = replace(
        layout,
        labels=layout.labels[:fixed],
        blocks=[],
        transform=layout.transform[:fixed, :fixed],
        constant=layout.constant[:fixed],
        **vectors,
    )
    return Likelihood(
        objective.family, replace(rows, layout=layout, z=rows.z[:0], slots=rows.slots[:0])
    )


def _zero_part_at_limit(objective: Objective, solution: Solution) -> bool:
    layout = objective.layout
    return bool(solution.undetermined(np.eye(layout.size)[slice(*layout.bounds[1:3])]).any())


def _past_spikes(objective: Integrated, failed: Solution) -> tuple[Integrated, Solution]:
    """Where a spike has taken the maximum's place, the optima that remain can be poor ones.

    So one is taken only if it is as high as the failed climb, and its zero part is not at a limit.
    """
    height = sober_height(objective, failed.theta)
    if not np.isfinite(height):
        return objective, replace(failed, value=failed.trace[-1])
    affordable = int(budgets.EXTRA_STARTS / objective.effort / len(failed.trace))
    for start in islice(starts(objective), int(np.clip(affordable, 1, _STARTS_PAST_SPIKES))):
        walker = objective.walking()
        climb = maximise(walker, start, most=60)
        if climb.converged and climb.value > height:
            again, other = refine(walker, climb)
            if other.converged and not _zero_part_at_limit(again, other):
                return again, replace(other, met_spike=True)
    return objective, replace(failed, value=height)


def _search_groups(objective: Integrated) -> tuple[Integrated, Solution]:
    plain, rows_only = next(starts(objective)), without_effects(objective)
    fixed, start = objective.layout.fixed, plain.copy()
    if fixed:
        rough = _search_rows(rows_only, thorough=False)
        start[:fixed] = pulled_back(rows_only.layout, rough, plain[:fixed])
    walker = objective.walking()
    objective, best = refine(walker, maximise(walker, start))
    if on_spike(objective, best):
        return _past_spikes(objective, best)
    if best.on_boundary or not best.converged:
        plain[objective.layout.sd_places] = 0
    elif not _extra_starts(objective, best, [], budgets.LOOSE_ZERO_PART_WITH_EFFECTS):
        return objective, best
    else:
        plain = next(islice(starts(objective), 1, None))
    walker = objective.walking()
    climb = maximise(walker, plain)
    if best.converged and on_spike(walker, climb):
        return objective, replace(best, met_spike=True)
    if climb.value < best.value + _SAME_HEIGHT and best.converged:
        return objective, best
    again, other = refine(walker, climb)
    # Effects and inflation compete for the same zeros, so that a limit where the zero part gives
    # some of them up is common. Like glmmTMB, stay at the regular mode; but say so.
    if _zero_part_at_limit(objective, other) and best.converged and not best.on_boundary:
        return objective, replace(best, rival=other.value if other.value > best.value else None)
    better = other.value > best.value or (other.converged and not best.converged)
    return (again, other) if better else (objective, best)


def refine(objective: Integrated, climb: Climb) -> tuple[Integrated, Solution]:
    """Add nodes and climb on, until more nodes would not change the result."""
    for _ in range(6):
        finer = objective.refined(climb.theta)[0] if np.isfinite(climb.value) else objective
        if finer.effort == objective.effort:
            return finer, settle(finer, climb)
        further = maximise(finer, climb.theta, curvature=climb.curvature)
        objective, climb = finer, replace(further, trace=climb.trace + further.trace[1:])
    return objective, settle(objective, climb)


def search(objective: Objective, thorough: bool = True) -> tuple[Objective, Solution]:
    """The best optimum found, and the objective with as many nodes as that optimum needs."""
    if isinstance(objective, Integrated):
        return _search_groups(objective)
    return objective, _search_rows(objective, thorough)


def refit(objective: Objective, near: Solution, start: Array | None = None) -> Solution:
    """The optimum of a slightly changed objective, from the old one.

    A costly objective keeps an approximate covariance, unless it may have reached a boundary.
    """
    start = near.theta if start is None else start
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
