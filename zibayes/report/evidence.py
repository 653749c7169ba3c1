"""The numbers behind a report, each computed once, and within a bound for large data."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from zibayes.arguments import LEVEL
from zibayes.diagnostics.checks.alternatives import alternatives
from zibayes.diagnostics.checks.battery import SIZE, battery_of
from zibayes.diagnostics.influence import measures
from zibayes.diagnostics.influence.impact import changed_conclusions
from zibayes.diagnostics.influence.leading import ranking, standing_out
from zibayes.errors import InputError
from zibayes.inference import estimates
from zibayes.plots.predictions import covariates
from zibayes.prediction import effects
from zibayes.report.comparisons import Comparison, comparisons
from zibayes.state import Optimum, Posterior, State

# Each refit of draws is a run of the sampler, so past this many distinct rows they are on request.
_MOST_ROWS_FOR_REFITS = 5_000
MOST_ROWS_FOR_DIVERGENCES = 20_000
# About twenty families are fitted.
_MOST_ROWS_FOR_ALTERNATIVES = 20_000
_MOST_FACTORS = 3
_MOST_MEANS = 200_000_000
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
    level: float = LEVEL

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
        return estimates.summary(self.fit, level=self.level)

    @cached_property
    def checks(self) -> pd.DataFrame:
        return battery_of(self.fit, 0).table()

    @cached_property
    def misfit(self) -> bool:
        """With an allowance for the number of checks."""
        return self.usable and bool(
            self.checks["p_value"][~self.checks["passed"]].min() < SIZE / len(self.checks)
        )

    @cached_property
    def alternatives(self) -> pd.DataFrame | None:
        spec = self.fit.spec
        small = len(spec.problem.rows) <= _MOST_ROWS_FOR_ALTERNATIVES
        if not (self.misfit and small and spec.designer.sampling_weights is None):
            return None
        try:
            return alternatives(self.fit)
        except InputError:
            return None

    @cached_property
    def comparisons(self) -> list[Comparison]:
        return comparisons(self.fit, self.level) if self.usable else []

    @cached_property
    def marginal_effects(self) -> pd.DataFrame | None:
        spec = self.fit.spec
        contrasts = sum(len(spec.designer.levels.get(name, [0])) for name in covariates(spec))
        work = contrasts * len(spec.problem.design.y)
        work *= 500 if self.sampled else 2 * spec.problem.layout.size
        work *= (12 if spec.problem.layout.blocks else 1) * (
            10 if spec.family.base.has_series else 1
        )
        if not 0 < work <= _MOST_MEANS:
            return None
        try:
            return effects.marginal_effects(self.fit, self.level)
        except InputError:
            # A changed covariate can leave a term's domain, as in log(a - b).
            return None

    @cached_property
    def _at_mode(self) -> "Evidence":
        if not self.sampled:
            return self
        try:
            mode = Optimum.find(self.fit.spec, "map", None, progress=self.fit.progress)
        except InputError:
            return self
        return Evidence(mode, None, None, True, self.level) if mode.converged else self

    @cached_property
    def of_cases(self) -> "Evidence":
        """What judges influence: for draws of very many rows, the posterior mode."""
        large = len(self.fit.spec.problem.rows) > MOST_ROWS_FOR_DIVERGENCES
        return self._at_mode if large and self.by is None and self.exact is None else self

    @cached_property
    def judges(self) -> list["Evidence"]:
        """For what was asked; and unless that was a column, for each grouping factor too."""
        groups = self.fit.spec.problem.layout.groups if self.by is None and self.usable else []
        names = [name for name in groups if len(self.fit.spec.levels(name)[1]) > 2]
        # Draws would need a run of the sampler for most groups. So the mode stands in for them,
        # and where there is none, those runs are on request.
        exact = None if self.exact else self.exact
        if self.exact is None and names and self._at_mode.sampled:
            exact = False
        return [
            self.of_cases,
            *(replace(self._at_mode, by=name, exact=exact) for name in names[:_MOST_FACTORS]),
        ]

    @property
    def skips_refits(self) -> bool:
        large = len(self.fit.spec.problem.rows) > _MOST_ROWS_FOR_REFITS
        return self.exact is None and self.sampled and (large or bool(self.provisional))

    @cached_property
    def influence(self) -> pd.DataFrame:
        return measures.influence(self.fit, self.by, False if self.skips_refits else self.exact)

    @cached_property
    def removal(self) -> Removal | None:
        spec, table = self.fit.spec, self.influence
        # Where nothing stands out, a refit is worth its time only if that is short.
        wanted = standing_out(table).sum() or (not self.sampled and table["influential"].any())
        if not (most := min(_MOST_REMOVED, max(len(table) // 10, 1), int(wanted))):
            return None
        chosen = ranking(table)[:most]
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
        changes = changed_conclusions(
            self.summary, {"": estimates.summary(refit, level=self.level)}
        )
        fresh = [one for one in refit.warnings if one not in self.fit.warnings]
        return Removal(labels, changes.droplevel("without"), fresh)
