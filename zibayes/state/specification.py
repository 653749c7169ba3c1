"""Everything that defines a model on its data, shared by the model and its fits."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from zibayes.bayes.foreign_priors import as_plain_data
from zibayes.bayes.naming import Names
from zibayes.bayes.prior_density import Prior
from zibayes.bayes.prior_text import describe_law
from zibayes.bayes.priors import Priors, centres_slopes, priors_within, resolve_priors
from zibayes.data.collinearity import dependences
from zibayes.data.formulas import names_by_use
from zibayes.data.formulas.categories import level_label
from zibayes.data.formulas.shorthand import written_out
from zibayes.data.frames import find_column, same_name
from zibayes.data.graphs import graph_names
from zibayes.data.spelled import settled
from zibayes.data.structures import checked_structures
from zibayes.design.designer import Designer
from zibayes.families import Family
from zibayes.likelihood.layout import Array
from zibayes.likelihood.newton import Start
from zibayes.likelihood.problem import Problem
from zibayes.state.clusters import (
    Cluster,
    cluster_name,
    few_clusters,
    joined_columns,
    repeated_labels,
)
from zibayes.state.reported import Reported
from zibayes.state.suitability import check_responses, check_sampling, check_settings, doubts
from zibayes.state.survey import Strata, Survey
from zibayes.state.units import Units
from zibayes.support.arguments import FEW_CLUSTERS, as_list
from zibayes.support.errors import InputError, listing, suggestion, warn


def _number_test(formulas: dict[str, str], columns: dict[str, str | None]) -> Callable[[str], bool]:
    """Whether the model takes a column as numbers. Any other may serve as groups later."""
    uses = [names_by_use(text) for text in formulas.values()]
    numbers = {name for one, _ in uses for name in one}
    numbers |= {str(name) for name in columns.values() if name}

    def is_number(column: str) -> bool:
        found = any(same_name(column, name) for name in numbers)
        if found and any(same_name(column, name) for _, labels in uses for name in labels):
            raise InputError(
                f"Column {column!r} writes one number in several ways, and the model takes it both "
                "as numbers and as labels. Write it alike, or copy it to a second column."
            )
        return found

    return is_number


def _checked_prior(priors: Priors, problem: Problem) -> Prior | None:
    if isinstance(priors, str) and priors == "default":
        return None
    return resolve_priors(priors, problem.family, problem.design, problem.layout)


@dataclass(frozen=True)
class Specification:
    """`left_out` counts copies of cases that were removed after the model was built.

    `cluster` names the sets of rows that are independent, as a column or as "a:b". `start` is
    known to lie near the estimates.
    """

    frame: pd.DataFrame
    designer: Designer
    problem: Problem
    priors: Priors
    # None for the default, which is made when needed: maximum likelihood has no use for it.
    known_prior: Prior | None
    left_out: int = 0
    cluster: str | None = None
    survey: Survey | None = None
    start: Start | None = None
    # For a fit without its data, what those said of `outer_groups`.
    nesting: dict[str, list[str]] | None = None

    @classmethod
    def build(
        cls,
        frame: pd.DataFrame,
        family: Family,
        formulas: dict[str, str],
        priors: Priors,
        cluster: Cluster | None = None,
        structures: object = None,
        strata: Cluster | None = None,
        fpc: str | None = None,
        subset: str | None = None,
        *,
        any_response: bool = False,
        **columns: str | None,
    ) -> "Specification":
        """With `any_response` the response only holds a place, and has no say in the design."""
        for part, text in formulas.items():
            if not isinstance(text, str):
                raise InputError(f"The {part} formula must be text, but it is {text!r}.")
        formulas, columns = written_out(formulas, columns, frame.columns.tolist())
        check_settings(family, formulas, columns)
        frame = settled(frame, _number_test(formulas, columns))
        formulas = {part: formulas.get(part, "~ 1") for part in family.parts}
        designer, design = Designer.learn(
            frame,
            formulas,
            support=family.base.values,
            hurdle=family.mechanism == "hurdle" and not any_response,
            structures=checked_structures(structures, graph_names(formulas.values())),
            subset=subset,
            **columns,
        )
        family = replace(family, intervals=design.intervals)
        check_sampling(design)
        if not any_response:
            check_responses(family, designer.response, design)
        designer.notes += doubts(family, designer, design, frame)
        priors = as_plain_data(priors)
        problem = Problem.build(family, design, centre=centres_slopes(priors))
        if not problem.layout.size:
            raise InputError(
                "The model has no parameters. Give its formula an intercept or a term."
            )
        prior = _checked_prior(priors, problem)
        name = cluster_name(cluster, frame.columns)
        spec = cls(frame, designer, problem, priors, prior, cluster=name)
        if strata is not None or fpc is not None or (subset is not None and spec.uses_sandwich):
            spec = spec._as_survey(strata, fpc)
            designer.notes += spec.strata.notes
            if spec.design_df < 1:
                raise InputError(
                    "The fitted rows have no more units than strata, so nothing shows how units "
                    "vary. Check strata= and cluster=, or merge strata."
                )
        elif name is not None:
            designer.notes += repeated_labels(name, spec.used)
            if len(spec.independent_units(name)) < (enough := spec.enough_clusters):
                designer.notes.append(few_clusters(name, f"fewer than {enough}", spec.surveyed))
        return spec

    def _as_survey(self, strata: Cluster | None, fpc: str | None) -> "Specification":
        names = cluster_name(strata, self.frame.columns), self.cluster
        outer, units = (
            [] if one is None else joined_columns(one, self.frame.columns) for one in names
        )
        survey = Survey(outer, units, None if fpc is None else self.column(fpc))
        return replace(
            self, survey=survey, cluster=":".join(dict.fromkeys(outer + units)) if units else None
        )

    @cached_property
    def strata(self) -> Strata:
        assert self.survey is not None
        return Strata.of(self.survey, self.frame, self.problem.design.rows, self.designer.weights)

    @cached_property
    def primary_units(self) -> tuple[Units, Array]:
        """A survey's units that have fitted rows, and the stratum of each."""
        design = self.problem.design
        of_case = self.strata.of_row[design.rows]
        if self.cluster is not None:
            units, strata = (
                self.independent_units(None),
                np.zeros(len(self.levels(self.cluster)[1]), dtype=int),
            )
            strata[self.levels(self.cluster)[0]] = of_case
            return units, strata
        if self.problem.layout.groups:
            raise InputError(
                "With random effects, strata= needs cluster=, whose units hold whole groups."
            )
        # Equal rows may lie in different strata, so each case is a unit with copies of its own.
        count = len(design.y)
        units = Units.sets(self.problem, design.cases, np.arange(count), np.ones(count))
        return replace(units, copies=design.weights), of_case

    @cached_property
    def design_df(self) -> float:
        """A survey's units less its strata, of those that have fitted rows."""
        units, strata = self.primary_units
        return float(units.copies.sum() - len(np.unique(strata)))

    @cached_property
    def prior(self) -> Prior:
        problem = self.problem
        return self.known_prior or resolve_priors(
            self.priors, self.family, problem.design, problem.layout
        )

    @property
    def surveyed(self) -> bool:
        return self.designer.sampling_weights is not None

    @property
    def uses_sandwich(self) -> bool:
        """Whether the errors are the sandwich's by default, which rules out draws and ratios."""
        return self.surveyed or self.cluster is not None or self.survey is not None

    @property
    def enough_clusters(self) -> int:
        return max(FEW_CLUSTERS, self.problem.layout.parameter_count + 1)

    @property
    def default_method(self) -> str:
        """Draws where the model allows them. Otherwise a point, under any priors that it names."""
        if not (self.uses_sandwich or self.prior.flat_terms):
            return "nuts"
        return "ml" if self.surveyed or self.priors in ("default", "flat") else "map"

    @property
    def family(self) -> Family:
        return self.problem.family

    @cached_property
    def reported(self) -> Reported:
        return Reported.of(self.problem)

    @cached_property
    def names(self) -> Names:
        return Names(
            self.problem.layout, self.problem.design, self.designer.response, self.prior.shrinkages
        )

    @property
    def used(self) -> pd.DataFrame:
        """The rows of the data that are in the fit."""
        return self.frame.iloc[self.problem.design.rows]

    def prior_table(self) -> pd.Series:
        index = pd.MultiIndex.from_tuples(self.problem.layout.labels, names=["part", "term"])
        table = pd.Series([describe_law(law) for law in self.prior.laws], index, name="prior")
        return table[[law.kind != "penalised" for law in self.prior.laws]]

    def column(self, name: str) -> str:
        if not isinstance(name, str):
            raise InputError(f"Give the name of one column, not {name!r}.")
        return find_column(name, self.frame.columns)

    def levels(self, by: str) -> tuple[Array, pd.Index]:
        """Each case's level of a column, or of several written as "a:b"."""
        design = self.problem.design
        if by in self.problem.layout.groups and by not in self.frame.columns:
            effect = next(one for one in design.effects if one.group == by)
            used, codes = np.unique(effect.group_codes, return_inverse=True)
            return codes, pd.Index(np.array(effect.groups)[used], name=by)
        if isinstance(by, str) and len(columns := joined_columns(by, self.frame.columns)) > 1:
            return self._combined_levels(columns)
        name = self.column(by)
        values = self.frame[name].iloc[design.rows]
        if values.isna().any():
            raise InputError(
                f"Column {name!r} is missing in case {values.index[values.isna()][0]}, so that "
                "case is in no group. Fill it in, or drop the row before fitting."
            )
        # pandas 2 holds text as objects. Other objects may have no order.
        ordered = values.dtype != object or pd.api.types.infer_dtype(values) == "string"
        codes, levels = pd.factorize(values, sort=ordered)
        return codes, pd.Index(levels.tolist(), name=name)

    def _combined_levels(self, columns: list[str]) -> tuple[Array, pd.Index]:
        codes, levels = zip(*map(self.levels, columns), strict=True)
        cells, of_case = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
        texts = [[level_label(level) for level in one.tolist()] for one in levels]
        labels = [":".join(texts[j][code] for j, code in enumerate(cell)) for cell in cells]
        return of_case.ravel(), pd.Index(labels, name=":".join(columns))

    def units(self, by: str | None) -> Units:
        if by is None:
            return Units.cases(self.problem)
        codes, labels = self.levels(by)
        if len(labels) < 2:
            raise InputError(f"Column {by!r} has one value only, so it makes no groups.")
        return Units.sets(self.problem, labels, codes, self.problem.design.weights)

    @cached_property
    def outermost(self) -> str | None:
        """The grouping factor in which all the others are nested."""
        groups = self.problem.layout.groups
        if self.problem.layout.has_one_factor:
            return groups[0]
        several = (one for one in groups if len(self.levels(one)[1]) > 1)
        return next((one for one in several if self.units(one).groups is not None), None)

    def independent_units(self, by: str | None) -> Units:
        """What resampling and the sandwich treat as independent: clusters, or whole groups."""
        by = self.cluster if by is None else by
        groups, outermost = self.problem.layout.groups, self.outermost
        if groups and by is None and outermost is None:
            raise InputError(
                f"The effects of {listing(groups)} are crossed or correlated, so the rows fall "
                "into no independent groups. Use the observed errors, bootstrap(), which then "
                "simulates from the model, or influence(by=...) to leave out one level at a time."
            )
        units = self.units(outermost if by is None else by)
        if groups and units.groups is None:
            raise InputError(
                f"Column {by!r} splits groups of {outermost or listing(groups)!r}, whose rows are "
                "not independent. Leave it out, or name a column that holds whole groups."
            )
        return units

    def copies_of(self, cases: object, by: str | None) -> Array:
        """How many copies of each case these labels stand for: one for each mention."""
        design = self.problem.design
        codes, labels = (None, design.cases) if by is None else self.levels(by)
        wanted = [cases] if isinstance(cases, tuple) and cases in labels else as_list(cases)
        mentions = np.zeros(len(labels))
        for label in wanted:
            found = labels.get_indexer_for([label])  # type: ignore[arg-type]
            if found[0] < 0:
                # The command line gives every label as text.
                found = np.flatnonzero([level_label(one) == str(label) for one in labels.tolist()])
            if not len(found):
                what = "case" if by is None else f"level of {by!r}"
                hint = (
                    "Cases are known by their index labels."
                    if by is None
                    else suggestion(label, labels)
                )
                raise InputError(f"The fit has no {what} {label!r}. {hint}")
            if len(found) > 1:
                raise InputError(
                    f"The label {label!r} belongs to {len(found)} cases. Give the data a unique "
                    "index with reset_index, and fit again."
                )
            mentions[found[0]] += 1
        if not wanted:
            raise InputError("No cases were named. Give at least one label.")
        if codes is None:
            return np.minimum(mentions, design.weights)
        return design.weights * (mentions[codes] > 0)

    def one_set(self, cases: object, by: str | None) -> Units:
        copies = self.copies_of(cases, by)
        label = pd.Index([listing(as_list(cases))])
        return Units.sets(self.problem, label, np.zeros(len(copies), dtype=int), copies)

    def without(self, copies: Array) -> "Specification":
        problem = self.problem.without(copies)
        if (
            problem.count <= problem.layout.fixed - len(problem.layout.penalised)
            or not problem.design.y.any()
        ):
            raise InputError(
                f"Without those cases {problem.count:,} rows are left, with "
                f"{np.count_nonzero(problem.design.y):,} positive counts: too few to fit. Remove "
                "fewer."
            )
        left_out = self.left_out + int(copies.sum())
        spec = replace(self, problem=problem, known_prior=self.prior, left_out=left_out)
        informing = problem.design.y > 0 if self.designer.hurdle else slice(None)
        if not any(
            len(
                dependences(
                    problem.design.unpenalised(part)[
                        :, slice(None) if part == "zero" else informing
                    ]
                )
            )
            for part in problem.design.parts
        ):
            return spec
        spec = spec.revised(self.designer.formulas)
        if {*spec.problem.layout.labels} <= {*problem.layout.labels}:
            return replace(spec, known_prior=self.prior.within(spec.problem.layout))
        return spec

    def revised(self, formulas: dict[str, str], family: Family | None = None) -> "Specification":
        """These cases, knots, scaling and levels, under fewer terms or another family."""
        family, kept = family or self.family, np.zeros(len(self.frame))
        kept[self.problem.design.rows] = self.problem.design.weights
        designer = replace(
            self.designer, hurdle=family.mechanism == "hurdle", support=family.base.values
        )
        designer, design = designer.revised(self.frame, kept > 0, formulas)
        problem = Problem.build(family, design, centre=self.problem.layout.centred)
        priors = priors_within(self.priors, design, problem.layout)
        prior = _checked_prior(priors, problem)
        if (removed := design.weights - kept[design.rows]).any():
            prior = prior or resolve_priors(priors, family, design, problem.layout)
            problem = problem.without(removed)
        return replace(
            self, designer=designer, problem=problem, priors=priors, known_prior=prior, start=None
        )

    def require_likelihood(self, what: str) -> None:
        if self.surveyed:
            raise InputError(
                f"{what} needs a true likelihood, and with sampling weights the fit maximises a "
                "weighted one. Use the method 'ml' with Wald tests, or fit without the weights."
            )

    def require_independence(self, what: str, remedy: str) -> None:
        """For what needs a true likelihood, and would be too sure of itself in clustered rows."""
        self.require_likelihood(what)
        if self.survey is not None and self.cluster is None:
            raise InputError(f"{what} would ignore the survey's strata. {remedy}.")
        if self.cluster is not None:
            raise InputError(
                f"{what} takes the rows as independent, and so would ignore the clusters of "
                f"{self.cluster!r}. {remedy}, or put a random effect in place of cluster=."
            )

    def warn_of_clusters(self, what: str) -> None:
        """For what can be computed, but takes no account of the clusters."""
        if self.cluster is not None:
            warn(
                f"{what} takes the rows as independent, and so ignores the clusters of "
                f"{self.cluster!r} and favours larger models. Choose terms by anova(), or put a "
                "random effect in place of cluster=."
            )

    def require_same_coefficients(self, other: "Specification", names: tuple[str, str]) -> None:
        """REML's likelihoods depend on the count part's columns, and even on their units."""
        ours, theirs = (one.problem.design.unpenalised("count") for one in (self, other))
        same = ours.shape == theirs.shape and self.family.base.link == other.family.base.link
        if same and len(ours):
            recipe = np.linalg.lstsq(ours.T, theirs.T)[0]
            misses = np.linalg.norm(recipe.T @ ours - theirs, axis=1) / np.linalg.norm(
                theirs, axis=1
            )
            same = misses.max() < 1e-8 and abs(np.linalg.slogdet(recipe)[1]) < 1e-6
        if not same:
            raise InputError(
                f"{names[0]} and {names[1]} have different fixed effects in the count part, and "
                "REML's likelihoods can be compared only where those are the same. Fit both with "
                "the method 'ml'."
            )

    def require_same_data(self, other: "Specification", names: tuple[str, str]) -> None:
        ours, theirs = self.problem.design, other.problem.design
        if self.family.base.whole != other.family.base.whole:
            raise InputError(
                f"One of {names[0]} and {names[1]} gives the response a density and the other a "
                "probability, which cannot be compared. Choose by the kind of response."
            )
        if len(ours.y) != len(theirs.y):
            reason = (
                f"they use {len(ours.y):,} and {len(theirs.y):,} rows. Drop the rows with a "
                "missing "
                "value in any model's columns first"
            )
        elif not ours.cases.equals(theirs.cases):
            reason = "their cases differ, or are in another order. Fit both to one table"
        elif not np.array_equal(ours.ends, theirs.ends) and (
            self.family.is_censored or other.family.is_censored
        ):
            reason = "their censoring differs. Censor both alike"
        elif self.family.limits != other.family.limits and (
            max(self.family.limits[0], other.family.limits[0]) > self.family.base.whole
            or self.family.limits[1] != other.family.limits[1]
        ):
            reason = "they are truncated at different limits. Give both the same truncated="
        elif not (
            np.array_equal(ours.y, theirs.y) and np.array_equal(ours.weights, theirs.weights)
        ):
            reason = "their counts or weights differ. Fit both to one table"
        elif ours.trials.any() and theirs.trials.any() and (ours.trials != theirs.trials).any():
            reason = "their trials differ. Fit both to one table"
        else:
            return
        raise InputError(f"{names[0]} and {names[1]} are fits of different data: {reason}.")
