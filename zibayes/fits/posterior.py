"""A fit made of draws."""

from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from zibayes.bayes.draws import Draws
from zibayes.bayes.libraries import container
from zibayes.bayes.samplers import Sampling, sample_laplace, sample_nuts
from zibayes.bayes.whitening import whitened
from zibayes.diagnostics import findings
from zibayes.diagnostics.criteria import posterior_criteria
from zibayes.diagnostics.divergences import K_FOR_CPO, cutoffs, influence_columns
from zibayes.diagnostics.estimates import geweke
from zibayes.diagnostics.pointwise import Pointwise
from zibayes.diagnostics.uncertainty import DrawUncertainty
from zibayes.diagnostics.units import Units
from zibayes.errors import InputError, listing
from zibayes.fits.fit import Fit, warn
from zibayes.fits.specification import Specification
from zibayes.likelihood.layout import Array
from zibayes.likelihood.search import search
from zibayes.parallel import Workers

# Draws times cases, above which `idata` leaves out its two largest groups.
IDATA_CELLS = 20_000_000


def _sample(
    spec: Specification, method: str, sampling: Sampling, nodes: int | None, progress: bool | None
) -> Draws:
    if method == "laplace":
        objective, mode = search(spec.problem.objective(nodes).with_prior(spec.prior))
        if mode.on_boundary or not mode.converged:
            cause = findings.point_warnings(spec.problem, spec.reported, mode)
            raise InputError(
                "There is no finite mode to put a normal approximation at. Use the default "
                f"priors. {' '.join(cause)}"
            )
        return sample_laplace(objective, mode, sampling, progress)
    if flat := spec.prior.flat_terms:
        raise InputError(
            f"Flat priors ({listing(map(':'.join, flat), 3)}) make these posteriors improper, so "
            f"{method!r} cannot sample them. Use priors='default' or 'vague', or the method 'ml'."
        )
    density = whitened(spec.family, spec.problem.rows, spec.prior)
    if method == "nuts":
        return sample_nuts(density, sampling, progress)
    from zibayes.bayes.metropolis import sample_metropolis

    return sample_metropolis(density, sampling, progress)


