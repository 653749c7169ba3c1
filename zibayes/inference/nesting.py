"""Tests between two nested fits, with the reference distribution that their relation calls for."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from zibayes.families import PARTS
from zibayes.inference.hypotheses import Constraints, null_space, score_step
from zibayes.likelihood.layout import Array, Layout
from zibayes.likelihood.objective import Objective
from zibayes.likelihood.problem import Problem
from zibayes.likelihood.rows import Rows
from zibayes.likelihood.search import refit, search
from zibayes.support.errors import InputError
from zibayes.support.parallel import task_rng

# So near a limit that the model is the smaller one, and yet its derivatives keep their digits.
_NEAR_LIMIT = 16.0
# By the Edgeworth expansion, a score this skewed moves the size of a 5% test by one point.
_MOST_SKEWNESS = 0.3
# A larger model this far below a smaller one is not at its highest mode.
LOWER_MODE = 1e-3


def _refuse(reason: str) -> InputError:
    return InputError(f"The fits are not nested: {reason}. Compare them with zb.compare.")


def _fixed_parts(small: Problem, large: Problem) -> dict[str, tuple[float, int]]:
    """For each part that only the larger family has: its value in the smaller, and the way inward.

    The way is 0 for a value inside the range.
    """
    inner, outer, fixed = small.family, large.family, {}
    if inner.mechanism != outer.mechanism:
        if (inner.mechanism, outer.mechanism) != ("none", "inflated"):
            raise _refuse(f"{inner.name!r} is no special case of {outer.name!r}")
        fixed["zero"] = float(outer.zero_predictor(np.exp(-_NEAR_LIMIT))), 1
    elif inner.link != outer.link:
        raise _refuse("their zero links differ")
    if inner.limits != outer.limits:
        raise _refuse("they are truncated at different limits")
    if inner.base.link != outer.base.link:
        raise _refuse("their links differ")
    if inner.base.name != outer.base.name:
        limits = [None if one.loses_count_part else one.base for one in outer.base.limits or ()]
        if inner.base.name in outer.base.special_cases:
            fixed["dispersion"] = outer.base.special_cases[inner.base.name], 0
        elif inner.base.name in limits:
            inward = -1 if limits.index(inner.base.name) else 1
            fixed["dispersion"] = -inward * _NEAR_LIMIT, inward
        else:
            raise _refuse(f"{inner.name!r} is no special case of {outer.name!r}")
    return fixed


def _variance_keys(layout: Layout) -> tuple[set, set]:
    """The sds, and the parameters that have no meaning without one of those."""
    sds: set = {(one.name, curve.width) for curve in layout.curves for one in curve.parameters}
    others: set = set()
    for block in layout.blocks:
        own = [
            (part, block.name, one) for part, one in zip(block.parts, block.columns, strict=True)
        ]
        sds |= {*own}
        others |= {frozenset((own[i], own[j])) for i, j in block.pairs}
        others |= {one.name for one in block.parameters[len(own) + len(block.pairs) :]}
    return sds, others


@dataclass(frozen=True)
class Nesting:
    """The smaller model's coefficients are `matrix @ θ + origin` in the larger one.

    `inward` is ±1 for a parameter that is then at a limit. `irregular` says that the limit leaves
    other parameters without meaning, or that several limits meet.
    """

    matrix: Array
    origin: Array
    inward: Array
    limits: int
    irregular: bool
    same_effects: bool
    freedom: int

    @classmethod
    def of(cls, small: Problem, large: Problem) -> "Nesting":
        inner, outer, fixed = small.layout, large.layout, _fixed_parts(small, large)
        if inner.parameter_count >= outer.parameter_count:
            raise _refuse("they have the same number of parameters")
        matrix, origin = np.zeros((outer.size, inner.size)), np.zeros(outer.size)
        inward, limits, irregular = np.zeros(outer.size), 0, False
        few, many = small.rows.take(small.row_of_case), large.rows.take(large.row_of_case)
        for index, part in enumerate(PARTS):
            here, there = (one.unpenalised.get(part, slice(0)) for one in (inner, outer))
            level, way = fixed.get(part, (0.0, 0))
            wanted = np.vstack([few.x[here], few.offsets[index] - many.offsets[index] + level])
            if way:
                wanted[-1] = level
                limits, irregular = limits + 1, irregular or len(many.x[there]) > 1
                inward[there] = way * outer.constant[there]
            informing = (many.y != 0) | (part == "zero" or large.family.mechanism != "hurdle")
            columns, wanted = many.x[there][:, informing], wanted[:, informing]
            found = np.linalg.lstsq(columns.T, wanted.T)[0]
            if not np.allclose(found.T @ columns, wanted, atol=1e-6):
                raise _refuse(f"the smaller one's {part} part has terms that the larger lacks")
            matrix[there, here], origin[there] = found[:, :-1], found[:, -1]
        for index in range(3, outer.width):
            here, there = (slice(*one.bounds[index : index + 2]) for one in (inner, outer))
            gap = inner.held[index - 3] - outer.held[index - 3]
            if there.start == there.stop and (gap or here.start < here.stop):
                raise _refuse("the larger one fixes a power that the smaller does not")
            matrix[there, here], origin[there] = 1, gap
        (sds, pairs), (more_sds, more_pairs) = _variance_keys(inner), _variance_keys(outer)
        if not (sds <= more_sds and pairs <= more_pairs):
            raise _refuse("the smaller one has random effects that the larger lacks")
        same = inner.labels[inner.fixed :] == outer.labels[outer.fixed :]
        same &= len(inner.penalised) == len(outer.penalised)
        same &= [one.centring for one in inner.blocks] == [one.centring for one in outer.blocks]
        if same:
            matrix[outer.fixed :, inner.fixed :] = np.eye(inner.size - inner.fixed)
            matrix[outer.penalised, inner.penalised] = 1
            origin[outer.fixed :] = inner.shift[inner.fixed :] - outer.shift[outer.fixed :]
        limits += len(more_sds - sds)
        latent = [*(one.parts for one in outer.blocks), *([one.part] for one in outer.curves)]
        irregular |= limits > 1 or any(
            way and part in own for part, (_, way) in fixed.items() for own in latent
        )
        irregular |= any(isinstance(key, str) for key in more_pairs - pairs)
        freedom = outer.parameter_count - inner.parameter_count
        return cls(matrix, origin, inward, limits, irregular, same, freedom)

    def constraints(self) -> Constraints:
        rows = null_space(self.matrix.T).T
        return Constraints(rows, rows @ self.origin)

    def score(self, large: Objective, theta: Array) -> float:
        """Rao's statistic at the smaller model's θ. It is 0 if the score points past a limit."""
        statistic, step = score_step(large, self.matrix @ theta + self.origin)
        return 0.0 if self.limits and step @ self.inward <= 0 else statistic

    def p_value(self, statistic: float) -> tuple[float, str]:
        """With one parameter at a limit, the mixture of Self and Liang (1987)."""
        freedom = self.freedom
        if not self.limits:
            return float(chdtrc(freedom, statistic)), f"chi2({freedom})"
        lower = chdtrc(freedom - 1, statistic) if freedom > 1 else float(statistic < 1e-7)
        reference = f"half chi2({freedom - 1}), half chi2({freedom})"
        return float(lower + chdtrc(freedom, statistic)) / 2, reference


def score_is_skewed(small: Problem, large: Problem, theta: Array) -> bool:
    """Whether the score for inflation, Σ (1[y = 0] / P(0) − 1), is too far from normal.

    It is where some cases have hardly a chance of a zero.
    """
    if small.family.mechanism == large.family.mechanism:
        return False
    rows = small.rows
    log_zero = small.family.log_probability(0 * rows.y, rows.trials, rows.predictors(theta))
    odds = np.expm1(np.minimum(-log_zero, 200))
    return bool(rows.weights @ (odds * (odds - 1)) > _MOST_SKEWNESS * (rows.weights @ odds) ** 1.5)


@dataclass(frozen=True)
class NullSimulation:
    """A test's statistic on counts simulated from the smaller fit."""

    nesting: Nesting
    small: Problem
    large: Problem
    theta: Array
    nodes: tuple[int | None, int | None]
    seed: int
    restricted: bool = False

    @cached_property
    def _copies(self) -> list[tuple[Rows, Array]]:
        """For each model, a row for each copy of each case in its own order, and that order."""
        cases = np.repeat(
            np.arange(len(self.small.row_of_case)), self.small.design.weights.astype(int)
        )
        found = []
        for problem in (self.small, self.large):
            positions = np.concatenate(
                [problem.row_of_case[cases], np.flatnonzero(problem.rows.weights == 0)]
            )
            order = np.argsort(positions, kind="stable")
            found.append(
                (problem.rows.take(positions[order]).reweighted(1.0 * (order < len(cases))), order)
            )
        return found

    def _objective(self, which: int, counts: Array) -> Objective:
        rows, order = self._copies[which]
        y = np.concatenate([counts, np.zeros(len(order) - len(counts))])[order]
        problem, rows = (self.small, self.large)[which], replace(rows, y=y)
        return replace(problem.objective(self.nodes[which], self.restricted), rows=rows)

    def _counts(self, number: int) -> Array:
        rows, order = self._copies[0]
        simulated = rows.simulated(self.small.family, self.theta, task_rng(self.seed, number)).y
        return simulated[np.argsort(order)][: self.small.count]

    def ratio(self, number: int) -> float:
        counts = self._counts(number)
        (_, null), (larger, full) = (search(self._objective(which, counts)) for which in range(2))
        if full.value < null.value - LOWER_MODE and self.nesting.same_effects:
            full = refit(larger, full, self.nesting.matrix @ null.theta + self.nesting.origin)
        found = null.converged and full.converged and full.value > null.value - LOWER_MODE
        return max(2 * (full.value - null.value), 0) if found else np.nan

    def score(self, number: int) -> float:
        counts = self._counts(number)
        null = search(self._objective(0, counts))[1]
        if not null.converged:
            return np.nan
        return self.nesting.score(self._objective(1, counts), null.theta)
