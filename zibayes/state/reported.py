"""The quantities that a summary reports, as functions of θ."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from zibayes.bayes.chains import effective_size, hpd, r_hat
from zibayes.bayes.draws import Draws
from zibayes.data.formulas.terms import INTERCEPT
from zibayes.families import Family
from zibayes.families.base import Scalar
from zibayes.likelihood.covariance import with_correlations
from zibayes.likelihood.layout import RANDOM, SHAPE, Array, Layout
from zibayes.likelihood.objective import Objective, differences
from zibayes.likelihood.problem import Problem
from zibayes.likelihood.profile import sd_interval
from zibayes.likelihood.solution import Solution
from zibayes.support.arguments import LEVEL, normal_quantile
from zibayes.terms.parameters import Scale

# On a flat direction, a standardised value this large is on its way to infinity.
_DIVERGED = 5.0


def term_index(labels: list[tuple[str, str]]) -> pd.MultiIndex:
    return _term_index(tuple(labels)).copy()


@lru_cache(maxsize=64)
def _term_index(labels: tuple[tuple[str, str], ...]) -> pd.MultiIndex:
    # Levels in order of appearance keep the codes sorted, so that slicing by part is quiet.
    levels = [list(dict.fromkeys(label[i] for label in labels)) for i in range(2)]
    codes = [[level.index(label[i]) for label in labels] for i, level in enumerate(levels)]
    return pd.MultiIndex(levels, codes, names=["part", "term"], verify_integrity=False)


@dataclass(frozen=True)
class _Dispersion(Scale):
    """φ, which lies above a `floor`; or with the `sign` -1, its inverse."""

    floor: float
    sign: int
    role = "dispersion"

    def natural(self, link: Any, library: Any = np) -> Any:
        return self.floor + library.exp(self.sign * link)

    def link(self, value: Array) -> Array:
        return self.sign * np.log(value - self.floor)

    def slope(self, link: Array) -> Array:
        return np.exp(self.sign * link)


@dataclass(frozen=True)
class _OfScalar(Scale):
    scalar: Scalar
    role = SHAPE

    def natural(self, link: Any, library: Any = np) -> Any:
        return self.scalar.natural(link, library)

    def link(self, value: Array) -> Array:
        return self.scalar.predictor(value)


@dataclass(frozen=True)
class Reported:
    """Each row shows the parameter at `sources`, on its scale: None for a coefficient.

    A curve's coefficients and sds have no rows. A summary shows its degrees of freedom instead.
    """

    family: Family
    layout: Layout
    labels: list[tuple[str, str]]
    sources: Array
    scales: list[Scale | None]
    # The labels with those of the columns that the data cannot estimate, in their places.
    all_labels: list[tuple[str, str]]

    @classmethod
    def of(cls, problem: Problem) -> "Reported":
        layout = problem.layout
        base = problem.family.base
        plain = np.setdiff1d(np.arange(layout.bounds[3]), layout.curve_coefficients)
        rows: list[tuple[tuple[str, str], int, Scale | None]]
        rows = [(layout.labels[place], place, None) for place in plain]
        dispersion = problem.design.parts.get("dispersion")
        constant = layout.labels[slice(*layout.bounds[2:4])] == [("dispersion", INTERCEPT)]
        if dispersion and constant and not dispersion.offset.any():
            scales = {"phi": _Dispersion(base.phi_floor, 1), "alpha": _Dispersion(0.0, -1)}
            names = ["phi", "alpha"] if base.reports_alpha else ["phi"]
            rows += [(("dispersion", name), layout.bounds[2], scales[name]) for name in names]
        for place in range(layout.bounds[3], layout.fixed):
            scalar = base.scalars[layout.part_of[place] - 3]
            rows.append((("dispersion", scalar.name), place, _OfScalar(scalar)))
        for place in range(layout.fixed, layout.size - len(layout.smoothing)):
            rows.append(
                (layout.labels[place], place, layout.parameters[place - layout.fixed].scale)
            )
        labels = [label for label, _, _ in rows]
        written = [
            (part, column)
            for part, one in problem.design.parts.items()
            for column in (one.aliasing or one).columns
        ]
        sources = np.array([place for _, place, _ in rows], dtype=int)
        everything = written + labels[len(plain) :]
        return cls(problem.family, layout, labels, sources, [row[2] for row in rows], everything)

    @property
    def edf_labels(self) -> list[tuple[str, str]]:
        return [(RANDOM, curve.edf_name) for curve in self.layout.curves]

    @cached_property
    def roles(self) -> Array:
        return np.array(
            [scale.role if scale else "coefficient" for scale in self.scales], dtype=str
        )

    @cached_property
    def index(self) -> pd.MultiIndex:
        return term_index(self.labels)

    @property
    def is_coefficient(self) -> Array:
        return self.roles == "coefficient"

    def link(self, theta: Array) -> Array:
        return with_correlations(self.layout, theta)[..., self.sources]

    @np.errstate(over="ignore")
    def natural(self, link: Array) -> Array:
        values = link.copy()
        for row, scale in enumerate(self.scales):
            if scale is not None:
                values[..., row] = scale.natural(link[..., row])
        return values

    def jacobian(self, theta: Array) -> Array:
        """Of the link-scale values in θ."""
        jacobian = self.layout.transform[self.sources]
        if any(block.width > 2 or block.centring for block in self.layout.blocks):
            slopes = differences(self.link, theta, np.full(len(theta), 1e-6)).T
            random = self.sources >= self.layout.fixed
            jacobian[random] = slopes[random]
        return jacobian

    def limits(self, solution: Solution) -> tuple[Array, Array]:
        """Link-scale estimates, and which are on a boundary: ±inf if they diverge, else NaN."""
        link = self.link(solution.theta)
        if not solution.on_boundary:
            return link, np.zeros(len(link), dtype=bool)
        layout = self.layout
        loose = solution.undetermined(self.jacobian(solution.theta))
        size = (link - layout.shift[self.sources]) * np.where(
            self.sources < layout.fixed,
            np.maximum(layout.scales[self.sources], 0.5 * self._step),
            1,
        )
        limit = np.where(np.abs(size) > _DIVERGED, np.copysign(np.inf, link), np.nan)
        # The likelihood is flat in the log of a small sd long before that diverges.
        limit[(self.roles == "sd") & (size < -_DIVERGED / 2)] = -np.inf
        for block in layout.blocks:
            # An intercept far from the data, as in the year 0, magnifies sds that have vanished.
            own = layout.sd_places[block.span]
            if solution.theta[own].max() < -_DIVERGED / 2:
                limit[(self.roles == "sd") & np.isin(self.sources, own)] = -np.inf
            # An effect that does not vary has no correlation.
            vanished = np.isin(own, self.sources[loose & np.isneginf(limit)])
            for place, pair in enumerate(block.pairs, block.start + block.width):
                if vanished[list(pair)].any():
                    limit[self.sources == place], loose[self.sources == place] = np.nan, True
            if vanished.all():
                idle = np.isin(self.sources, np.r_[block.precision_places])
                limit[idle] = np.nan
                loose |= idle
        if self.lost_count_part(solution):
            limit[self.sources < layout.bounds[1]] = np.nan
            of_count = layout.sd_places[layout.effect_parts == 0]
            limit[np.isin(self.sources, of_count)] = np.nan
        return np.where(loose, limit, link), loose

    @property
    def _step(self) -> Array:
        """1 for an indicator column, whose sd understates its effect when it is rarely 1."""
        means, scales = self.layout.means[self.sources], self.layout.scales[self.sources]
        return np.isclose(means * (1 - means), scales**2)

    def lost_count_part(self, solution: Solution) -> bool:
        """Whether the fit is at COM-Poisson's geometric limit."""
        limits, span = self.family.base.limits, self.layout.parts.get("dispersion")
        if not (limits and limits[0].loses_count_part and span):
            return False
        return bool(self.layout.constant[span] @ solution.theta[span] < -2 * _DIVERGED)

    def values(self, solution: Solution) -> Array:
        return self.natural(self.limits(solution)[0])

    @np.errstate(all="ignore")
    def point_columns(
        self, solution: Solution, root: Array, level: float = LEVEL
    ) -> dict[str, Array]:
        """Wald intervals are made on the link scale, so that they respect each range."""
        (link, loose), jacobian = self.limits(solution), self.jacobian(solution.theta)
        error = np.linalg.norm(jacobian @ root, axis=1)
        # A sandwich has no spread for what one cluster alone determines.
        least = 1e-5 * np.linalg.norm(jacobian @ solution.root, axis=1)
        error[loose | (error < least)] = np.nan
        ends = self.natural(link + normal_quantile(level) * np.outer([-1, 1], error))
        estimate = self.natural(link)
        slopes = [
            scale.slope(x) if scale else 1 for scale, x in zip(self.scales, link, strict=True)
        ]
        z = np.where(self.is_coefficient, link / error, np.nan)
        return {
            "estimate": estimate,
            "std_error": error * slopes,
            "lower": ends.min(axis=0),
            "upper": ends.max(axis=0),
            "z": z,
            "p_value": 2 * ndtr(-np.abs(z)),
        }

    def profiled_rows(self, columns: dict[str, Array]) -> Array:
        known = np.isfinite(columns["std_error"]) | (columns["estimate"] == 0)
        return np.flatnonzero((self.roles == "sd") & known)

    def profiled_columns(
        self, objective: Objective, solution: Solution, level: float = LEVEL
    ) -> dict[str, Array]:
        """With the observed information, and profile-likelihood intervals for the sds."""
        columns = self.point_columns(solution, solution.root, level)
        if solution.converged:
            for row in self.profiled_rows(columns):
                if objective.maximised.is_dear and columns["estimate"][row]:
                    continue
                ends = sd_interval(objective, solution, self.sources[row], normal_quantile(level))
                columns["lower"][row], columns["upper"][row] = ends
        return columns

    def padded(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table indexed like a summary, with an empty row for what has no estimate."""
        if aliased := [one for one in self.all_labels if one not in {*self.labels}]:
            table = table.reindex(term_index([*self.all_labels, *table.index[len(self.labels) :]]))
            table.attrs["aliased"] = aliased
        return table

    def table(self, columns: dict[str, Array]) -> pd.DataFrame:
        """The columns may go on with a row for each curve."""
        longer = len(next(iter(columns.values()))) > len(self.labels)
        index = term_index(self.labels + self.edf_labels * longer)
        return pd.DataFrame(columns, index=index)


@np.errstate(all="ignore")
def draw_columns(draws: Draws, values: Array) -> dict[str, Array]:
    """From `values` as (equally weighted draws, quantities)."""
    lower, upper = hpd(values.T, LEVEL).T
    columns = {
        "estimate": values.mean(axis=0),
        "std_error": values.std(axis=0, ddof=1),
        "lower": lower,
        "upper": upper,
        "median": np.median(values, axis=0),
    }
    if draws.log_weights is not None:
        effective = np.full(len(lower), 1 / np.square(draws.weights).sum())
        return columns | {
            "ess_bulk": effective,
            "ess_tail": effective * np.nan,
            "r_hat": effective * np.nan,
        }
    chains = draws.by_chain(values)
    return columns | {
        "ess_bulk": effective_size(chains, "bulk"),
        "ess_tail": effective_size(chains, "tail"),
        "r_hat": r_hat(chains),
    }


def geweke(chains: Array) -> Array:
    """Geweke's z of the first tenth against the last half, pooled over (..., chain, draw)."""
    length = chains.shape[-1]
    means, variances = [], []
    for window in (chains[..., : max(length // 10, 4)], chains[..., length // 2 :]):
        means.append(window.mean(axis=(-2, -1)))
        variances.append(window.var(axis=(-2, -1)) / effective_size(window, "mean"))
    return (means[0] - means[1]) / np.sqrt(variances[0] + variances[1])