class PosteriorFit(Fit):
    """Draws from the posterior, by "nuts", "metropolis" or "laplace"."""

    def __init__(
        self,
        spec: Specification,
        method: str,
        sampling: Sampling,
        nodes: int | None,
        progress: bool | None,
        draws: Draws | None = None,
    ) -> None:
        super().__init__(spec, method, progress)
        self._sampling, self._nodes = sampling, nodes
        self._draws = draws or _sample(spec, method, sampling, nodes, progress)
        self._estimates: dict[Any, dict[str, Array]] = {}
        self._refits: dict[tuple[Any, int], dict[str, float] | None] = {}
        reported, even = spec.reported, self._draws.even
        self._columns = reported.draw_columns(self._draws)
        if method == "metropolis":
            self._columns["geweke_z"] = geweke(even.by_chain(reported.link(even.theta)))
        self.warnings += findings.draw_warnings(reported, self._draws, self._columns)
        if spec.family.base.series_terms:
            typical = spec.problem.rows.predictors(even.theta.mean(0), even.effects.mean(0))
            self.warnings += findings.series_warnings(spec.problem, typical)

    @cached_property
    def _uncertainty(self) -> DrawUncertainty:
        return DrawUncertainty(self._draws, self._sampling.seed)

    def _run_details(self) -> dict[str, Any]:
        sampling, statistics = self._sampling, self._draws.statistics
        details = {"chains": sampling.chains, "draws": sampling.draws, "seed": sampling.seed}
        if self.method == "laplace":
            return details | {"nodes": self._nodes, "pareto_k": self._draws.pareto_k}
        details["tune"] = sampling.tune
        if self.method == "metropolis":
            return details | {"acceptance_rate": float(statistics["acceptance_rate"].mean())}
        return details | {
            "target_accept": float(statistics["target_accept"].flat[0]),
            "divergences": int(statistics["diverging"].sum()),
        }

    def _refitted(self, spec: Specification) -> Self:
        return type(self)(spec, self.method, self._sampling, self._nodes, self._progress)

    def summary(self) -> pd.DataFrame:
        """Posterior means and sds with 95% HPD intervals, medians, ESS and R-hat."""
        return self._spec.reported.table(self._columns)

    def _pointwise(self, units: Units, key: Any) -> tuple[Pointwise, dict[str, Array]]:
        spec, groups = self._spec, self._spec.problem.layout.groups
        if len(groups) > 1 and units.labels.name in groups:
            raise InputError(
                f"A new group of {units.labels.name!r} needs its effects integrated out, which is "
                f"possible with one grouping factor only, and the model has {listing(groups)}. "
                "Leave by= out, or refit without the group: fit.without(level, by=...)."
            )
        pointwise = Pointwise(spec.problem, spec.prior, self._draws, units, self._sampling.seed)
        if key not in self._estimates:
            self._estimates[key] = pointwise.estimates(self._progress)
        return pointwise, self._estimates[key]

    def criteria(self, by: str | None = None) -> pd.Series:
        """LPML and PSIS-LOO (higher is better); DIC, EAIC, EBIC and WAIC (lower is better).

        They judge the prediction of a new row, or with `by` of a whole new level of that column.
        `attrs` says which, and counts the units whose Pareto k is above 0.7.
        """
        problem, units = self._spec.problem, self._spec.units(by)
        pointwise, estimates = self._pointwise(units, by)
        values = posterior_criteria(
            estimates, units.copies, problem.count, pointwise.at_mean(), problem.layout.size
        )
        predicts = "a new row" if by is None else f"a new level of {units.labels.name}"
        if problem.layout.blocks and units.groups is None:
            predicts += " of a known group" if by is None else ", in known groups"
        criteria = pd.Series(values)
        unstable = int(units.copies @ (estimates["pareto_k"] > K_FOR_CPO))
        criteria.attrs = {"predicts": predicts, "high_pareto_k": unstable}
        return criteria

    def _influence(
        self, units: Units, key: Any, exact: bool | None, coin: float, executor: Any
    ) -> pd.DataFrame:
        cutoffs(coin)
        pointwise, first = self._pointwise(units, key)
        chosen = pointwise.to_refit(first, exact).tolist()
        fresh = [unit for unit in chosen if (key, unit) not in self._refits]
        results = pointwise.refits(fresh, Workers(executor, self._progress))
        self._refits.update(zip(((key, unit) for unit in fresh), results, strict=True))
        estimates = {name: values.copy() for name, values in first.items()}
        refitted = np.zeros(len(units), dtype=bool)
        for unit in chosen:
            for name, value in (self._refits[key, unit] or {}).items():
                estimates[name][unit], refitted[unit] = value, True
        if exact and (failed := len(chosen) - refitted.sum()):
            warn(
                [f"{failed} refits had many divergences and were not used. Use tighter priors."], 4
            )
        return units.table(influence_columns(estimates, refitted, coin))

    @cached_property
    def idata(self) -> Any:
        """ArviZ's container. Above 20 million draws × cases, see `to_idata`."""
        return self.to_idata(len(self._draws) * self._spec.problem.count <= IDATA_CELLS)

    def to_idata(self, pointwise: bool = True) -> Any:
        """A new container, with or without the log-likelihood and posterior predictive groups."""
        from zibayes.bayes.idata import case_groups, core_groups, prior_group

        spec, problem, draws = self._spec, self._spec.problem, self._draws
        groups = core_groups(spec.names, draws) | {
            "log_prior": prior_group(spec.names, spec.prior, draws)
        }
        if pointwise:
            groups |= case_groups(
                spec.family,
                spec.names,
                problem.rows,
                problem.row_of_case,
                draws,
                self._sampling.seed,
            )
        return container(groups)

    def prior_sensitivity(self) -> pd.DataFrame:
        """How far each estimate moves as the prior or the likelihood is raised to a power.

        This is ArviZ's power scaling (Kallioinen et al., 2023). Values above 0.05 are notable.
        """
        from zibayes.diagnostics.sensitivity import power_scaling

        spec, theta = self._spec, self._draws.even.theta
        if len(spec.prior.flat_terms) == spec.problem.layout.size:
            raise InputError("The priors are flat, so there is no prior to be sensitive to.")
        pointwise = Pointwise(spec.problem, spec.prior, self._draws, spec.units(None), 0)
        log_prior = np.array([spec.prior.log_densities(one)[0].sum() for one in theta])
        values = spec.reported.link(theta)
        return spec.reported.table(power_scaling(values, log_prior, pointwise.totals()))
