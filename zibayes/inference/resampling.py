"""The jackknife and the bootstrap. A sample on a boundary is counted, and is not hidden."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtrit

from zibayes.inference.refitting import LeaveOut
from zibayes.likelihood.layout import Array
from zibayes.likelihood.objective import Objective
from zibayes.likelihood.rows import Rows
from zibayes.likelihood.search import refit
from zibayes.likelihood.solution import Solution
from zibayes.state import Optimum
from zibayes.state.reported import Reported
from zibayes.state.units import Units
from zibayes.support.arguments import LEVEL, normal_quantile, tail_shares
from zibayes.support.errors import warn
from zibayes.support.parallel import Workers, task_rng

# A refit's reported values, and whether it converged and whether it lies on a boundary.
Outcome = tuple[Array, bool, bool]


@dataclass(frozen=True)
class Resampling:
    """What `bootstrap` and `jackknife` return.

    Attributes
    ----------
    title : str
        What was resampled.
    table : DataFrame
        By part and term: `estimate`, `std_error`, `lower`, `upper`, `bias`, and the number of
        refits with that parameter on a `boundary`.
    replicates : DataFrame
        A row for each refit. A diverging estimate is ±inf, and a failed refit NaN.
    boundary, failed : int
        Numbers of refits.

    Examples
    --------
    >>> data = zb.load_dataset("articles")
    >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
    >>> fit.bootstrap(100, seed=1).failed
    0
    """

    title: str
    table: pd.DataFrame
    replicates: pd.DataFrame
    boundary: int
    failed: int

    def __repr__(self) -> str:
        return (
            f"{self.title}: {self.boundary:,} on a boundary, {self.failed:,} failed\n"
            + self.table.to_string(float_format="{:.4g}".format)
        )


@dataclass(frozen=True)
class Resampler:
    objective: Objective
    solution: Solution
    units: Units
    reported: Reported
    seed: int = 0
    level: float = LEVEL
    allows_priors: bool = True
    connected: bool = False

    @classmethod
    def of(
        cls,
        fit: Optimum,
        by: str | None,
        seed: int = 0,
        level: float = LEVEL,
        parametric: bool = False,
    ) -> "Resampler":
        fit.require_converged()
        tail_shares(level)
        if parametric:
            fit.spec.require_independence("The parametric bootstrap", "Leave parametric out")
        units = fit.spec.units(None) if parametric else fit.spec.independent_units(by)
        reported = fit.spec.reported
        connected = bool(reported.layout.blocks) and not fit.spec.problem.row_groups.any()
        settings = seed, level, not fit.spec.surveyed, connected
        return cls(fit.objective, fit.solution, units, reported, *settings)

    @cached_property
    def _each_copy(self) -> Rows:
        return self.objective.rows.each_copy()

    @cached_property
    def _deletion(self) -> LeaveOut:
        return LeaveOut(self.objective, self.solution, self.units)

    def _outcome(self, solution: Solution) -> Outcome:
        link = self.reported.limits(solution)[0]
        return (
            link if solution.converged else link * np.nan,
            solution.converged,
            solution.on_boundary,
        )

    def leave_out(self, unit: int) -> Outcome:
        return self._outcome(self._deletion.solve(unit))

    def redraw(self, number: int) -> Outcome:
        copies = self.units.copies
        counts = task_rng(self.seed, number).multinomial(int(copies.sum()), copies / copies.sum())
        return self._outcome(
            refit(self.units.resampled(self.objective, counts * 1.0), self.solution)
        )

    def simulate(self, number: int) -> Outcome:
        objective, rng = self.objective, task_rng(self.seed, number)
        rows = self._each_copy.simulated(objective.family, self.solution.theta, rng)
        return self._outcome(refit(replace(objective, rows=rows), self.solution))

    def _result(
        self, title: str, columns: dict[str, Array], outcomes: list[Outcome], weights: Array
    ) -> Resampling:
        link, converged, on_boundary = map(np.array, zip(*outcomes, strict=True))
        columns["boundary"] = ((weights * converged) @ ~np.isfinite(link)).astype(int)
        boundary, failed = int(weights @ (converged & on_boundary)), int(weights @ ~converged)
        if boundary or failed:
            message = (
                f"{title}: {boundary:,} lie on a boundary and {failed:,} failed. The table's "
                "column 'boundary' shows which estimates that makes unstable. Drop or merge those "
                "terms"
                + (", or keep them finite by the method 'map'." if self.allows_priors else ".")
            )
            warn([message])
        return Resampling(
            title,
            self.reported.padded(self.reported.table(columns)),
            pd.DataFrame(self.reported.natural(link), columns=self.reported.index),
            boundary,
            failed,
        )

    @np.errstate(all="ignore")
    def jackknife(self, workers: Workers) -> Resampling:
        """The mean of the pseudo-values n θ − (n − 1) θ₍ᵢ₎, with its t interval."""
        present = self.units.present
        outcomes = workers.run("Jackknife", Resampler.leave_out, self, present.tolist())
        copies, full = self.units.copies[present], self.reported.values(self.solution)
        count = copies.sum()
        left_out = self.reported.natural(np.array([link for link, _, _ in outcomes]))
        mean = copies @ left_out / count
        error = np.sqrt(copies @ np.square(left_out - mean) * (count - 1) / count)
        bias = np.where(np.isfinite(error), (count - 1) * (mean - full), np.nan)
        reach = stdtrit(count - 1, tail_shares(self.level)[1]) * error
        columns = {
            "estimate": full - bias,
            "std_error": error,
            "lower": full - bias - reach,
            "upper": full - bias + reach,
            "bias": bias,
        }
        result = self._result(f"Jackknife of {count:,.0f} refits", columns, outcomes, copies)
        replicates = result.replicates.iloc[np.searchsorted(present, self.units.of_label)]
        return replace(result, replicates=replicates.set_axis(self.units.labels))

    def _acceleration(self) -> Array:
        """From the empirical influence values, which stay finite where a deletion diverges."""
        solution, copies = self.solution, self.units.copies
        scores = solution.root.T @ self.units.scores(self.objective, solution.theta)
        values = self.reported.jacobian(solution.theta) @ solution.root @ scores
        values -= (values @ copies / copies.sum())[:, None]
        return np.nan_to_num(values**3 @ copies / (6 * (values**2 @ copies) ** 1.5))

    @np.errstate(all="ignore")
    def bootstrap(self, samples: int, parametric: bool, workers: Workers) -> Resampling:
        """BCa intervals (Efron, 1987), or percentile ones for the parametric bootstrap.

        Infinite estimates keep their place in the order, so an end may be infinite. The bias and
        the standard error are of the finite ones.
        """
        task = Resampler.simulate if parametric else Resampler.redraw
        outcomes = workers.run("Bootstrap", task, self, range(samples))
        link, full = (
            np.array([one for one, _, _ in outcomes]),
            self.reported.limits(self.solution)[0],
        )
        ends = np.full((2, len(full)), np.nan)
        acceleration = np.zeros(len(full)) if parametric else self._acceleration()
        for j in np.flatnonzero(np.isfinite(full) & ~np.isnan(link).all(axis=0)):
            ordered = np.sort(link[~np.isnan(link[:, j]), j])
            z = normal_quantile(self.level) * np.array([-1, 1])
            if not parametric:
                below = (np.sum(ordered < full[j]) + np.sum(ordered <= full[j]) + 1) / 2
                shift = ndtri(below / (len(ordered) + 1))
                z = shift + (shift + z) / np.maximum(1 - acceleration[j] * (shift + z), 1e-9)
            ranks = np.rint(ndtr(z) * (len(ordered) + 1)).astype(int) - 1
            ends[:, j] = ordered[np.clip(ranks, 0, len(ordered) - 1)]
        ends, estimate = self.reported.natural(ends), self.reported.natural(full)
        finite = np.ma.masked_invalid(self.reported.natural(link))
        columns = {
            "estimate": estimate,
            "std_error": np.where(
                np.isfinite(full), finite.std(axis=0, ddof=1).filled(np.nan), np.nan
            ),
            "lower": ends.min(axis=0),
            "upper": ends.max(axis=0),
            "bias": np.where(
                np.isfinite(full), finite.mean(axis=0).filled(np.nan) - estimate, np.nan
            ),
        }
        kind = "Parametric bootstrap" if parametric else "Bootstrap with BCa intervals"
        kind += " (the rows fall into no independent groups)" * self.connected
        return self._result(f"{kind}, {samples:,} samples", columns, outcomes, np.ones(samples))
