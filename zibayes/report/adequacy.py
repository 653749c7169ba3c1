"""Did the fit converge, and does the model fit the data?"""

import numpy as np

from zibayes.diagnostics.checks.battery import SIZE
from zibayes.diagnostics.verdict.judgement import remedy_of, symptom
from zibayes.report.evidence import Evidence
from zibayes.report.recipe import command_for
from zibayes.report.wording import Finding, counted, names, p_value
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
        f"{symptom(advice)[:-1]} ({p_value(p)})."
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
    "not converged": "These families did not converge, and may be better",
    "too slow": "These families would take too long, and may be better",
    "too narrow": "These families cannot vary as much as the counts do, and were not fitted",
}


def verdict_finding(evidence: Evidence, data: list[str] | None) -> Finding | None:
    if (found := evidence.verdict) is None:
        return None
    question = "What is the verdict?"
    if found.trusted:
        return Finding(question, found.findings[-1], "good", " ".join(found.findings[:-1]))
    answer, *rest = (one for one in found.findings if one not in evidence.fit.warnings)
    rest.append(f"The next step{', which is untried' * (not found.tried)}:")
    notes, command = [], found.next_step or ""
    if (table := evidence.alternatives) is not None:
        left_out = table.attrs["left_out"].items()
        notes += [f"{_LEFT_OUT[reason]}: {', '.join(lost)}." for reason, lost in left_out]
    if data and (remedy := remedy_of(found)) and remedy.changes:
        command = command_for(evidence.fit, remedy.changes, data)
    return Finding(question, answer, "doubt", " ".join(rest), [], notes, command)
