"""Which effects are clear, each in words that are true for the family and the term."""

from collections import Counter
from itertools import chain

import numpy as np
import pandas as pd

from zibayes.data.formulas.terms import INTERCEPT, parse_formula
from zibayes.families.com_poisson import COMPoisson
from zibayes.inference.estimates import are_coefficients
from zibayes.plots.variables import Variable
from zibayes.prediction.curves import series_of
from zibayes.report.adequacy import UNCONVERGED
from zibayes.report.evidence import Evidence
from zibayes.report.methods import errors_note
from zibayes.report.wording import Finding, counted, figure, names, ratio
from zibayes.state.specification import Specification
from zibayes.support.text import percent

_QUESTION = "Which coefficients are clear?"
_MOST_SENTENCES = 14


def _multiplied(spec: Specification, part: str) -> str | None:
    """What exp(coefficient) multiplies, if that has a name."""
    family, response = spec.family, spec.designer.response
    if part == "zero":
        zero = "a zero" if family.mechanism == "hurdle" else "a structural zero"
        return {"logit": f"the odds of {zero}", "cloglog": f"the hazard of {zero}"}.get(family.link)
    if part != "count":
        return None
    if family.base.link in ("probit", "cloglog"):
        return None
    if family.base.ratio == COMPoisson.ratio:
        return f"the centre μ of {response} (not its mean)"
    what = f"the mean of {response}"
    if family.base.needs_trials:
        what = f"the odds that a trial counts toward {response}"
    elif family.base.link == "logit":
        what = f"the odds of the mean share {response}"
    elif spec.designer.exposure:
        what += f" per unit of {spec.designer.exposure}"
    if 1 in family.base.point_masses:
        what += " (where it lies between 0 and 1)"
    if family.is_limited:
        return f"{what} (before truncation)"
    if family.truncates:
        return f"{what} (before truncation at zero)"
    aside = {"inflated": " (structural zeros aside)", "hurdle": " (where it is above 0)"}
    return what + aside.get(family.mechanism, "")


def _contrasts(spec: Specification, variable: Variable, matrix: np.ndarray) -> list[str] | None:
    """What each column of a term compares, if it is a plain number or a plain set of dummies."""
    name, values = variable.name, spec.frame[variable.name].iloc[spec.problem.design.rows]
    if variable.levels is not None and np.isin(matrix, (0, 1)).all():
        sets = [np.unique(variable.x[rows]) for rows in (~matrix.any(axis=0), *(matrix == 1))]
        if all(len(one) == 1 for one in sets):
            base, *others = (variable.levels[int(one[0])] for one in sets)
            return [f"With {name} = {level} rather than {base}" for level in others]
    if values.dtype.kind in "iuf" and len(matrix) == 1 and (matrix[0] == values.to_numpy()).all():
        return [f"For each unit more of {name}"]
    return None


def _plain_terms(spec: Specification, part: str) -> dict[str, str]:
    """The coefficients that are an effect by themselves, with the change that each stands for."""
    predictors, design = parse_formula(spec.designer.formulas[part]).predictors, spec.problem.design
    roots = [term.factors for term in predictors.terms] + [(one,) for one in predictors.offsets]
    read = [
        {spec.designer.columns[n.value] for root in nodes for n in root.walk() if n.kind == "name"}
        for nodes in roots
    ]
    # A column that a smooth also reads has no effect by itself.
    curves = [one for one in spec.problem.layout.curves if one.part == part]
    read += [{*spec.designer.columns_in(*one.variables, *filter(None, [one.by]))} for one in curves]
    uses, built = Counter(chain(*read)), design.parts[part]
    found: dict[str, str] = {}
    for term, columns in zip(predictors.terms, read, strict=False):
        if len(columns) != 1 or uses[name := min(columns)] > 1:
            continue
        places = built.terms.get(term.label, [])
        if not places or (
            built.aliasing and {*built.aliasing.absorbed()} & {built.columns[i] for i in places}
        ):
            continue
        contrasts = _contrasts(spec, Variable.of(spec, name), built.matrix[places])
        found |= dict(zip((built.columns[i] for i in places), contrasts or [], strict=False))
    return found


