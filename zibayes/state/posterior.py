"""A specification with draws from its posterior."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from zibayes.bayes.draws import Draws
from zibayes.bayes.nested_laplace import sample_nested
from zibayes.bayes.samplers import Sampling, sample_laplace, sample_nuts
from zibayes.bayes.whitening import whitened
from zibayes.likelihood.integration.accuracy import laplace_accuracy
from zibayes.likelihood.layout import Array
from zibayes.likelihood.objective import Objective
from zibayes.likelihood.search import search
from zibayes.likelihood.solution import Solution
from zibayes.likelihood.spikes import on_spike
from zibayes.state.details import Details
from zibayes.state.findings import draw_warnings, point_warnings, series_warnings, standard_shifts
from zibayes.state.fitted import Fitted
from zibayes.state.optimum import objective_of
from zibayes.state.reported import draw_columns, geweke
from zibayes.state.specification import Specification
from zibayes.support.errors import InputError, listing


def _nested(
    spec: Specification,
    objective: Objective,
    mode: Solution,
    sampling: Sampling,
    progress: bool | None,
) -> Draws:
    """With how far the effects' own skewness may shift the estimates, in their sds."""
    joint = spec.problem.joint.restored(objective.saved())
    draws = sample_nested(joint, spec.prior, mode, sampling, progress)
    move = laplace_accuracy(joint, mode.theta, mode.root).move
    shift = np.abs(standard_shifts(spec.reported, mode, move)[1]).max()
    shifts = {"laplace_shift": np.full((sampling.chains, sampling.draws), shift)}
    return replace(draws, statistics=draws.statistics | shifts)


def _sample(
    spec: Specification, method: str, sampling: Sampling, nodes: int | None, progress: bool | None
) -> Draws:
    spec.require_likelihood(f"The method {method!r}")
    if method == "laplace":
        objective, mode = search(
            objective_of(spec, "map", nodes).with_prior(spec.prior), start=spec.start
        )
        spec.prior.require_smooth_at(mode.theta)
        if mode.maximised.on_boundary or not mode.converged:
            cause = point_warnings(spec.problem, spec.reported, objective.maximised, mode)
            remedy = "Use the default priors. " * (not on_spike(objective.maximised, mode))
            raise InputError(
                "There is no finite mode to put a normal approximation at. "
                f"{remedy}{' '.join(cause)}"
            )
        if any(block.geography for block in spec.problem.layout.blocks):
            return _nested(spec, objective, mode, sampling, progress)
        return sample_laplace(objective, mode, sampling, progress)
    if flat := spec.prior.flat_terms:
        raise InputError(
            f"Flat priors ({listing(map(':'.join, flat), 3)}) make these posteriors improper, so "
            f"{method!r} cannot sample them. Use priors='default' or 'vague', or the method 'ml'."
        )
    density = whitened(spec.family, spec.problem.rows, spec.prior, spec.start and spec.start.theta)
    if method == "nuts":
        return sample_nuts(density, sampling, progress)
    from zibayes.bayes.metropolis import sample_metropolis

    return sample_metropolis(density, sampling, progress)


@dataclass(frozen=True, eq=False)
class Posterior(Fitted):
    sampling: Sampling
    draws: Draws

    @classmethod
    def sample(
        cls,
        spec: Specification,
        method: str,
        nodes: int | None,
        sampling: Sampling,
        progress: bool | None,
    ) -> Self:
        draws = _sample(spec, method, sampling, nodes, progress)
        return cls(spec, method, nodes, sampling, draws, progress=progress)

    def refitted(self, spec: Specification) -> Self:
        return self.sample(spec, self.method, self.nodes, self.sampling, self.progress)

    @property
    def centre(self) -> Array:
        return self.draws.even.theta.mean(axis=0)

    @cached_property
    def values(self) -> Array:
        """For each equally weighted draw, those of the summary's rows."""
        reported = self.spec.reported
        theta = self.draws.even.theta
        values = reported.natural(reported.link(theta))
        return np.hstack([values, self.smoothness.edf(theta)]) if reported.edf_labels else values

    @cached_property
    def columns(self) -> dict[str, Array]:
        """The summary's columns, by which the draws are also judged."""
        columns = draw_columns(self.draws, self.values)
        if self.method == "metropolis":
            even = self.draws.even
            link = self.spec.reported.link(even.theta)
            link = np.hstack([link, self.values[:, link.shape[1] :]])
            columns["geweke_z"] = geweke(even.by_chain(link))
        return columns

    @cached_property
    def _doubts(self) -> list[str]:
        reported = self.spec.reported
        return draw_warnings(reported.labels + reported.edf_labels, self.draws, self.columns)

    @property
    def converged(self) -> bool:
        return not self._doubts

    def _estimate(self) -> Array:
        return self.centre

    def _findings(self) -> list[str]:
        problem, even = self.spec.problem, self.draws.even
        if not problem.family.base.series_terms:
            return self._doubts
        typical = problem.rows.predictors(even.theta.mean(0), even.effects.mean(0))
        return self._doubts + series_warnings(problem, typical)

    def _method_details(self) -> Details:
        sampling, statistics = self.sampling, self.draws.statistics
        details = {"chains": sampling.chains, "draws": sampling.draws, "seed": sampling.seed}
        if self.method == "laplace":
            return details | {"nodes": self.nodes, "pareto_k": self.draws.pareto_k}
        details["tune"] = sampling.tune
        if sampling.thin > 1:
            details["thin"] = sampling.thin
        if self.method == "metropolis":
            return details | {"acceptance_rate": float(statistics["acceptance_rate"].mean())}
        return details | {
            "target_accept": float(statistics["target_accept"].flat[0]),
            "divergences": int(statistics["diverging"].sum()),
        }
