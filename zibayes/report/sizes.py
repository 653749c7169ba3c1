"""How large the effects are, as means and their ratios on the response's own scale."""

import numpy as np
import pandas as pd

from zibayes.plots.canvas import short
from zibayes.plots.predictions import covariates
from zibayes.prediction.means import label_of
from zibayes.report.adequacy import UNCONVERGED
from zibayes.report.comparisons import Comparison
from zibayes.report.evidence import Evidence
from zibayes.report.wording import Finding, counted, figure, interval, names, ratio
from zibayes.text import percent

_QUESTION = "What are the effects?"


def _clear(contrasts: pd.DataFrame) -> pd.Series:
    return (contrasts["lower"] > 1) | (contrasts["upper"] < 1)


def _sentence(one: Comparison, means: pd.DataFrame, contrasts: pd.DataFrame) -> str:
    labels, estimates = (
        [short(label_of((level,)), 40) for level in means.index],
        means["estimate"].reset_index(drop=True),
    )
    if contrasts["estimate"].isna().all():
        return "the data cannot estimate this comparison."
    if len(means) == 2:
        word = "at" if one.is_number else "for"
        ends = " and ".join(f"{interval(means.iloc[i])} {word} {labels[i]}" for i in range(2))
        return f"the mean is {ends}, a ratio of {interval(contrasts.iloc[0], ratio)}."
    low, high, clear = (
        int(np.nanargmin(estimates)),
        int(np.nanargmax(estimates)),
        contrasts[_clear(contrasts)],
    )
    text = (
        f"the mean runs from {figure(estimates[low])} for {labels[low]} to "
        f"{figure(estimates[high])} for {labels[high]}. "
    )
    if clear.empty:
        return f"{text}None of {counted(len(contrasts), 'comparison')} is clear."
    largest = int((clear["estimate"] + 1 / clear["estimate"]).to_numpy().argmax())
    return (
        f"{text}{len(clear):,} of {counted(len(contrasts), 'comparison')} "
        f"{'is' if len(clear) == 1 else 'are'} "
        f"clear; the largest is {short(clear.index[largest], 60)}, a ratio of "
        f"{interval(clear.iloc[largest], ratio)}."
    )


def _points(one: Comparison) -> list[str]:
    lead = short(one.name, 60) + ", from low to high" * one.is_number
    if one.within is None:
        return [f"{lead}: {_sentence(one, one.means, one.contrasts)}"]
    return [
        f"{lead}, where {short(one.within, 60)} is {short(label_of((level,)), 40)}: "
        + _sentence(one, one.means.xs(level), one.contrasts.xs(level))  # type: ignore[arg-type]
        for level in one.contrasts.index.unique(0)
    ]


def size_finding(evidence: Evidence) -> Finding:
    if not evidence.usable:
        return Finding(_QUESTION, UNCONVERGED)
    spec, found = evidence.fit.spec, evidence.comparisons
    if not covariates(spec):
        return Finding(_QUESTION, "The model has no covariates.")
    clear = [one.name for one in found if _clear(one.contrasts).any()]
    answer = (
        f"The mean of {spec.designer.response} clearly differs by {names(clear)}."
        if clear
        else "No difference in the mean is clear."
    )
    others = "The other covariates are averaged over the data."
    if found and found[0].means.attrs["over"] == "grid":
        others = "Other categories count equally, and other numbers are at their means."
    notes = ["The model does not fit, so these may mislead."] * evidence.misfit + [
        f"Each mean includes the zeros. {others}"
        + " It is that of a typical group, whose random effects are 0."
        * bool(spec.problem.layout.blocks)
        + " Low and high are a number's quartiles." * any(one.is_number for one in found),
        f"Brackets hold {percent(evidence.level)} intervals; those of ratios allow for the "
        "number of "
        "comparisons within a covariate. They show association, not cause.",
    ]
    if rest := [name for name in covariates(spec) if name not in [one.name for one in found]]:
        notes.append(f"Not compared here: {names(rest)}. See the coefficients.")
    return Finding(
        _QUESTION,
        answer if found else "See the coefficients.",
        points=[p for one in found for p in _points(one)],
        notes=evidence.provisional + notes,
    )
