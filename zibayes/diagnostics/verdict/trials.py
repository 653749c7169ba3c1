"""Remedies for a misfit, each fitted and weighed on one scale: the fall in BIC."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from zibayes.data.formulas.syntax import name_source
from zibayes.diagnostics.budget import Budget
from zibayes.diagnostics.checks.advice import curve_term
from zibayes.diagnostics.checks.alternatives import ranked_families
from zibayes.diagnostics.checks.basis import cramped_curves
from zibayes.diagnostics.checks.battery import SIZE, Battery, clear_failures
from zibayes.diagnostics.criteria.information import point_criteria
from zibayes.families import find_family
from zibayes.likelihood.meter import OverBudgetError
from zibayes.state import Optimum, Specification, State
from zibayes.state.rebuilding import other_family, rebuilt
from zibayes.support import budgets
from zibayes.support.errors import InputError, listing

MOST_ROWS_FOR_FAMILIES = 20_000
_SHARE = 0.5
_PARTS = {"formula": "count", "zero": "zero", "dispersion": "dispersion"}


@dataclass(frozen=True)
class Remedy:
    """`changes` are the arguments of `Model.update`, or `cases` those of `without`.

    `gain` is the fall in BIC, or NaN if it was not tried. `fails` are the checks that it fails.
    """

    cause: str
    words: str
    changes: dict[str, str] = field(default_factory=dict)
    cases: list = field(default_factory=list)
    gain: float = math.nan
    fails: str = ""

    @property
    def tried(self) -> bool:
        return not math.isnan(self.gain)


def _bic(fit: Optimum) -> float:
    problem = fit.spec.problem
    return point_criteria(fit.log_likelihood, problem.layout.parameter_count, problem.count)["bic"]


def _fails(fit: Optimum) -> str:
    return ", ".join(clear_failures(Battery(fit, 0).table()).index)


def better_family(table: pd.DataFrame) -> str | None:
    """Of the families within 2 of the best AIC, the simplest that is clear of a boundary."""
    near = table[table["aic_diff"] < 2]
    if near["current"].any():
        return None
    return str(near.sort_values(["boundary", "parameters"], kind="stable").index[0])


@dataclass
class Trials:
    """Each is a fit by maximum likelihood. A survey has no likelihood, and so none is tried."""

    fit: State
    budget: Budget = field(default_factory=lambda: Budget(budgets.REMEDIES))

    def _fitted(self, spec: Specification) -> Optimum | None:
        if spec.surveyed:
            return None
        try:
            found = self.budget.fit(spec, self.fit.nodes, _SHARE)
        except OverBudgetError:
            return None
        found.require_converged()
        return found

    @cached_property
    def _own(self) -> Optimum | None:
        if isinstance(self.fit, Optimum) and self.fit.method in ("ml", "em"):
            return None if self.fit.spec.surveyed else self.fit
        try:
            return self._fitted(self.fit.spec)
        except InputError:
            return None

    def _tried(self, cause: str, words: str, changes: dict[str, str]) -> Iterator[Remedy]:
        """Nothing if that model cannot be fitted."""
        spec = self.fit.spec
        formulas = {_PARTS[name]: text for name, text in changes.items() if name in _PARTS}
        try:
            other = rebuilt(
                spec, formulas, other_family(spec.family, changes.get("family", spec.family.name))
            )
            if self._own is None or (found := self._fitted(other)) is None:
                yield Remedy(cause, words, changes)
            else:
                gain = _bic(self._own) - _bic(found)
                yield Remedy(cause, words, changes, gain=gain, fails=_fails(found))
        except InputError:
            return

    def _of_formula(self, cause: str, words: str, part: str, formula: str) -> Iterator[Remedy]:
        return self._tried(cause, words, {"formula" if part == "count" else part: formula})

    def still_helps(self, term: Remedy, family: Remedy) -> bool:
        """Whether a term is wanted under the better family too."""
        both = self._tried(term.cause, term.words, term.changes | family.changes)
        return any(one.gain > family.gain for one in both)

    def adding(self, cause: str, term: str, part: str = "count") -> Iterator[Remedy]:
        formula = f"{self.fit.spec.designer.formulas[part]} + {term}"
        return self._of_formula(
            cause, f"add {term}" + f" to the {part} part" * (part != "count"), part, formula
        )

    def curves(self, battery: Battery) -> Iterator[Remedy]:
        """Along the covariate with the clearest trend, in each part where it is straight."""
        spec = self.fit.spec
        for curve in cramped_curves(self.fit)[:1]:
            formula = spec.designer.formulas[curve.part]
            if curve.larger and curve.written in formula:
                words = f"put {curve.larger} in place of {curve.written}"
                formula = formula.replace(curve.written, curve.larger)
                yield from self._of_formula("curve", words, curve.part, formula)
        trends = {name: one.p_value for name, one in battery.trends.items() if name}
        if not trends or trends[name := min(trends, key=lambda one: trends[one])] >= SIZE:
            return
        curves = spec.problem.layout.curves
        bent = {one.part for one in curves if name in spec.designer.columns_in(*one.variables)}
        for part in spec.family.parts:
            is_used = part == "count" or (part == "zero" and name in spec.designer.variables[part])
            if is_used and part not in bent:
                term = curve_term(name, battery.along[name])
                if spec.uses_sandwich:
                    term = f"I({name_source(name)}**2)"
                yield from self.adding("curve", term, part)

    def _other_families(self) -> list[str | None]:
        """The best, or where there are too many rows to fit them all, the usual next one."""
        spec = self.fit.spec
        if len(spec.problem.rows) > MOST_ROWS_FOR_FAMILIES:
            bases = (type(find_family(name).base) for name in spec.family.base.wider[:1])
            return [spec.family.with_base(base).name for base in bases]
        try:
            table = ranked_families(self.fit)
        except InputError:
            return []
        table = table[~(table["bic"] > table["bic"][table["current"]].min())]
        return [better_family(table.assign(aic_diff=table["aic"] - table["aic"].min()))]

    def families(self) -> Iterator[Remedy]:
        for name in filter(None, self._other_families()):
            yield from self._tried("family", f"use the family {name!r}", {"family": name})

    def leaving_out(self, positions: list[int]) -> Iterator[Remedy]:
        """A case costs log n for a parameter of its own, and 2 log n for having been chosen."""
        spec = self.fit.spec
        design = spec.problem.design
        if not positions or not design.cases.is_unique:
            return
        labels = design.cases[positions].tolist()
        words = f"check {'case' if len(labels) == 1 else 'cases'} {listing(labels)}"
        try:
            found = self._fitted(spec.without(1.0 * np.isin(np.arange(len(design.y)), positions)))
        except InputError:
            return
        if found is None or self._own is None:
            yield Remedy("outlier", words, cases=labels)
            return
        gain = 2 * (found.log_likelihood - self._own.log_likelihood)
        gain -= 3 * len(labels) * math.log(spec.problem.count)
        yield Remedy("outlier", words, cases=labels, gain=gain, fails=_fails(found))
