"""How large the effects are, as means and their ratios on the response's own scale."""

import numpy as np
import pandas as pd

from zibayes.plots.canvas import short
from zibayes.plots.predictions import covariates
from zibayes.prediction.curves import series_of
from zibayes.prediction.means import label_of
from zibayes.report.adequacy import UNCONVERGED
from zibayes.report.comparisons import Comparison
from zibayes.report.evidence import Evidence
from zibayes.report.methods import errors_note
from zibayes.report.wording import Finding, counted, figure, interval, names, ratio
from zibayes.support.text import percent

_QUESTION = "What are the effects?"


def _clear(contrasts: pd.DataFrame) -> pd.Series:
    return (contrasts["lower"] > 1) | (contrasts["upper"] < 1)


def _unjudged(contrasts: pd.DataFrame) -> pd.Series:
    """Those whose interval is missing, or holds every ratio."""
    return ~((contrasts["lower"] > 0) | (contrasts["upper"] < np.inf))


@np.errstate(divide="ignore")
def _largest(clear: pd.DataFrame) -> int:
    """Ratios at a limit are told apart by their finite ends."""
    size, lower, upper = np.abs(np.log(clear[["estimate", "lower", "upper"]].to_numpy(float))).T
    return int(np.lexsort((np.fmin(lower, upper), size))[-1])


def _sentence(one: Comparison, means: pd.DataFrame, contrasts: pd.DataFrame) -> str:
    labels = [short(label_of((level,)), 40) for level in means.index]
    estimates, noun = means["estimate"].to_numpy(), "mean" if one.counts is None else "share"
    if (estimates == 0).all():
        return "every response is 0, so there is no ratio."
    if contrasts["estimate"].isna().all():
        return "the data cannot estimate this comparison."
    if len(means) == 2:
        word = "at" if one.is_number else "for"
        ends = " and ".join(f"{interval(means.iloc[i])} {word} {labels[i]}" for i in range(2))
        return f"the {noun} is {ends}, a ratio of {interval(contrasts.iloc[0], ratio)}."
    low, high = int(np.nanargmin(estimates)), int(np.nanargmax(estimates))
    lowest = names(np.array(labels)[estimates == 0]) or labels[low]
    pieces = [
        f"the {noun} runs from {figure(estimates[low])} for {lowest} to "
        f"{figure(estimates[high])} for {labels[high]}."
    ]
    clear, unjudged = contrasts[_clear(contrasts)], int(_unjudged(contrasts).sum())
    if len(clear):
        largest = _largest(clear)
        pieces.append(
            f"{len(clear):,} of {counted(len(contrasts), 'comparison')} "
            f"{'is' if len(clear) == 1 else 'are'} clear; the largest is "
            f"{short(clear.index[largest], 60)}, a ratio of {interval(clear.iloc[largest], ratio)}."
        )
    elif unjudged < len(contrasts):
        pieces.append(f"None of {counted(len(contrasts) - unjudged, 'comparison')} is clear.")
    if unjudged:
        pieces.append(f"The data cannot judge {counted(unjudged, 'comparison')}.")
    return " ".join(pieces)


def _answer(response: str, found: list[Comparison], curved: bool) -> str:
    noun = "mean" if found[0].counts is None else "share"
    clear = [one.name for one in found if _clear(one.contrasts).any()]
    rest = [one for one in found if one.name not in clear and _unjudged(one.contrasts).any()]
    zeros = [one.name for one in rest if (one.means["estimate"] == 0).any()]
    unknown = [one.name for one in rest if one.name not in zeros]
    pieces = [f"The {noun} of {response} clearly differs by {names(clear)}."] * bool(clear)
    if zeros:
        pieces.append(f"At some levels of {names(zeros)}, every response is 0.")
    if unknown:
        pieces.append(f"The data cannot judge every difference by {names(unknown)}.")
    between = " between the values compared" * curved
    return " ".join(pieces) or f"No difference in the {noun} is clear{between}."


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
    if "means" in evidence.parts.skipped:
        return Finding(_QUESTION, "The means were skipped. See the coefficients.")
    shares = any(one.counts is not None for one in found)
    others = "The other covariates are averaged over the data."
    if found and found[0].means.attrs["over"] == "grid":
        others = "Other categories count equally, and other numbers are at their means."
    typical = " It is that of a typical group, whose random effects are 0."
    if series_of(spec.problem.layout):
        typical = " It holds where the series and any other random effects are 0."
    notes = ["The model does not fit, so these may mislead."] * evidence.misfit + [
        f"Each {'share is of the trials, and' if shares else 'mean'} includes the zeros. {others}"
        + typical * bool(spec.problem.layout.blocks)
        + " Low and high are a number's quartiles." * any(one.is_number for one in found),
        f"Brackets hold {percent(evidence.level)} intervals; those of ratios allow for the "
        "number of "
        "comparisons within a covariate. They show association, not cause.",
    ]
    curves = spec.problem.layout.curves
    curved = spec.designer.columns_in(*(node for one in curves for node in one.variables))
    if bent := [one.name for one in found if one.is_number and one.name in curved]:
        notes.append(f"Two values do not describe a smooth: for {names(bent)}, see the curves.")
    notes += filter(None, [errors_note(evidence)])
    notes += dict.fromkeys(filter(None, (one.contrasts.attrs.get("limits") for one in found)))
    if rest := [name for name in covariates(spec) if name not in [one.name for one in found]]:
        notes.append(f"Not compared here: {names(rest)}. See the coefficients.")
    return Finding(
        _QUESTION,
        _answer(spec.designer.response, found, bool(bent)) if found else "See the coefficients.",
        points=[p for one in found for p in _points(one)],
        notes=evidence.provisional + notes,
    )
