"""What is wrong with a fit, in sentences that give the cause and a remedy."""

from dataclasses import replace

import numpy as np

from zibayes.bayes.draws import Draws
from zibayes.families import Family, find_family
from zibayes.likelihood.integration.accuracy import Accuracy
from zibayes.likelihood.layout import RANDOM, SHAPE, Array
from zibayes.likelihood.objective import Objective
from zibayes.likelihood.problem import Problem
from zibayes.likelihood.solution import Solution
from zibayes.likelihood.spikes import on_spike
from zibayes.state.latent_findings import limit_warnings
from zibayes.state.reported import Reported
from zibayes.support.errors import listing

_VANISHED = 1e-6
_AT_LIMIT = 10.0
_USE_A_PRIOR = "or use the method 'map' or 'nuts', whose priors keep it finite"
# A standard error of a predictor beyond this spans a factor of e^20 in its interval.
_BARELY_KNOWN = 5.0
# A bias of this many standard errors takes a 95% interval down to 92%.
_NOTABLE_SHIFT = 0.5
_ROUGH_DESIGN = 0.7


def _zero_boundary(problem: Problem, predictors: Array, terms: str) -> str:
    family, weights = problem.family, problem.rows.weights
    zero, counted = family.zero_shares(predictors)
    never, always = (int(weights @ (share < _VANISHED)) for share in (zero, counted))
    if never == problem.count:
        return (
            "Boundary: there are no excess zeros. The zero probability goes to 0, so the zero part "
            f"({terms}) has no estimate. Use the simpler family {family.plain.name!r}, "
            f"{_USE_A_PRIOR}."
        )
    if not never + always:
        return _unidentified("zero", terms)
    ends = [f"to {end} in {count:,} rows" for end, count in ((0, never), (1, always)) if count]
    simpler = f", try the family {family.plain.name!r}" * (family.mechanism == "inflated")
    return (
        f"Boundary: separation in the zero part. The zero probability goes {' and '.join(ends)}, "
        f"so there is no finite estimate for {terms}. Drop or merge terms of the zero part"
        f"{simpler}, {_USE_A_PRIOR}."
    )


def _dispersion_boundary(problem: Problem, predictors: Array, terms: str) -> list[str]:
    family, found = problem.family, []
    assert family.base.limits is not None
    ends = (f"{family.base.phi_floor:g}", "infinity")
    for limit, end, sign in zip(family.base.limits, ends, (-1, 1), strict=True):
        count = int(problem.rows.weights @ (sign * predictors[2] > limit.reach))
        if not count:
            continue
        everywhere = count == problem.count
        remedy = "Try another family" if everywhere else "Simplify the dispersion formula"
        if limit.base and everywhere:
            other = replace(family, base=find_family(limit.base).base)
            remedy = f"Use the family {other.name!r}"
        lost = " The whole count part is then unidentified." * (
            limit.loses_count_part and everywhere
        )
        where = "" if everywhere else f" in {count:,} rows ({terms})"
        found.append(
            f"Boundary: the dispersion phi goes to {end}{where}: {limit.meaning}.{lost} "
            f"{remedy}, {_USE_A_PRIOR}."
        )
    return found or [_unidentified("dispersion", terms)]


def _scalar_boundaries(problem: Problem, solution: Solution) -> list[str]:
    layout, found = problem.layout, []
    for place in range(layout.bounds[3], layout.fixed):
        if solution.undetermined(np.eye(layout.size)[[place]]).any():
            scalar, rises = (
                problem.family.base.scalars[layout.part_of[place] - 3],
                solution.theta[place] > 0,
            )
            end = scalar.natural(np.inf if rises else -np.inf)
            found.append(f"Boundary: {scalar.name} goes to {end:g}: {scalar.limits[int(rises)]}.")
    return found


def _unidentified(part: str, terms: str) -> str:
    return (
        f"Boundary: the data do not determine {terms} in the {part} part. A category whose counts "
        "are all zero, all at their limit or all left out has this effect. Drop or merge those "
        f"terms, {_USE_A_PRIOR}."
    )


