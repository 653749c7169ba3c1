"""Did the fit converge, and does the model fit the data?"""

import numpy as np
import pandas as pd

from zibayes.diagnostics.checks.alternatives import suitable_families
from zibayes.diagnostics.checks.battery import SIZE
from zibayes.report.evidence import Evidence
from zibayes.report.recipe import command_for
from zibayes.report.wording import Finding, counted, figure, names, p_value
from zibayes.state import Posterior

_CONVERGED, _FITS = "Did it converge?", "Is the model adequate?"
UNCONVERGED = "Not judged, because the fit did not converge."


def _draws_converged(fit: Posterior, evidence: Evidence) -> Finding:
    run, summary, failed = fit.run, evidence.summary, not fit.converged
    if fit.method == "laplace":
        answer = "The normal approximation " + (
            "cannot be trusted." if failed else "passes its check."
        )
        text = f"Its Pareto k is {run['pareto_k']:z.2f}, and should be at most 0.7."
    else:
        answer = "Not reliably." if failed else "Yes, by the usual checks."
        least = summary[["ess_bulk", "ess_tail"]].min().min()
        text = f"In {counted(run['chains'], 'chain')} of {run['draws']:,} draws, "
        if np.isfinite(worst := summary["r_hat"].max()):
            text += f"the largest R-hat is {worst:.3f} (it should be at most 1.01) and "
        text += f"the smallest effective sample size is {least:,.0f} (it should be at least 400)."
        if "divergences" in run:
            text += f" The sampler met {counted(run['divergences'], 'divergence')}."
    if fit.warnings and not failed:
        answer += " Read the warnings."
    tone = "bad" if failed else "doubt" if fit.warnings else "good"
    return Finding(_CONVERGED, answer, tone, text, fit.warnings)


def convergence(evidence: Evidence) -> Finding:
    fit = evidence.fit
    if isinstance(fit, Posterior):
        return _draws_converged(fit, evidence)
    if not evidence.usable:
        return Finding(_CONVERGED, "No. Do not use these numbers.", "bad", points=fit.warnings)
    target = "posterior" if fit.method == "map" else "likelihood"
    answer, text = "Yes.", f"The search ended at a maximum of the {target}."
    if fit.solution.on_boundary:
        answer = "Yes, but on a boundary."
        text = f"The {target} is highest at a limit, where some parameters have no standard error."
    elif fit.warnings:
        answer = "Yes, with warnings."
    notes = []
    if "higher_limit" in fit.run:
        notes.append(
            f"The {target} is higher still on a boundary, where some coefficients are infinite, so "
            "the zero part is weakly determined."
        )
    tone = "doubt" if fit.warnings or notes else "good"
    return Finding(_CONVERGED, answer, tone, text, fit.warnings, notes)


_PASSED = {
    "zeros": "the number of zeros",
    "dispersion": "the spread",
    "uniformity": "the shape of the distribution",
    "outliers": "the most extreme case",
    "trend": "the trend along the covariates",
    "spatial": "the likeness of neighbours",
    "basis": "the size of the smooths' bases",
}


def goodness(evidence: Evidence) -> Finding:
    if not evidence.usable:
        return Finding(_FITS, UNCONVERGED)
    if evidence.checks is None:
        return Finding(_FITS, "Not judged, because the checks were skipped.")
    table = evidence.checks.dropna(subset="statistic").sort_values("p_value", kind="stable")
    failed, passed = (
        table[~table["passed"]],
        [_PASSED[name] for name in _PASSED if name in table.index[table["p_value"] >= SIZE]],
    )
    slight = [_PASSED[name] for name in _PASSED if name in table.index[table["negligible"]]]
    points = [
        advice.replace(". ", f" ({p_value(p)}). ", 1)
        for p, advice in zip(failed["p_value"], failed["advice"], strict=True)
    ]
    text = f"The checks find nothing wrong with {names(passed)}." if passed else ""
    if slight:
        text += f" So many rows show a misfit in {names(slight)}, but it is too small to matter."
    allowed = "the clusters" if evidence.fit.spec.cluster else "any random effects"
    notes = [
        f"The checks allow for the estimates and for {allowed}. They cannot show that the model "
        "is right."
    ]
    if evidence.misfit:
        answer, tone = "No: there is clear misfit.", "bad"
    elif len(failed):
        answer, tone = "Probably. There is a slight sign of misfit.", "doubt"
        notes.insert(
            0,
            "A true model fails one of these checks this narrowly in up to one data set of five.",
        )
    else:
        answer, tone = "Yes, as far as these checks can tell.", "good"
    return Finding(_FITS, answer, tone, text.strip(), points, evidence.provisional + notes)


_LEFT_OUT = {
    "not converged": "These did not converge that way, and may be better",
    "too slow": "These would take too long, and may be better",
    "too narrow": "These cannot vary as much as the counts do, and were not fitted",
}


def better_family(table: pd.DataFrame) -> str | None:
    """Of the families within 2 of the best AIC, the simplest that is clear of a boundary."""
    near = table[table["aic_diff"] < 2]
    if near["current"].any():
        return None
    return str(near.sort_values(["boundary", "parameters"], kind="stable").index[0])


def remedy(evidence: Evidence, data: list[str] | None) -> Finding | None:
    question, table = "What should I fit?", evidence.alternatives
    if table is None:
        return None
    notes = [
        f"This ranks {len(table)} families by maximum likelihood, with the same formulas. See the "
        "table of other families."
    ]
    families = {one.name: one for one in suitable_families(evidence.fit.spec)}
    for reason, lost in table.attrs["left_out"].items():
        notes.append(f"{_LEFT_OUT[reason]}: {', '.join(lost)}.")
    if cluster := evidence.fit.spec.cluster:
        notes.append(f"AIC ignores the clusters of {cluster}, and so favours larger families.")
    if (name := better_family(table)) is None:
        text = (
            "No other family is clearly better by AIC, so follow the advice above that concerns "
            "the terms."
        )
        return Finding(
            question, "Keep the family, and change the formulas.", "doubt", text, [], notes
        )
    row, own = table.loc[name], table["aic"][table["current"]]
    text = f"Its AIC is lower by {figure(own.iloc[0] - row['aic'])}. It" if len(own) else "It"
    text += f" still fails the check of {row['fails']}." if row["fails"] else " passes every check."
    if data is None:
        notes.append("For DATA, put the name of your file.")
        notes += ["For FILE, put that of the matrix."] * bool(evidence.fit.spec.designer.structures)
    family = families[name]
    answer = f"Try the family {name!r}, the {family.title}."
    return Finding(
        question, answer, "doubt", text, [], notes, command_for(evidence.fit, family, data)
    )
