"""Intervals for anything that depends on the parameters: by the delta method, or from draws."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from scipy.special import ndtri

from zibayes.bayes.chains import hpd
from zibayes.bayes.draws import Draws
from zibayes.inference.reference import Df, Reference, checked_df, reference_of, t_quantile
from zibayes.likelihood.integration.rowwise import covariance_of, root_matrix
from zibayes.likelihood.layout import Array, Layout
from zibayes.likelihood.objective import Covariances, Objective, differences
from zibayes.likelihood.solution import Solution
from zibayes.prediction.averages import Average, Averages
from zibayes.prediction.boundary import Boundary, limits_of, sides_of
from zibayes.prediction.extension import widened_effects, widened_rows
from zibayes.prediction.limits import normal_scenarios, quantiles
from zibayes.prediction.quantities import Quantity
from zibayes.prediction.ranges import range_over
from zibayes.prediction.targets import Target
from zibayes.state import Posterior, State
from zibayes.state.clusters import Cluster
from zibayes.support import budgets
from zibayes.support.arguments import normal_quantile, tail_shares
from zibayes.support.errors import InputError
from zibayes.support.parallel import in_threads, task_rng

Columns = dict[str, Array]
_BLOCK_CELLS = 300_000
_BLOCK_SLOPES = 500_000
_FEWEST_DRAWS = 500


def _joined(blocks: list[Columns]) -> Columns:
    return {name: np.concatenate([one[name] for one in blocks]) for name in blocks[0]}


def wald(estimate: Array, error: Array, level: float) -> Columns:
    reach = normal_quantile(level) * error
    return {
        "estimate": estimate,
        "std_error": error,
        "lower": estimate - reach,
        "upper": estimate + reach,
    }


def from_draws(values: Array, level: float) -> Columns:
    lower, upper = np.quantile(values, tail_shares(level), axis=0)
    error = values.std(axis=0, ddof=1)
    return {"estimate": values.mean(axis=0), "std_error": error, "lower": lower, "upper": upper}


def _new_counts(
    quantity: Quantity, trials: Array, predictors: Array, weights: Array, level: float
) -> Columns:
    found = quantiles(quantity.family, trials, predictors, weights, [0.5, *tail_shares(level)])
    return dict(zip(("estimate", "lower", "upper"), found, strict=True))


def _value_at(quantity: Quantity, trials: Array, arguments: Array) -> Array:
    """From the three predictors, and the root of what is averaged over, whose sds come first."""
    return quantity(trials, arguments[:3], np.concatenate([np.abs(arguments[3:6]), arguments[6:]]))


def _line_gradient(quantity: Quantity, trials: Array, arguments: Array, used: Array) -> Array:
    gradient = np.zeros(arguments.shape)
    for j in used:
        step = np.zeros(arguments.shape)
        step[j] = 1e-5 * (1 + np.abs(arguments[j]) * (j == 0))
        ends = (_value_at(quantity, trials, arguments + sign * step) for sign in (1, -1))
        rise, fall = (quantity.to_line(one, trials) for one in ends)
        gradient[j] = (rise - fall) / (2 * step[j])
    return gradient


@dataclass(frozen=True)
class PointUncertainty:
    """`optimum` is the fit's own, which the reference's estimates may have left for REML's.

    The effects come from `source`, which may have more levels than the objective.
    """

    objective: Objective
    optimum: Solution
    reference: Reference
    source: Objective
    _boundaries: dict[tuple[str, ...], Boundary | None] = field(default_factory=dict, repr=False)

    @property
    def solution(self) -> Solution:
        return self.reference.solution

    @property
    def root(self) -> Array:
        """Of θ's covariance."""
        return self.reference.root

    @property
    def centre(self) -> Array:
        return self.solution.theta

    @property
    def profile_df(self) -> float:
        """A profile already allows for the uncertainty of the sds."""
        freedom = self.reference.freedom
        return freedom if isinstance(freedom, float) else math.inf

    def reaching(self, layout: Layout) -> "PointUncertainty":
        """For rows in a layout that may have more levels."""
        if layout is self.source.layout:
            return self
        return replace(self, source=self.objective.over(widened_rows(self.objective.rows, layout)))

    @cached_property
    def _ready(self) -> Objective:
        is_own = self.source is self.objective
        return self.source if is_own else self.source.refined(self.centre)[0]

    @cached_property
    def _effects(self) -> Array:
        return self._ready.effect_means(self.centre)

    @cached_property
    def _effect_slopes(self) -> Array:
        """How the predicted effects move with θ."""
        return differences(self._ready.effect_means, self.centre, self.objective.steps(self.centre))

    @cached_property
    def _covariances(self) -> Covariances:
        return self._ready.effect_covariances(self.centre)

    def errors(self, slopes: Array, extra: Array | float = 0.0) -> Array:
        """From derivatives as (θ, quantities). What moves along a boundary has no error."""
        variance = np.square(self.root.T @ slopes).sum(axis=0) + extra
        flat = np.square(self.solution.flat.T @ slopes).sum(axis=0)
        return np.where(flat > variance, np.nan, np.sqrt(variance))

    def scenarios(self, most: int) -> tuple[Array, Array]:
        """θ and the effects, as rows."""
        return self.centre[None], self._effects[None]

    def boundary(self, parts: tuple[str, ...]) -> Boundary | None:
        if parts not in self._boundaries:
            root = self.root if self.solution is self.optimum else self.optimum.root
            self._boundaries[parts] = Boundary.of(self.objective, self.optimum, root, parts)
        return self._boundaries[parts]

    def of_effects(self, level: float) -> Columns:
        layout, given_theta = self.objective.layout, []
        for block in layout.blocks:
            slots = np.full((len(layout.sd_places), len(block.levels)), -1)
            slots[block.span] = layout.block_effects(block, np.arange(len(self._effects)))
            loadings = layout.user_effects[block.span, :, None] * block.level_sds + 0 * slots
            given_theta.append(np.einsum("aan->an", self._covariances(loadings, slots)).ravel())
        by_theta = layout.effects_for_user(self.root.T @ self._effect_slopes)
        variance = np.square(by_theta).sum(axis=0) + np.concatenate(given_theta)
        return wald(layout.effects_for_user(self._effects), np.sqrt(variance), level)

    def predict(self, quantity: Quantity, target: Target, level: float, share: float) -> Columns:
        """The target is this `share` of the job. On a boundary, the column `side` marks limits."""
        size = 2_000 if quantity.turns or quantity.kind == "count" else 20_000
        size = min(size, max(_BLOCK_SLOPES // len(self.centre), 1))
        columns = _joined([self._predict(quantity, block, level) for block in target.blocks(size)])
        if quantity.kind != "count" and (boundary := self.boundary(quantity.parts)):
            self._set_limits(columns, boundary, quantity, target, level, share)
        return columns

    @np.errstate(all="ignore")
    def _set_limits(
        self,
        columns: Columns,
        boundary: Boundary,
        quantity: Quantity,
        target: Target,
        level: float,
        share: float,
    ) -> None:
        """Known effects stay at their estimates, and their variance widens the profile."""
        offsets, trials = target.rows.offsets.copy(), target.rows.trials
        if (target.rows.slots >= 0).any():
            target.rows.add_effects(offsets, self._effects)
        held = replace(target, rows=replace(target.rows, offsets=offsets))
        predictors, root = (
            held.rows.predictors(boundary.middle),
            held.averaged_root(boundary.middle),
        )
        middle = quantity(trials, predictors, root)
        sides = sides_of(quantity, trials, columns["estimate"], middle, columns["std_error"])
        most = int(np.ceil(boundary.affordable(1) * share / 2))
        places, variances = np.flatnonzero(np.abs(sides) == 1)[:most], np.zeros(len(sides))
        if len(places):
            values, _, given = self._arguments(target.take(places))
            values[:3] = held.take(places).rows.predictors(boundary.inner)
            gradient = _line_gradient(quantity, trials[places], values, np.arange(3))
            gradient = np.nan_to_num(gradient, posinf=0, neginf=0)
            variances[places] = np.einsum("an,abn,bn->n", gradient, given, gradient)
        chosen = {
            int(j): Averages(quantity, [[Average(quantity, held.take(np.array([j])), np.ones(1))]])
            for j in places
        }
        reach = t_quantile(level, self.profile_df)
        limits = limits_of(boundary, quantity, trials, sides, chosen, reach, variances)
        limits.fill(columns)
        columns |= {"side": limits.sides, "unbounded": limits.unbounded}

    def _arguments(self, target: Target) -> tuple[Array, Array, Array]:
        """The three predictors and the root of what is averaged over, for each row.

        Then their derivatives in θ, as (arguments, θ, rows), and their covariance given θ.
        """
        rows = target.rows
        theta = self.centre
        layout = rows.layout
        known = (rows.slots >= 0).any()
        root = target.averaged_root(theta)
        count = 5 if root is None else 3 + len(root)
        values = np.zeros((count, len(rows)))
        given = np.zeros((count, count, len(rows)))
        slopes = np.zeros((count, layout.size, len(rows)))
        values[:3] = rows.predictors(theta, self._effects if known else None)
        slopes[layout.part_of, np.arange(layout.fixed)] = rows.x
        if known:
            parts = layout.effect_parts.max() + 1
            in_part = layout.effect_parts == np.arange(parts)[:, None]
            weights = in_part[..., None] * rows.z * (rows.slots >= 0)
            slopes[:parts] += np.einsum("pkn,akn->apn", self._effect_slopes[:, rows.slots], weights)
            given[:parts, :parts] = self._covariances(weights, rows.slots)
        if (fresh := target.fresh_root(theta)) is not None:
            given[:3, :3] += covariance_of(fresh)
        if root is not None:
            values[3:] = root
            steps = 1e-4 * layout.radius(theta) * (np.arange(layout.size) >= layout.fixed)
            slopes[3:] = differences(target.averaged_root, theta, steps).swapaxes(0, 1)  # type: ignore[arg-type]
        return values, slopes, given

    @np.errstate(all="ignore")
    def _predict(self, quantity: Quantity, target: Target, level: float) -> Columns:
        (values, slopes, given), trials = self._arguments(target), target.rows.trials
        used = np.flatnonzero(slopes.any(axis=(1, 2)) | np.einsum("aan->an", given).any(axis=1))
        if quantity.turns or quantity.kind == "count":
            whitened = self.root.T @ slopes[used]
            covariance = given.copy()
            covariance[np.ix_(used, used)] += np.einsum("apn,bpn->abn", whitened, whitened)
        if quantity.kind == "count":
            covariance[:3, :3] += covariance_of(values[3:])
            scenarios = normal_scenarios(quantity.family, trials, values[:3], covariance[:3, :3])
            return _new_counts(quantity, trials, *scenarios, level)
        at = partial(_value_at, quantity, trials)
        gradient, estimate = _line_gradient(quantity, trials, values, used), at(values)
        extra = np.einsum("an,abn,bn->n", gradient, given, gradient)
        by_theta = np.einsum("an,apn->pn", gradient[used], slopes[used])
        error, line = self.errors(by_theta, extra), quantity.to_line(estimate, trials)
        reach = t_quantile(level, self.reference.df(by_theta))
        ends = quantity.from_line(line + reach * np.outer([-1, 1], error), trials)
        if quantity.turns:
            ends = range_over(at, values, covariance.transpose(2, 0, 1), np.nan_to_num(reach))
            ends += 0 * error * reach
        near = quantity.from_line(line + 1e-5 * np.outer([-1, 1], error), trials)
        error = (near[1] - near[0]) / 2e-5
        if not self.solution.on_boundary:
            # What is certain, such as no success in no trials, is its own interval.
            ends, error = (
                np.where(np.isinf(line), estimate, ends),
                np.where(np.isinf(line), 0, error),
            )
        return {"estimate": estimate, "lower": ends[0], "upper": ends[1], "std_error": error}


@dataclass(frozen=True)
class DrawUncertainty:
    draws: Draws
    layout: Layout
    seed: int

    @property
    def centre(self) -> Array:
        return self.draws.weights @ self.draws.theta

    def scenarios(self, most: int) -> tuple[Array, Array]:
        even = self.draws.even
        if most >= len(even):
            return even.theta, even.effects
        chosen = np.linspace(0, len(even) - 1, most).astype(int)
        return even.theta[chosen], even.effects[chosen]

    def reaching(self, layout: Layout) -> "DrawUncertainty":
        """For rows in a layout that may have more levels."""
        if layout is self.layout:
            return self
        theta, effects = self.affordable(layout.effect_starts[-1])
        effects = widened_effects(self.layout, layout, theta, effects, task_rng(self.seed, 3))
        return replace(self, draws=Draws(theta, effects, 1), layout=layout)

    def affordable(self, cost: float) -> tuple[Array, Array]:
        """As many draws as a job with this cost for each can have."""
        return self.scenarios(max(int(budgets.PREDICTION_DRAWS / max(cost, 1)), _FEWEST_DRAWS))

    def drawn(self, averages: Averages) -> Array:
        return averages(self.affordable(averages.cost)[0])

    def of_effects(self, level: float) -> Columns:
        return from_draws(self.layout.effects_for_user(self.draws.even.effects), level)

    def predict(self, quantity: Quantity, target: Target, level: float, share: float) -> Columns:
        # A job of several blocks takes the fewest draws in each, so that equal rows agree.
        cost: float = len(target.rows) * quantity.cost(bool(target.averaged.any()))
        cost = cost if share == 1 else 10 * budgets.PREDICTION_DRAWS
        theta, effects = self.affordable(cost * (200 if quantity.kind == "count" else 0.2))
        # One set of new effects serves all rows, so that predictions along a covariate are smooth.
        noise = np.random.default_rng([self.seed, 2]).standard_normal((3, len(theta), 1))
        if quantity.kind == "count":
            noise = ndtri((noise.argsort(axis=1) + 0.5) / len(theta))

        def of_block(block: Target) -> Columns:
            trials, predictors = block.rows.trials, block.rows.predictors(theta, effects)
            root = block.averaged_root(theta)
            fresh = block.fresh_root(theta, with_averaged=quantity.kind == "count")
            moves = 0 if fresh is None else (root_matrix(fresh) * noise).sum(axis=1)
            if quantity.kind == "count":
                predictors += moves
                return _new_counts(
                    quantity, trials, predictors, np.full(len(theta), 1 / len(theta)), level
                )
            values = quantity(trials, predictors, root)
            estimate = values.mean(axis=0)
            if fresh is not None:
                values = quantity(trials, predictors + moves, root)
            values = np.sort(values.T, axis=1)
            low, high = tail_shares(level)
            lower, median, upper = np.quantile(values, (low, 0.5, high), axis=1)
            shortest = hpd(values, level).T
            return {
                "estimate": estimate,
                "lower": lower,
                "upper": upper,
                "std_error": values.std(axis=1, ddof=1),
                "median": median,
                "hpd_lower": shortest[0],
                "hpd_upper": shortest[1],
            }

        return _joined(in_threads(of_block, target.blocks(max(1, _BLOCK_CELLS // len(theta)))))


Uncertainty = PointUncertainty | DrawUncertainty


def uncertainty_of(fit: State, cluster: Cluster | None = None, df: Df = math.inf) -> Uncertainty:
    """By default, with the fit's own estimates and the normal."""
    given = checked_df(df)
    if isinstance(fit, Posterior):
        if cluster is not None:
            raise InputError(
                "cluster= is for the sandwich of a point fit. Draws take a random effect."
            )
        if given not in (None, math.inf):
            raise InputError("df= is for a point fit. Draws already allow for few groups.")
        return DrawUncertainty(fit.draws, fit.spec.problem.layout, fit.sampling.seed)

    def made() -> PointUncertainty:
        return PointUncertainty(
            fit.objective, fit.solution, reference_of(fit, None, cluster, df), fit.objective
        )

    return fit.remembered(("uncertainty", given), made) if cluster is None else made()