def _breakdown(problem: Problem) -> str:
    remedy = "Use the method 'nuts', which needs no approximation"
    if problem.joint.sparsity.starts_independent:
        remedy = "Leave nodes out, so that quadrature is used, or use the method 'nuts'"
    return (
        "The fit did not converge, so none of its numbers can be trusted. The Laplace "
        "approximation breaks down here, as it does when the zeros of a small group may come from "
        f"the zero part or from a low effect. {remedy}."
    )


def point_warnings(
    problem: Problem, reported: Reported, objective: Objective, solution: Solution
) -> list[str]:
    if on_spike(objective, solution):
        return [_breakdown(problem)]
    if not solution.converged:
        return [
            f"The fit did not converge in {len(solution.trace) - 1} iterations, so none of its "
            "numbers can be trusted. Simplify the zero or dispersion formula, look for extreme "
            "values in the data, or use the method 'nuts'."
        ]
    layout, found = problem.layout, []
    if solution.met_spike:
        found.append(
            "From another start the Laplace approximation broke down, so the search may have "
            "missed a higher maximum. Check the conclusions with the method 'nuts'."
        )
    loose: dict[str, list[str]] = {}
    for (part, term), role, is_loose in zip(
        reported.labels, reported.roles, reported.limits(solution)[1], strict=True
    ):
        if is_loose and role not in ("dispersion", SHAPE):
            loose.setdefault(part, []).append(term)
    found += _scalar_boundaries(problem, solution)
    for curve in layout.curves:
        if solution.undetermined(layout.transform[curve.places]).any():
            loose.setdefault(curve.part, []).append(curve.name)
    errors = np.linalg.norm(solution.root, axis=1)
    for part, span in layout.unpenalised.items():
        # COM-Poisson's centre is loose whenever φ is small, though its mean is not.
        exempt = part in (*loose, SHAPE, RANDOM) or (
            part == "count" and problem.family.base.has_series
        )
        # A curve's line is as loose as its bends are large, though the curve is not.
        exempt |= any(curve.part == part for curve in layout.curves)
        if not exempt and errors[span].max() > _BARELY_KNOWN:
            found.append(
                f"The {part} part is barely determined, so its Wald intervals and p-values are "
                "unreliable. Simplify it, or use bootstrap() or the method 'nuts'."
            )
    if not loose:
        return found
    predictors = problem.rows.predictors(solution.theta)
    for part, names in loose.items():
        terms = listing(map(repr, names), 6)
        if part == "zero":
            found.append(_zero_boundary(problem, predictors, terms))
        elif part == "dispersion":
            found += _dispersion_boundary(problem, predictors, terms)
        elif part == RANDOM and not reported.lost_count_part(solution):
            found += limit_warnings(layout, reported, solution)
        elif part == "count" and not ("dispersion" in loose and predictors[2].max() < -_AT_LIMIT):
            found.append(_unidentified("count", terms))
    return found


def series_warnings(problem: Problem, predictors: Array) -> list[str]:
    """Whether a fixed cut of the COM-Poisson series loses probability."""
    base, rows = problem.family.base, problem.rows
    if not base.series_terms:
        return []
    whole = Family(type(base)())
    lost = whole.tails(np.full(len(rows), base.series_terms - 1.0), rows.trials, predictors)[1]
    if lost.max() < 1e-6 and problem.design.y.max() < base.series_terms:
        return []
    return [
        f"series_terms={base.series_terms} cuts off up to {lost.max():.2g} of a row's probability, "
        f"and the largest count is {problem.design.y.max():,.0f}, so the fit is biased. Leave "
        "series_terms out to sum the whole series."
    ]


def quadrature_warnings(doubt: float, nodes: int | None) -> list[str]:
    if doubt < 0.01:
        return []
    return [
        f"Quadrature has not settled at {nodes} nodes: the log-likelihood is uncertain by about "
        f"{doubt:.2g}. Pass a larger nodes=, or use the method 'nuts'."
    ]


@np.errstate(all="ignore")
def standard_shifts(reported: Reported, solution: Solution, move: Array) -> tuple[Array, Array]:
    """Each reported value, and its change over a move of θ, in its standard errors."""
    jacobian, (link, loose) = reported.jacobian(solution.theta), reported.limits(solution)
    errors = np.linalg.norm(jacobian @ solution.root, axis=1)
    return link / errors, np.where(loose, 0, np.nan_to_num(jacobian @ move / errors))


