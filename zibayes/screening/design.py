"""The model that all responses share, built once, and the coefficients that are tested."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from zibayes.data.formulas.categories import level_label
from zibayes.data.formulas.terms import INTERCEPT
from zibayes.data.frames import find_column, same_name
from zibayes.data.limits import MAX_COUNT
from zibayes.design.parts import Design
from zibayes.families import Family
from zibayes.likelihood.layout import Array, Layout
from zibayes.likelihood.problem import Problem
from zibayes.likelihood.rows import Rows
from zibayes.state.specification import Specification
from zibayes.support.arguments import as_list
from zibayes.support.errors import InputError, listing, suggestion

Label = tuple[str, str]
_LITERALS = ("pi", "true", "false", "inf")


def unused_name(name: str, taken: Any) -> str:
    while any(same_name(name, one) for one in taken):
        name += "2"
    return name


def any_zeros(y: Array, weights: Array) -> Array:
    """For (responses, cases): whether each has a 0 among the cases that it keeps."""
    return ((y == 0) & (weights > 0)).any(axis=1)


def unmerged(family: Family, design: Design) -> Problem:
    """With a row for each case, since cases that are equal in one response differ in another."""
    design = replace(design, parts={part: design.parts[part] for part in family.parts})
    rows = Rows.build(design, Layout.learn(family, design))
    return Problem(family, design, rows, np.arange(len(rows)))


def _tested(design: Design, test: str | Sequence[str] | None) -> list[Label]:
    named: dict[str, list[Label]] = {}
    for part in (one for one in ("count", "zero") if one in design.parts):
        columns = design.parts[part].columns
        singly = {one: [j] for j, one in enumerate(columns)}
        for name, places in (singly | design.parts[part].terms).items():
            if name != INTERCEPT and places:
                named[f"{part}:{name}"] = [(part, columns[j]) for j in places]
    named |= {name.removeprefix("count:"): labels for name, labels in named.items()}
    terms = [name for name in design.parts["count"].terms if name in named]
    if test is None and len(terms) != 1:
        choice = f"one of {listing(terms)}" if terms else "a term that you add to the formula"
        raise InputError(f"Name the term to test, with test= and {choice}.")
    found = []
    for name in terms if test is None else as_list(test):
        near = [one for one in named if isinstance(name, str) and same_name(name, one)]
        if not near:
            choices = [one for one in named if not one.startswith("count:")]
            raise InputError(
                f"test= takes a plain term or a coefficient of the count or the zero part, and "
                f"{name!r} is none. {suggestion(name, choices)}"
            )
        found += named[name if name in named else near[0]]
    if not found:
        raise InputError("test= is empty. Name a term.")
    for own in {part for part, _ in found}:
        if INTERCEPT not in design.parts[own].columns:
            raise InputError(f"A test of differences needs an intercept in the {own} part. Add it.")
    return sorted(dict.fromkeys(found), key=lambda label: label[0])


@dataclass(frozen=True)
class SharedModel:
    """`spec` has a stand-in for the response. `settings` are further arguments of its `build`."""

    spec: Specification
    settings: dict[str, Any]
    tested: list[Label]

    @classmethod
    def build(
        cls,
        frame: pd.DataFrame,
        family: Family,
        formulas: dict[str, str],
        test: str | Sequence[str] | None,
        **settings: Any,
    ) -> "SharedModel":
        formula = formulas["count"]
        if not isinstance(formula, str) or not formula.lstrip().startswith("~"):
            raise InputError(
                "The formula takes no response, since each column of the counts is one. Write it "
                f"as in '~ treatment + (1|subject)', not {formula!r}."
            )
        name = unused_name("response", frame.columns)
        stand_in: Any = 1 if family.base.whole else 0.5
        if family.base.needs_trials and isinstance(settings["trials"], str):
            trials = frame[find_column(settings["trials"], frame.columns)]
            stand_in = 1 * (pd.to_numeric(trials.astype(object), errors="coerce").to_numpy() != 0)
        formulas = formulas | {"count": f"{name} {formula.strip()}"}
        frame = frame.assign(**{name: stand_in})
        spec = Specification.build(
            frame, family, formulas, "default", any_response=True, **settings
        )
        return cls(spec, settings, _tested(spec.problem.design, test))

    def __reduce__(self) -> tuple:
        """What is cached stays behind."""
        return SharedModel, (self.spec, self.settings, self.tested)

    @cached_property
    def design(self) -> Design:
        """Of the samples that have every covariate, in the order that quadrature needs."""
        design = self.spec.problem.design
        if not design.effects:
            return design
        return design.take(np.argsort(design.effects[0].codes, kind="stable"))

    @property
    def formulas(self) -> dict[str, str]:
        formulas = self.spec.designer.formulas
        return formulas | {"count": "~" + formulas["count"].partition("~")[2]}

    @property
    def tested_names(self) -> list[str]:
        """As `test=` takes them."""
        return [name if part == "count" else f"{part}:{name}" for part, name in self.tested]

    def family_for(self, has_zeros: bool) -> Family:
        """Without zeros, the limit in which the zero part claims nothing."""
        family = self.spec.family
        if has_zeros or "zero" not in family.parts:
            return family
        return replace(family.counted, link="logit")

    def specification(self, name: Any, values: Array) -> Specification:
        """The ordinary model of one response, with a value for each row of the samples' table."""
        designer, frame = (
            self.spec.designer,
            self.spec.frame.drop(columns=self.spec.designer.response),
        )
        column = " ".join(level_label(name).replace("`", "'").split()) or "response"
        needed = [*designer.columns.values(), *self.settings.values()]
        column = unused_name(column, [one for one in needed if isinstance(one, str)])
        family = self.family_for(bool((values[self.design.rows] == 0).any()))
        formulas = {part: self.formulas[part] for part in family.parts}
        plain = column.isascii() and column.isidentifier() and column.lower() not in _LITERALS
        formulas["count"] = f"{column if plain else f'`{column}`'} {formulas['count']}"
        frame[column] = values
        return Specification.build(frame, family, formulas, "default", **self.settings)

    def takes(self, values: Array) -> Array:
        """For (responses, cases): whether the family allows all the values that are there."""
        family, base = self.spec.family, self.spec.family.base
        top = np.minimum(base.ceiling(self.design.trials), MAX_COUNT if base.whole else 1e300)
        faulty = (values < 0) | (values > top) | ((values == 0) & (not family.has_zeros))
        if base.whole:
            faulty |= np.floor(values) < values
        if base.values == "shares":
            faulty |= values == 1
        return ~faulty.any(axis=1)

    @cached_property
    def variables(self) -> list[str]:
        """The data's columns in the tested terms."""
        parts = self.design.parts
        makeups = (parts[part].makeups[parts[part].columns.index(one)] for part, one in self.tested)
        factors = [factor for one in makeups for factor in one.term.factors]
        return self.spec.designer.columns_in(*factors)

    @cached_property
    def cells(self) -> tuple[Array | csr_array, list[str]]:
        """Which cases are in each group that the test compares, and its name. Numbers have none."""
        used = self.spec.frame.iloc[self.design.rows]
        levels = self.spec.designer.levels
        names = [one for one in self.variables if one in levels or used[one].nunique() == 2]
        if not names:
            return np.zeros((len(used), 0)), []
        texts = [[f"{one} {level_label(value)}" for value in used[one].tolist()] for one in names]
        labels, codes = np.unique(
            [*map(" and ".join, zip(*texts, strict=True))], return_inverse=True
        )
        members = csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))
        return members, labels.tolist()