def _sentence(spec: Specification, part: str, change: str, row: pd.Series) -> str:
    values = row[["estimate", "lower", "upper"]].to_numpy(dtype=float)
    if what := _multiplied(spec, part):
        with np.errstate(over="ignore"):
            estimate, lower, upper = map(ratio, np.exp(values))
        verb = "are" if what.startswith("the odds") else "is"
        return f"{change}, {what} {verb} multiplied by {estimate} ({lower} to {upper})."
    zero = "a zero" if spec.family.mechanism == "hurdle" else "a structural zero"
    what = f"the probability of {zero}" if part == "zero" else "the dispersion parameter φ"
    what = "the chance that a trial counts" if part == "count" else what
    estimate, lower, upper = map(figure, values)
    return (
        f"{change}, {what} is {'higher' if values[0] > 0 else 'lower'}: the coefficient is "
        f"{estimate} ({lower} to {upper})."
    )


def listed(evidence: Evidence, labels: pd.Index) -> str:
    """Terms, part by part."""
    parts = dict.fromkeys(part for part, _ in labels)
    return "; ".join(
        f"{names(evidence.plain(term) for own, term in labels if own == part)} in the {part} part"
        for part in parts
    )


def _conditioning(spec: Specification) -> str:
    if series_of(spec.problem.layout):
        return ", and the random effects too"
    return ", within one group" if spec.problem.layout.blocks else ""


def effect_finding(evidence: Evidence) -> Finding:
    if not evidence.usable:
        return Finding(_QUESTION, UNCONVERGED)
    spec, summary = evidence.fit.spec, evidence.summary
    table = summary[are_coefficients(summary) & (summary.index.get_level_values(1) != INTERCEPT)]
    if table.empty and spec.problem.layout.curves:
        return Finding(_QUESTION, "The covariates enter only through smooths.")
    if table.empty:
        return Finding(_QUESTION, "The model has no covariates.")
    lost, clear = table["lower"].isna(), (table["lower"] > 0) | (table["upper"] < 0)
    plain = {part: _plain_terms(spec, part) for part in spec.family.parts}
    level = percent(evidence.level)
    worded = np.array([term in plain[part] for part, term in table.index])
    points = [
        _sentence(spec, part, plain[part][term], row)
        for (part, term), row in table[clear & worded].head(_MOST_SENTENCES).iterrows()
    ]
    if len(rest := table.index[clear & worded][_MOST_SENTENCES:]):
        points.append(f"Also clear, and in the tables: {listed(evidence, rest)}.")
    if (clear & ~worded).any():
        points.append(
            f"Also away from 0: {listed(evidence, table.index[clear & ~worded])}. A coefficient "
            "of an interaction, a curve or a recoded variable is no plain ratio: see the "
            "predictions."
        )
    if (unclear := ~clear & ~lost).any():
        points.append(
            f"The interval includes 0 for {listed(evidence, table.index[unclear])}. That does "
            "not show that there is no effect."
        )
    if lost.any():
        why = "see the warnings"
        if table["std_error"][lost].notna().all():
            why = "no groups are left over to measure their error"
        points.append(f"There is no interval for {listed(evidence, table.index[lost])}: {why}.")
    notes = [
        "Each holds the other covariates fixed"
        + _conditioning(spec)
        + f". Brackets hold {level} intervals, which assume that the model is right and make no "
        "allowance for the number of terms. They show association, not cause.",
        *filter(None, [errors_note(evidence)]),
    ]
    answer = (
        f"{clear.sum() or 'None'} of {counted(len(table), 'coefficient')} "
        f"{'have' if clear.sum() > 1 else 'has'} a {level} interval that excludes 0."
    )
    return Finding(_QUESTION, answer, points=points, notes=evidence.provisional + notes)