def laplace_warnings(reported: Reported, solution: Solution, accuracy: Accuracy) -> list[str]:
    z, shifts = standard_shifts(reported, solution, accuracy.move)
    flips = (np.abs(z) > 1.96) != (np.abs(z + shifts) > 1.96)
    flips &= reported.is_coefficient & (np.abs(shifts) > _NOTABLE_SHIFT / 4)
    if np.abs(shifts * ~flips).max() > max(2 * np.abs(shifts * flips).max(), _NOTABLE_SHIFT):
        flips[:] = False
    worst = int(np.abs(shifts * flips if flips.any() else shifts).argmax())
    # Over many places the error adds up without harm, since all fits of them share most of it.
    places = max((one.count for one in reported.layout.blocks if one.geography), default=0)
    if not (
        flips.any()
        or abs(shifts[worst]) > _NOTABLE_SHIFT
        or abs(accuracy.error) > max(2, places / 100)
    ):
        return []
    part, term = reported.labels[worst]
    return [
        "The Laplace approximation is rough here, as it is for small groups with many zeros. The "
        f"log-likelihood is off by about {abs(accuracy.error):.2g}, and {term!r} in the {part} "
        f"part by about {abs(shifts[worst]):.2g} standard errors"
        f"{', which could change its significance' * bool(flips.any())}. Check the conclusions "
        "with the method 'nuts'."
    ]


def _approximation_warnings(draws: Draws) -> list[str]:
    error, shift = (
        float(np.max(draws.statistics.get(name, 0))) for name in ("design_error", "laplace_shift")
    )
    # Weights that hardly vary have no tail to judge.
    even = "design_error" in draws.statistics and 1 / np.square(draws.weights).sum() > 0.9 * len(
        draws
    )
    if not (draws.pareto_k <= 0.7 or even):
        cause = f"its Pareto k is {draws.pareto_k:.2f}, above 0.7: the posterior is far from normal"
    elif error > _ROUGH_DESIGN:
        cause = f"the log density of the variance parameters is off by {error:.2g} between the axes"
    elif shift > _NOTABLE_SHIFT:
        cause = (
            f"the effects are so far from normal that an estimate is off by about {shift:.2g} sds"
        )
    else:
        return []
    return [f"The Laplace approximation cannot be trusted: {cause}. Use the method 'nuts'."]


def draw_warnings(
    labels: list[tuple[str, str]], draws: Draws, columns: dict[str, Array]
) -> list[str]:
    def name(row: np.intp) -> str:
        return "{1!r} in the {0} part".format(*labels[row])

    if draws.log_weights is not None:
        return _approximation_warnings(draws)
    found, statistics = [], draws.statistics
    if divergences := int(np.sum(statistics.get("diverging", 0))):
        found.append(
            f"{divergences:,} of {len(draws):,} draws ended in divergences, so the sampler may "
            "have "
            "missed part of the posterior. Use tighter priors (the default ones, if these are "
            "vague), simplify the zero part, or raise target_accept."
        )
    if np.mean(statistics.get("reached_max_treedepth", 0)) > 0.05:
        found.append(
            "The sampler often reached its longest trajectory, so it explores slowly. Use tighter "
            "priors or a simpler model."
        )
    r_hat = np.nan_to_num(columns["r_hat"], nan=np.inf)
    if r_hat.max() > 1.01:
        found.append(
            f"R-hat is {r_hat.max():.3f} for {name(r_hat.argmax())}, above 1.01: the chains "
            "disagree. Raise draws and tune; if it stays, the posterior has several modes, and "
            "needs tighter priors or a simpler model."
        )
    least = np.nan_to_num(np.minimum(columns["ess_bulk"], columns["ess_tail"]))
    if least.min() < 400:
        found.append(
            f"The effective sample size (ESS) is {least.min():.0f} for {name(least.argmin())}, "
            "below 400, so its estimate and interval are imprecise. Raise draws."
        )
    if "geweke_z" in columns and (far := np.abs(columns["geweke_z"])).max() > 3.5:
        found.append(
            f"Geweke's z is {far.max():.1f} in size for {name(far.argmax())}: the chains were "
            "still drifting. Raise tune."
        )
    return found
