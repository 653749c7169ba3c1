"""The numbers behind a report, each computed once, and within a bound for large data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from zibayes.diagnostics.checks import residuals
from zibayes.diagnostics.influence import measures
from zibayes.diagnostics.influence.impact import changed_conclusions
from zibayes.errors import InputError
from zibayes.inference import estimates
from zibayes.plots.predictions import covariates
from zibayes.prediction import effects
from zibayes.state import Optimum, Posterior, State

# Each refit of draws is a run of the sampler, so past this many distinct rows they are on request.
_MOST_ROWS_FOR_REFITS = 5_000
# Smoothing the draws' weights takes about a millisecond for each row.
MOST_ROWS_FOR_DIVERGENCES = 20_000
# An envelope has a point for each copy of a weighted row.
MOST_COPIES = 500_000
_MOST_MEANS = 60_000_000
_MOST_REMOVED = 5


@dataclass(frozen=True)
class Removal:
    """The fit without the most influential cases. `table` is None if it failed."""

    labels: list
    table: pd.DataFrame | None
    warnings: list[str]


@dataclass(frozen=True)
class Evidence:
    fit: State
    by: str | None
    exact: bool | None
    stands_in: bool = False

    @property
    def sampled(self) -> bool:
        return isinstance(self.fit, Posterior)

    @cached_property
    def usable(self) -> bool:
        """A point short of its maximum means nothing, while poor draws are only provisional."""
        return self.sampled or self.fit.converged

    @cached_property
    def provisional(self) -> list[str]:
        """A caveat for every finding that rests on doubtful draws."""
        if self.fit.converged:
            return []
        return ["This is provisional, because the draws did not pass their checks."]

    @cached_property
    def summary(self) -> pd.DataFrame:
        return estimates.summary(self.fit)

    @cached_property
    def frequencies(self) -> pd.DataFrame:
        return residuals.frequencies(self.fit)

    @cached_property
    def envelope(self) -> pd.DataFrame | None:
        return residuals.envelope(self.fit) if self.fit.spec.problem.count <= MOST_COPIES else None

    @cached_property
    def marginal_effects(self) -> pd.DataFrame | None:
        spec = self.fit.spec
        contrasts = sum(len(spec.designer.levels.get(name, [0])) for name in covariates(spec))
        work = contrasts * len(spec.problem.design.y)
        work *= 1000 if self.sampled else 2 * spec.problem.layout.size
        work *= (20 if spec.problem.layout.blocks else 1) * (
            10 if spec.family.base.has_series else 1
        )
        if not 0 < work <= _MOST_MEANS:
            return None
        try:
            return effects.marginal_effects(self.fit)
        except InputError:
            # A changed covariate can leave a term's domain, as in log(a - b).
            return None

    @cached_property
    def of_cases(self) -> "Evidence":
        """What judges influence: for draws of very many rows, the posterior mode."""
        spec = self.fit.spec
        large = self.sampled and len(spec.problem.rows) > MOST_ROWS_FOR_DIVERGENCES
        asked = self.by is not None or self.exact is not None
        if not large or asked or len(spec.problem.layout.groups) > 1:
            return self
        mode = Optimum.find(spec, "map", None, progress=self.fit.progress)
        return Evidence(mode, None, None, stands_in=True) if mode.converged else self

    @property
    def skips_refits(self) -> bool:
        large = len(self.fit.spec.problem.rows) > _MOST_ROWS_FOR_REFITS
        return self.exact is None and self.sampled and (large or bool(self.provisional))

    @cached_property
    def influence(self) -> pd.DataFrame:
        return measures.influence(self.fit, self.by, False if self.skips_refits else self.exact)

    @property
    def measure(self) -> str:
        return "kl" if self.sampled else "cook"

    @cached_property
    def ranking(self) -> np.ndarray:
        """Positions in the table of influence: the influential first, then by size."""
        table = self.influence
        return np.lexsort((-table[self.measure].to_numpy(), ~table["influential"].to_numpy()))

    @cached_property
    def removal(self) -> Removal | None:
        spec, table = self.fit.spec, self.influence
        most = min(_MOST_REMOVED, max(len(table) // 10, 1), table["influential"].sum())
        if not most:
            return None
        chosen = self.ranking[:most]
        labels = table.index[chosen].tolist()
        if self.by is None:
            # By position, since a label may belong to several cases.
            copies = np.bincount(chosen, minlength=len(table)).astype(float)
        else:
            copies = spec.copies_of(labels, self.by)
        try:
            refit = self.fit.refitted(spec.without(copies))
        except InputError as error:
            return Removal(labels, None, [str(error)])
        if not (self.sampled or refit.converged):
            return Removal(labels, None, ["The refit did not converge."])
        changes = changed_conclusions(self.summary, {"": estimates.summary(refit)})
        fresh = [one for one in refit.warnings if one not in self.fit.warnings]
        return Removal(labels, changes.droplevel("without"), fresh)
