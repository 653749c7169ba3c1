"""The numbers behind a report, each computed once, and within a bound for large data."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from zibayes.diagnostics.budget import series_cost
from zibayes.diagnostics.checks.alternatives import alternatives
from zibayes.diagnostics.checks.battery import MOST_CASES, battery_of, clear_failures
from zibayes.diagnostics.criteria.judging import criteria
from zibayes.diagnostics.influence import measures
from zibayes.diagnostics.influence.impact import changed_conclusions
from zibayes.diagnostics.influence.leading import ranking, standing_out
from zibayes.diagnostics.verdict.judgement import Verdict, verdict
from zibayes.diagnostics.verdict.trials import MOST_ROWS_FOR_FAMILIES
from zibayes.inference import estimates
from zibayes.inference.reference import Df, reference_of
from zibayes.inference.terms import anova
from zibayes.plots.maps import axes_of
from zibayes.plots.predictions import covariates
from zibayes.prediction import effects
from zibayes.prediction.curves import TermValues, shown_terms, term_values
from zibayes.prediction.surfaces import spatial_terms
from zibayes.report.comparisons import Comparison, comparisons
from zibayes.report.parts import Parts
from zibayes.state import Optimum, Posterior, State
from zibayes.support import budgets
from zibayes.support.arguments import LEVEL
from zibayes.support.errors import FitWarning, InputError, listing
from zibayes.support.text import plain_label

# Each refit of draws is a run of the sampler, so past this many distinct rows they are on request.
_MOST_ROWS_FOR_REFITS = 5_000
_MOST_FACTORS = 3
_MOST_MEANS = 200_000_000
_MOST_REMOVED = 5
_MOST_TERMS = 12
# The gradients that one factor's influence and one refit take.
_GRADIENTS_FOR_GROUPS, _GRADIENTS_IN_A_REFIT = 200, 30


@contextmanager
def _said_on_the_page() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        yield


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
    df: Df = "auto"
    parts: Parts = field(default_factory=Parts)

    def plain(self, term: str) -> str:
        return plain_label(term, self.fit.spec.designer.columns.values())

    def affords(self, gradients: int) -> bool:
        """Work that was asked for by name has no budget."""
        if not isinstance(self.fit, Optimum) or self.exact:
            return True
        return (
            self.fit.objective.effort * series_cost(self.fit.spec) * gradients
            <= budgets.REPORT_PART
        )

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
        return estimates.summary(self.fit, level=self.level, df=self.df if self.usable else None)

    @property
    def df_note(self) -> str:
        """How the intervals allow for few groups or clusters, if they do."""
        return self.summary.attrs.get("note", "") if "df" in self.summary else ""

    @cached_property
    def terms(self) -> dict[str, TermValues]:
        """The smooths and the series."""
        found = [*shown_terms(self.fit.spec.problem.layout).items()] if self.usable else []
        if rest := [name for name, _ in found[_MOST_TERMS:]]:
            self.parts.cut(f"These terms are not shown: {listing(rest)}. See zb.plot_terms().")
        return {name: term_values(self.fit, one, self.level) for name, one in found[:_MOST_TERMS]}

    @cached_property
    def smooth_tests(self) -> pd.DataFrame | None:
        curves = self.fit.spec.problem.layout.curves
        if not (curves and isinstance(self.fit, Optimum) and self.usable):
            return None
        with _said_on_the_page():
            table = anova(self.fit, "wald", reference_of(self.fit, None, None, self.df))
        return table[table.index.isin([(one.part, one.name) for one in curves])].iloc[:, :3]

    @cached_property
    def grouping_factors(self) -> list[str]:
        """Those of the random effects. Places, and the times of a lone series, are no groups."""
        run = self.fit.run
        return [
            name
            for name in run["groups"]
            if name not in (*run.get("times", ()), *run.get("spatial", ()))
        ]

    @cached_property
    def space(self) -> list[str] | None:
        """The coordinates of a model with a spatial term, if all its cases have some."""
        spec = self.fit.spec
        names = axes_of(self.fit, spec.used, None) if spatial_terms(spec.problem.layout) else None
        return (
            names
            if names
            and np.isfinite(spec.used[names].to_numpy(dtype=float)).all()
            and len(spec.used[names].drop_duplicates()) > 5
            else None
        )

    @cached_property
    def checks(self) -> pd.DataFrame | None:
        if not (self.usable and self.parts.begin("checks")):
            return None
        if (count := self.fit.spec.problem.count) > MOST_CASES:
            self.parts.cut(
                f"The checks, but for that of outliers, use a random {MOST_CASES:,} of the "
                f"{count:,} cases."
            )
        return battery_of(self.fit, 0).table(space=self.space)

    @cached_property
    def misfit(self) -> bool:
        return self.checks is not None and not clear_failures(self.checks).empty

    @cached_property
    def alternatives(self) -> pd.DataFrame | None:
        spec = self.fit.spec
        if not self.misfit or spec.uses_sandwich or not self.parts.begin("alternatives"):
            return None
        if len(spec.problem.rows) > MOST_ROWS_FOR_FAMILIES:
            self.parts.cut("No other family was fitted to so many rows. See fit.alternatives().")
            return None
        try:
            with _said_on_the_page():
                table = alternatives(self.fit)
        except InputError:
            return None
        if slow := table.attrs["left_out"].get("too slow"):
            self.parts.cut(
                f"These families would take too long, and were not fitted: {listing(slow, 30)}. "
                "fit.alternatives('all') fits them."
            )
        return table

    @cached_property
    def verdict(self) -> Verdict | None:
        """It rests on the checks, the other families and influence, and goes with any of them."""
        if self.fit.converged and {"checks", "alternatives", "influence"} & {*self.parts.skipped}:
            return None
        # The report shows the other families, so the verdict can share their fits.
        _ = self.alternatives
        return verdict(self.fit, self.space if self.fit.converged else None)

    @cached_property
    def comparisons(self) -> list[Comparison]:
        if not (self.usable and self.parts.begin("means")):
            return []
        with _said_on_the_page():
            found = comparisons(self.fit, self.level, self.df)
        compared = {one.name for one in found}
        if rest := [name for name in covariates(self.fit.spec) if name not in compared]:
            self.parts.cut(f"There are no means by {listing(rest)}. See fit.means().")
        return found

    @cached_property
    def marginal_effects(self) -> pd.DataFrame | None:
        spec = self.fit.spec
        contrasts = sum(len(spec.designer.levels.get(name, [0])) for name in covariates(spec))
        work = contrasts * len(spec.problem.design.y)
        work *= 500 if self.sampled else 2 * spec.problem.layout.size
        work *= (12 if spec.problem.layout.blocks else 1) * (
            10 if spec.family.base.has_series else 1
        )
        if not (work and self.parts.begin("marginal_effects")):
            return None
        if work > _MOST_MEANS:
            self.parts.cut("The marginal effects would take too long. See fit.marginal_effects().")
            return None
        try:
            with _said_on_the_page():
                return effects.marginal_effects(self.fit, self.level)
        except InputError:
            # A changed covariate can leave a term's domain, as in log(a - b).
            return None

    @cached_property
    def criteria(self) -> pd.Series | None:
        if self.fit.spec.surveyed or not self.parts.begin("criteria"):
            return None
        if self.sampled and self._many_rows:
            self.parts.cut("The criteria of draws would take too long. See fit.criteria().")
            return None
        with _said_on_the_page():
            return criteria(self.fit, self.by)

    @property
    def _many_rows(self) -> bool:
        large = len(self.fit.spec.problem.rows) > budgets.ROWS_FOR_DIVERGENCES
        return large and self.by is None and self.exact is None

    @cached_property
    def _at_mode(self) -> "Evidence":
        if not self.sampled:
            return self
        try:
            mode = Optimum.find(self.fit.spec, "map", None, progress=self.fit.progress)
        except InputError:
            return self
        return (
            replace(self, fit=mode, by=None, exact=None, stands_in=True) if mode.converged else self
        )

    @cached_property
    def of_cases(self) -> "Evidence":
        """What judges influence: for draws of very many rows, the posterior mode."""
        return self._at_mode if self._many_rows else self

    @cached_property
    def judges(self) -> list["Evidence"]:
        """For what was asked; and unless that was a column, for the clusters and groups too."""
        if not self.parts.begin("influence"):
            return []
        spec = self.fit.spec
        groups = dict.fromkeys([*filter(None, [spec.cluster]), *self.grouping_factors])
        names = [name for name in groups if len(spec.levels(name)[1]) > 2]
        names = names if self.by is None and self.usable else []
        most = _MOST_FACTORS if names and self._at_mode.affords(_GRADIENTS_FOR_GROUPS) else 0
        if names[most:]:
            self.parts.cut(
                f"The influence of the levels of {listing(names[most:])} was not measured. See "
                "fit.influence(by=)."
            )
        # Draws would need a run of the sampler for most groups. So the mode stands in for them,
        # and where there is none, those runs are on request.
        exact = None if self.exact else self.exact
        if self.exact is None and names and self._at_mode.sampled:
            exact = False
        return [
            self.of_cases,
            *(replace(self._at_mode, by=name, exact=exact) for name in names[:most]),
        ]

    @property
    def skips_refits(self) -> bool:
        large = len(self.fit.spec.problem.rows) > _MOST_ROWS_FOR_REFITS
        too_slow = self.sampled and (large or bool(self.provisional))
        return self.exact is None and (too_slow or "refits" in self.parts.skipped)

    @property
    def refits_each(self) -> bool | None:
        """The value of `exact` with which influence is measured."""
        return False if self.skips_refits else self.exact

    @cached_property
    def influence(self) -> pd.DataFrame:
        with _said_on_the_page() if self.fit.spec.cluster else nullcontext():
            return measures.influence(self.fit, self.by, self.refits_each)

    @cached_property
    def removal(self) -> Removal | None:
        spec, table = self.fit.spec, self.influence
        # Where nothing stands out, a refit is worth its time only if that is short.
        wanted = standing_out(table).sum() or (not self.sampled and table["influential"].any())
        if not (most := min(_MOST_REMOVED, max(len(table) // 10, 1), int(wanted))):
            return None
        if not self.parts.begin("refits"):
            return None
        if not self.affords(_GRADIENTS_IN_A_REFIT):
            self.parts.cut("A refit without the influential would take too long. See fit.impact().")
            return None
        chosen = ranking(table)[:most]
        labels = table.index[chosen].tolist()
        if self.by is None:
            # By position, since a label may belong to several cases.
            copies = np.bincount(chosen, minlength=len(table)).astype(float)
        else:
            copies = spec.copies_of(labels, self.by)
        try:
            refit = measures.refitted_briefly(self.fit, copies)
        except InputError as error:
            return Removal(labels, None, [str(error)])
        if not (self.sampled or refit.converged):
            return Removal(labels, None, ["The refit did not converge."])
        with _said_on_the_page():
            changes = changed_conclusions(self.summary, {"": replace(self, fit=refit).summary})
        fresh = [one for one in refit.warnings if one not in self.fit.warnings]
        return Removal(labels, changes.droplevel("without"), fresh)
