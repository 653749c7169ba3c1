"""Intervals for anything that depends on a point fit's parameters, by the delta method."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from zibayes.inference.hypotheses import null_space
from zibayes.inference.reference import Reference, t_quantile
from zibayes.likelihood.frozen import Frozen
from zibayes.likelihood.integration.rowwise import covariance_of
from zibayes.likelihood.layout import Array
from zibayes.likelihood.objective import Covariances, Objective, differences
from zibayes.likelihood.rows import Rows
from zibayes.likelihood.solution import Solution
from zibayes.prediction.averages import Average, Averages
from zibayes.prediction.boundary import Boundary, limits_of, sides_of
from zibayes.prediction.extension import widened_effects, widened_rows
from zibayes.prediction.intervals import Columns, joined, new_counts, wald
from zibayes.prediction.limits import normal_scenarios
from zibayes.prediction.quantities import Quantity
from zibayes.prediction.ranges import range_over
from zibayes.prediction.targets import Target

_BLOCK_SLOPES = 500_000


def _value_at(quantity: Quantity, trials: Array, arguments: Array) -> Array:
    """From the predictors, and the root of what is averaged over, whose sds come first."""
    predictors, root = np.split(arguments, [quantity.family.width])
    return quantity(trials, predictors, np.concatenate([np.abs(root[:3]), root[3:]]))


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

    Rows that it has `reached` may have more levels than the objective. It then builds on its `own`.
    """

    objective: Objective
    optimum: Solution
    reference: Reference
    reached: Rows | None = None
    own: "PointUncertainty | None" = None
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

    def reaching(self, rows: Rows) -> "PointUncertainty":
        """For rows whose layout may have more levels."""
        if rows.layout is self.objective.layout:
            return self
        return replace(self, reached=rows, own=self.own or self)

    def _widened(self, theta: Array, effects: Array) -> Array:
        if self.reached is None:
            return effects
        layouts = self.objective.layout, self.reached.layout
        return widened_effects(*layouts, theta[None], effects[None], None)[0]

    @cached_property
    def _ready(self) -> Objective:
        """With any further levels, and near its mode."""
        if self.reached is None:
            return self.objective
        wider = self.objective.over(widened_rows(self.objective.rows, self.reached))
        modes = self.objective.saved().get("effect_modes")
        near = {} if modes is None else {"effect_modes": self._widened(self.centre, modes)}
        return wider.restored(near).refined(self.centre)[0]

    @cached_property
    def effects(self) -> Array:
        if self.own is None:
            return self.objective.effect_means(self.centre)
        return self._widened(self.centre, self.own.effects)

    @cached_property
    def effect_slopes(self) -> Array:
        """How the predicted effects move with θ."""
        centre, steps, own = self.centre, self.objective.steps(self.centre), self.own
        if own is None and isinstance(self.objective, Frozen):
            return self.objective.slopes
        if own is None:
            at_centre = self.effects if self.objective.is_dear else None
            return differences(self.objective.effect_means, centre, steps, at_centre)
        return differences(
            lambda at: self._widened(at, own.effects + (at - centre) @ own.effect_slopes),
            centre,
            steps,
        )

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
        return self.centre[None], self.effects[None]

    def drawn_effects(self, thetas: Array, rng: np.random.Generator) -> Array:
        """From their normal approximation, given each row of θ."""
        if not self.objective.layout.blocks:
            return np.zeros((len(thetas), 0))
        if self.own is not None and self.reached is not None:
            # Like all else here, the further effects are linear in θ and in the noise.
            layouts = self.objective.layout, self.reached.layout
            moves = thetas - self.centre
            given = self.own.drawn_effects(thetas, rng) - moves @ self.own.effect_slopes
            centres = np.tile(self.centre, (len(thetas), 1))
            return widened_effects(*layouts, centres, given, rng) + moves @ self.effect_slopes
        noise = rng.standard_normal((len(thetas), len(self.effects)))
        means = self.effects + (thetas - self.centre) @ self.effect_slopes
        return means + self.objective.effect_deviations(self.centre, noise)

    def predictor_law(self, target: Target) -> tuple[Array, Array]:
        """The means and covariances of the predictors, as the latent terms alone leave them.

        A curve's penalised coefficients are latent too, and vary given the other parameters.
        """
        layout = self.objective.layout
        values, slopes, covariance = self._arguments(target, with_slopes=bool(layout.curves))
        covariance = covariance[:3, :3] + covariance_of(values[layout.width :])
        if layout.curves:
            root = self.solution.root
            own = root @ null_space(np.delete(root, layout.penalised, axis=0))
            moves = own.T @ slopes[:3]
            covariance += np.einsum("apn,bpn->abn", moves, moves)
        return values[: layout.width], covariance

    def boundary(self, parts: tuple[str, ...]) -> Boundary | None:
        if isinstance(self.objective, Frozen):
            return None
        if parts not in self._boundaries:
            root = self.root if self.solution is self.optimum else self.optimum.root
            self._boundaries[parts] = Boundary.of(self.objective, self.optimum, root, parts)
        return self._boundaries[parts]

    def of_effects(self, level: float) -> Columns:
        layout, given_theta = self.objective.layout, []
        for block in layout.blocks:
            slots = np.full((len(layout.sd_places), len(block.levels)), -1)
            slots[block.span] = layout.block_effects(block, np.arange(len(self.effects)))
            loadings = layout.user_effects[block.span, :, None] * block.level_sds + 0 * slots
            given_theta.append(np.einsum("aan->an", self._covariances(loadings, slots)).ravel())
        by_theta = layout.effects_for_user(self.root.T @ self.effect_slopes)
        variance = np.square(by_theta).sum(axis=0) + np.concatenate(given_theta)
        return wald(layout.effects_for_user(self.effects), np.sqrt(variance), level)

    def predict(self, quantity: Quantity, target: Target, level: float, share: float) -> Columns:
        """The target is this `share` of the job. On a boundary, the column `side` marks limits."""
        size = 2_000 if quantity.turns or quantity.kind == "count" else 20_000
        size = min(size, max(_BLOCK_SLOPES // len(self.centre), 1))
        columns = joined([self._predict(quantity, block, level) for block in target.blocks(size)])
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
            target.rows.add_effects(offsets, self.effects)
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
            values[: len(offsets)] = held.take(places).rows.predictors(boundary.inner)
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

    def _arguments(self, target: Target, with_slopes: bool = True) -> tuple[Array, Array, Array]:
        """The predictors and the root of what is averaged over, for each row.

        Then their derivatives in θ, as (arguments, θ, rows), and their covariance given θ.
        """
        rows = target.rows
        theta = self.centre
        layout = rows.layout
        known = (rows.slots >= 0).any()
        root = target.averaged_root(theta)
        count = layout.width + (2 if root is None else len(root))
        values = np.zeros((count, len(rows)))
        given = np.zeros((count, count, len(rows)))
        slopes = np.zeros((count, layout.size, len(rows)))
        values[: layout.width] = rows.predictors(theta, self.effects if known else None)
        slopes[layout.part_of, np.arange(layout.fixed)] = rows.x
        if known:
            parts = layout.effect_parts.max() + 1
            in_part = layout.effect_parts == np.arange(parts)[:, None]
            weights = in_part[..., None] * rows.z * (rows.slots >= 0)
            if with_slopes:
                moves = self.effect_slopes[:, rows.slots]
                slopes[:parts] += np.einsum("pkn,akn->apn", moves, weights)
            given[:parts, :parts] = self._covariances(weights, rows.slots)
        if (fresh := target.fresh_root(theta)) is not None:
            given[:3, :3] += covariance_of(fresh)
        if root is not None:
            values[layout.width :] = root
            steps = 1e-4 * layout.radius(theta) * (np.arange(layout.size) >= layout.fixed)
            slopes[layout.width :] = differences(target.averaged_root, theta, steps).swapaxes(0, 1)  # type: ignore[arg-type]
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
            family, own = quantity.family, slice(quantity.family.width)
            covariance[:3, :3] += covariance_of(values[own.stop :])
            scenarios = normal_scenarios(family, trials, values[own], covariance[own, own])
            return new_counts(quantity, trials, *scenarios, level)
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
