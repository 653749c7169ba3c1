"""Simulation studies: how an estimator behaves on counts drawn from known parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zibayes.likelihood.covariance import from_correlations
from zibayes.likelihood.layout import Array
from zibayes.likelihood.objective import Objective
from zibayes.likelihood.rows import Rows
from zibayes.likelihood.search import search
from zibayes.state.reported import Reported
from zibayes.support.errors import InputError, listing, suggestion
from zibayes.support.parallel import Workers, task_rng

# By part: values in the order of its terms, or by term. Or a summary's column of estimates.
Truth = Mapping[str, ArrayLike | Mapping[str, float]] | pd.Series


def _flattened(truth: Truth, reported: Reported) -> dict[tuple[str, str], float]:
    if isinstance(truth, pd.Series):
        unestimated = {*reported.all_labels} - {*reported.labels}
        return {k: v for k, v in truth.items() if k not in unestimated}  # type: ignore[misc]
    if not isinstance(truth, Mapping):
        raise InputError(
            "The true values must be a dict such as {'count': [1, 0.5], 'dispersion': {'phi': 2}}, "
            "or the column 'estimate' of a summary."
        )
    values: dict[tuple[str, str], float] = {}
    for part, given in truth.items():
        if not isinstance(given, Mapping):
            terms = [term for owner, term in reported.layout.labels if owner == part]
            if np.size(given) != len(terms):
                raise InputError(
                    f"The {part} part needs {len(terms)} true values ({listing(terms)}), but it "
                    f"got {np.size(given)}."
                )
            given = dict(zip(terms, np.ravel(given), strict=True))
        values |= {(part, term): value for term, value in given.items()}
    return values


@np.errstate(all="ignore")
def true_theta(truth: Truth, reported: Reported) -> Array:
    """From values named and scaled as in a summary."""
    layout, link = reported.layout, np.full(reported.layout.size, np.nan)
    for label, value in _flattened(truth, reported).items():
        if label not in reported.labels:
            names = [":".join(one) for one in reported.labels]
            name = ":".join(map(str, label))
            raise InputError(f"The model has no parameter {name!r}. {suggestion(name, names)}")
        row = reported.labels.index(label)
        scale = reported.scales[row]
        link[reported.sources[row]] = value if scale is None else scale.link(np.array(value, float))
    if np.isfinite(link).all():
        link = from_correlations(layout, link)
    if absent := [":".join(layout.labels[j]) for j in np.flatnonzero(~np.isfinite(link))]:
        raise InputError(f"Give a true value inside its range for {listing(absent)}.")
    return link


@dataclass(frozen=True)
class Study:
    objective: Objective
    reported: Reported
    theta: Array
    seed: int
    level: float

    @cached_property
    def _each_copy(self) -> Rows:
        return self.objective.rows.each_copy()

    def replicate(self, number: int) -> tuple[Array, bool, bool]:
        rows = self._each_copy.simulated(
            self.objective.family, self.theta, task_rng(self.seed, number)
        )
        objective, solution = search(replace(self.objective, rows=rows))
        columns = self.reported.profiled_columns(objective, solution, self.level)
        values = np.array([columns[name] for name in ("estimate", "std_error", "lower", "upper")])
        return values, solution.converged, solution.on_boundary

    def run(self, replications: int, workers: Workers) -> pd.DataFrame:
        outcomes = workers.run("Simulating", Study.replicate, self, range(replications))
        values, converged, on_boundary = map(np.array, zip(*outcomes, strict=True))
        truth = self.reported.natural(self.reported.link(self.theta))
        estimate, error, lower, upper = values[converged].transpose(1, 0, 2)
        # A parameter's figures use the fits in which it is not on a boundary.
        regular = ~np.isnan(error)
        inside = pd.DataFrame(np.where(regular, estimate, np.nan))
        covered = pd.DataFrame(np.where(regular, (lower <= truth) & (truth <= upper), np.nan))
        columns = {
            "true": truth,
            "median": pd.DataFrame(estimate).quantile(0.5, interpolation="nearest"),
            "average": inside.mean(),
            "sd": inside.std(),
            "bias": inside.mean() - truth,
            "rmse": np.sqrt(((inside - truth) ** 2).mean()),
            "coverage": covered.mean(),
            "boundary": (~regular).sum(axis=0),
            "infinite": np.isinf(estimate).sum(axis=0),
            "failed": np.full(len(truth), (~converged).sum()),
        }
        table = self.reported.table({name: np.asarray(one) for name, one in columns.items()})
        table.attrs = {
            "replications": replications,
            "boundary": int((converged & on_boundary).sum()),
        }
        return table
