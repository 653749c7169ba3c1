"""Totals of the mean over a grid's cells: a region's cases, or the abundance index of a fishery.

A mean is convex in its effects, so the sum at their estimates is too low. Each total is therefore
averaged over draws of the effects.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from zibayes.data.frames import as_frame, find_column, same_name
from zibayes.inference.reference import t_quantile
from zibayes.likelihood.integration.cavity import row_laws
from zibayes.likelihood.layout import Array
from zibayes.likelihood.rows import Rows
from zibayes.prediction.averages import Average, Averages
from zibayes.prediction.boundary import limits_note, limits_of_means
from zibayes.prediction.extension import pulled_back, widened_effects
from zibayes.prediction.gaps import gaps_by_part, gaps_of
from zibayes.prediction.intervals import from_draws
from zibayes.prediction.means import label_of
from zibayes.prediction.new_rows import NewRows, is_outside, outside_note, why_not_estimable
from zibayes.prediction.quantities import Quantity
from zibayes.prediction.targets import Target
from zibayes.prediction.uncertainty import DrawUncertainty, PointUncertainty, uncertainty_of
from zibayes.state import Optimum, State
from zibayes.state.specification import Specification
from zibayes.support.arguments import as_list, tail_shares
from zibayes.support.errors import InputError, listing, warn
from zibayes.support.parallel import in_threads, task_rng

_PAIRS = 200
_MOST_DRAWS = 1_000
_MOST_CELLS, _BLOCK_VALUES = 12_000, 400_000
_SLOPE_DRAWS, _STEP = 40, 1e-4
_NOTABLE = 0.15


class Cells(NamedTuple):
    """Some of one total's rows."""

    rows: Rows
    areas: Array


class Linear(NamedTuple):
    """A point fit's total, with its derivatives in θ and in the fit's effects.

    `variance` is what the effects leave it, given θ.
    """

    value: float
    by_theta: Array
    by_effect: Array
    variance: float


def _areas(frame: pd.DataFrame, area: object) -> Array:
    if isinstance(area, str):
        name = find_column(area, frame.columns)
        areas = pd.to_numeric(frame[name], errors="coerce").to_numpy(dtype=float)
        if (faulty := ~((areas >= 0) & (areas < np.inf))).any():
            raise InputError(
                f"Column {name!r} must hold areas from 0 up, but case {frame.index[faulty][0]} is "
                f"{frame[name][faulty].iloc[0]!r}. Correct it, or drop that cell."
            )
        return areas
    if isinstance(area, bool) or not isinstance(area, Real) or not 0 < float(area) < np.inf:
        raise InputError(f"area must be a number above 0 or a column's name, but it is {area!r}.")
    return np.full(len(frame), float(area))


def _at_each_level(spec: Specification, frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """A grid that lacks a column of `by` serves for every value that the fit saw."""
    lacking = [spec.column(one) for one in names if not any(same_name(one, str(c)) for c in frame)]
    if not lacking:
        return frame
    levels = spec.used[lacking].drop_duplicates().sort_values(lacking)
    found = frame.merge(levels, how="cross")
    return found.set_axis(frame.index.repeat(len(levels)))


@dataclass(frozen=True)
class Totals:
    """`members` are the positions in `frame` of each total's cells."""

    fit: State
    frame: pd.DataFrame
    areas: Array
    index: pd.Index
    members: list[Array]
    exposure: float | None

    @classmethod
    def of(
        cls,
        fit: State,
        grid: object,
        by: str | Sequence[str] | None,
        area: object,
        exposure: float | None,
    ) -> "Totals":
        names = [] if by is None else as_list(by)
        frame = fit.spec.used if grid is None else _at_each_level(fit.spec, as_frame(grid), names)
        if not len(frame):
            raise InputError("The grid has no rows.")
        names = [find_column(name, frame.columns) for name in names]
        index, members = pd.Index(["total"], name=""), [np.arange(len(frame))]
        if names:
            if (missing := frame[names].isna().any(axis=1)).any():
                raise InputError(
                    f"Case {frame.index[missing][0]} of the grid lacks {listing(names)}, so it "
                    "belongs to no total. Fill it in, or drop that cell."
                )
            groups = frame.reset_index(drop=True).groupby(names, observed=True)
            codes, index = groups.ngroup().to_numpy(), groups.size().index
            members = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        return cls(fit, frame, _areas(frame, area), index, members, exposure)

    @property
    def quantity(self) -> Quantity:
        return Quantity(self.fit.spec.family)

    def cells(self, number: int, doubts: set[str]) -> Iterator[Cells]:
        """`doubts` gains "lost" if the data cannot estimate a cell, and "outside" past a curve."""
        spec, own = self.fit.spec, self.members[number]
        new = NewRows.of(spec, self.frame.iloc[own], "known", "raise", self.exposure)
        done = np.zeros(len(own), dtype=bool)
        for design, rows in new.blocks(spec.family.base.needs_trials, _MOST_CELLS):
            done[design.rows] = True
            if gaps_of(
                self.quantity, gaps_by_part(design), rows.predictors(self.fit.centre)
            ).lost.any():
                doubts.add("lost")
            if is_outside(design, self.quantity.parts).any():
                doubts.add("outside")
            yield Cells(rows, self.areas[own[design.rows]])
        if not done.all():
            raise InputError(
                f"Case {new.frame.index[~done][0]} of the grid lacks a value that the model needs "
                f"({np.count_nonzero(~done):,} in all), so the total would be too low. Fill those "
                "cells in, or drop them."
            )

    def _sums(self, cells: Cells, theta: Array, effects: Array) -> Array:
        """For each row of effects. A group that the fit did not see is averaged over."""
        target, step = Target.of(cells.rows, "known"), max(_BLOCK_VALUES // len(cells.areas), 1)

        def of_block(low: int) -> Array:
            own, at = effects[low : low + step], theta[low : low + step]
            predictors = target.rows.predictors(at, own if own.size else None)
            return (
                self.quantity(target.rows.trials, predictors, target.fresh_root(at)) @ cells.areas
            )

        return np.concatenate(in_threads(of_block, range(0, len(effects), step)))

    def drawn(self, uncertainty: DrawUncertainty, cells: Iterator[Cells], number: int) -> Array:
        theta, effects = uncertainty.scenarios(_MOST_DRAWS)
        rng, total = task_rng(uncertainty.seed, number), np.zeros(len(theta))
        for one in cells:
            wider = widened_effects(uncertainty.layout, one.rows.layout, theta, effects, rng)
            total += self._sums(one, theta, wider)
        return total

    def _pulls(self, cells: Cells, theta: Array, effects: Array) -> Array:
        """The total's derivatives in each cell's predictors, averaged over draws."""
        target, quantity = Target.of(cells.rows, "known"), self.quantity
        predictors = target.rows.predictors(theta, effects if effects.size else None)
        pulls, root = np.zeros((len(predictors), len(cells.areas))), target.fresh_root(theta)
        for part in quantity.predictors:
            move = _STEP * (np.arange(len(predictors)) == part)[:, None, None]
            rise, fall = (
                quantity(target.rows.trials, predictors + one, root) for one in (move, -move)
            )
            pulls[part] = (rise - fall).mean(axis=0) * cells.areas / (2 * _STEP)
        return pulls

    @cached_property
    def _effects(self) -> tuple[Array, Array]:
        """For a point fit, their mean given θ, and draws around it."""
        assert isinstance(self.fit, Optimum)
        objective, theta = self.fit.objective, self.fit.centre
        if not objective.layout.blocks:
            return np.zeros(0), np.zeros((1, 0))
        mean = objective.effect_means(theta) + objective.effect_skew(theta)
        noise = task_rng(1, 0).standard_normal((_PAIRS, len(mean)))
        return mean, mean + objective.effect_deviations(theta, noise)

    def linear(self, uncertainty: PointUncertainty, cells: Iterator[Cells], number: int) -> Linear:
        layout, centre, rng = uncertainty.objective.layout, uncertainty.centre, task_rng(0, number)
        mean, known = self._effects
        thetas = np.tile(centre, (2 * len(known), 1))
        sums, by_theta, by_effect = np.zeros(len(thetas)), np.zeros(len(centre)), 0 * known[0]
        for one in cells:
            rows, reached = one.rows, uncertainty.reaching(one.rows)
            half = widened_effects(layout, rows.layout, thetas[::2], known, rng)
            middle = widened_effects(layout, rows.layout, centre[None], mean[None], None)
            # Each draw is followed by its mirror image, which removes most of their noise.
            effects = np.stack([half, 2 * middle - half], axis=1).reshape(
                len(thetas), half.shape[1]
            )
            own = self._sums(one, thetas, effects)
            few = slice(_SLOPE_DRAWS)
            pulls = self._pulls(one, thetas[few], effects[few]) * (
                own.mean() / (own[few].mean() or 1) or 1
            )
            sums, slopes = sums + own, np.zeros(half.shape[1])
            for part, z, slots in zip(layout.effect_parts, rows.z, rows.slots, strict=True):
                slopes += np.bincount(slots[slots >= 0], (pulls[part] * z)[slots >= 0], len(slopes))
            by_theta += rows.to_parameters(pulls).sum(axis=1)
            if layout.blocks:
                by_theta += reached.effect_slopes @ slopes
                by_effect = by_effect + pulled_back(layout, rows.layout, centre, slopes)
        variance = np.var(np.log(np.maximum(sums, 1e-300))) * sums.mean() ** 2
        return Linear(float(sums.mean()), by_theta, by_effect, float(variance))

    def held(self, uncertainty: PointUncertainty, number: int) -> list[Average]:
        """As a function of θ alone, with the effects at their estimates."""
        found = []
        for rows, areas in self.cells(number, set()):
            offsets = rows.offsets.copy()
            if len(rows.slots):
                rows.add_effects(offsets, uncertainty.reaching(rows).effects)
            found.append(
                Average.of(self.quantity, replace(rows, offsets=offsets), areas, "typical")
            )
        return found


@np.errstate(all="ignore")
def _of_point(
    found: Totals, uncertainty: PointUncertainty, linear: list[Linear], level: float
) -> pd.DataFrame:
    values, slopes, _, variances = (np.array(one) for one in zip(*linear, strict=True))
    errors, df = uncertainty.errors(slopes.T, variances), uncertainty.reference.df(slopes.T)
    lower, upper = values * np.exp(np.outer([-1, 1], t_quantile(level, df) * errors / values))
    columns = {
        "estimate": values,
        "std_error": errors,
        "lower": lower,
        "upper": upper,
        "df": df + 0 * values,
    }
    table = pd.DataFrame(columns, found.index)
    loose = np.flatnonzero(np.isnan(errors))
    if len(loose) and (boundary := uncertainty.boundary(found.quantity.parts)):
        averages = Averages(found.quantity, [found.held(uncertainty, int(j)) for j in loose])
        reach = t_quantile(level, uncertainty.profile_df)
        limits = limits_of_means(
            boundary, averages, errors[loose], np.zeros(len(loose), bool), reach
        )
        own = {name: one[loose] for name, one in columns.items()}
        limits.fill(own)
        table.iloc[loose] = pd.DataFrame(own).to_numpy()
        labels, valued = np.array(_labels(found.index[loose])), ~np.isnan(own["estimate"])
        unfinished = int(np.sum(valued & np.isnan(own["upper"])))
        table.attrs["limits"] = limits_note(
            "total", labels[valued], labels[~valued], unfinished, "ask for fewer"
        )
        warn(table.attrs["limits"])
    return table


@np.errstate(all="ignore")
def _level_warning(fit: State) -> list[str]:
    """Whether the fitted cases, each predicted from all the others, add up to what was seen.

    Between its places a field's variance adds to the mean, which is only as right as its normal
    tail is.
    """
    problem = fit.spec.problem
    if problem.family.is_censored or not any(block.geography for block in problem.layout.blocks):
        return []
    rows, joint = problem.rows, problem.joint.refined(fit.centre)[0]
    predictors, root = np.split(row_laws(joint, fit.centre), [problem.family.width])
    root = root if len(root) > 1 else np.array([root[0], 0 * root[0]])
    misses = Quantity(problem.family)(rows.trials, predictors, root) - rows.y
    ratio = 1 + rows.weights @ misses / (rows.weights @ rows.y)
    if not (
        abs(np.log(ratio)) > _NOTABLE
        and (rows.weights @ misses) ** 2 > 9 * rows.weights @ misses**2
    ):
        return []
    return [
        f"Predicted each from all the others, the fitted cases add up to {ratio:.2g} times "
        "what was "
        "seen, so the totals may be off by about that factor. Ratios between them suffer less. Add "
        "covariates that explain what varies over short distances."
    ]


def _labels(index: pd.Index) -> list[str]:
    return [repr(label_of(key if isinstance(key, tuple) else (key,))) for key in index]


def totals(found: Totals, level: float) -> tuple[pd.DataFrame, list[Linear]]:
    """The table, and for a point fit each total's derivatives."""
    tail_shares(level)
    spec, uncertainty = found.fit.spec, uncertainty_of(found.fit)
    doubts: list[set[str]] = [set() for _ in found.members]
    pieces = [(found.cells(number, own), number) for number, own in enumerate(doubts)]
    linear = []
    if isinstance(uncertainty, DrawUncertainty):
        drawn = np.transpose([found.drawn(uncertainty, *one) for one in pieces])
        table = pd.DataFrame(from_draws(drawn, level), found.index)
    else:
        linear = [found.linear(uncertainty, *one) for one in pieces]
        table = _of_point(found, uncertainty, linear, level)
    if (lost := np.array(["lost" in own for own in doubts])).any():
        table.iloc[lost] = np.nan
        reason = why_not_estimable(spec, found.quantity.parts)
        warn(
            "The data cannot estimate the total for "
            f"{listing(_labels(found.index[lost]), 6)}. {reason}"
        )
    if any("outside" in own for own in doubts):
        warn(outside_note("some cells"))
    warn(doubt := found.fit.remembered("level of totals", lambda: _level_warning(found.fit)))
    sizes = sorted({len(one) for one in found.members})
    cells = f"{sizes[0]:,}" + f" to {sizes[-1]:,}" * (len(sizes) > 1)
    averaged = ", averaged over the uncertainty of the effects" * bool(spec.problem.layout.blocks)
    table.attrs |= {
        "quantity": f"Total of {spec.designer.response}",
        "level": level,
        "note": f"The sum of mean times area over {cells} cells{averaged}."
        + "".join(f" {one}" for one in doubt),
    }
    return table, linear
