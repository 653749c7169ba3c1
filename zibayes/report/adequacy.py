"""Did the fit converge, and does the model fit the data?"""

import numpy as np
from scipy.special import kolmogorov, ndtr

from zibayes.report.evidence import MOST_COPIES, Evidence
from zibayes.report.wording import Finding, counted, figure, names, p_value
from zibayes.state import Posterior

_CONVERGED, _FITS = "Did it converge?", "Does the model fit?"
UNCONVERGED = "Not judged, because the fit did not converge."
_CLEAR, _SOME = 0.001, 0.05


def _draws_converged(fit: Posterior, evidence: Evidence) -> Finding:
    run, summary, failed = fit.run, evidence.summary, not fit.converged
    if fit.method == "laplace":
        answer = "The normal approximation " + (
            "cannot be trusted." if failed else "passes its check."
        )
        text = f"Its Pareto k is {run['pareto_k']:.2f}, and should be at most 0.7."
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
    if evidence.summary["std_error"].isna().any():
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


def _frequency_checks(evidence: Evidence) -> list[tuple[float, str]]:
    table = evidence.frequencies
    test, (seen, due) = table.attrs, table[["observed", "expected"]].iloc[0]
    zeros = f"The data have {counted(int(seen), 'zero')}, and the model expects {due:,.1f}."
    if evidence.fit.spec.family.mechanism != "none":
        zeros += " A model with a zero part nearly always matches this."
    if not test["df"]:
        return [(1, zeros), (1, "Too few counts are common enough to test their frequencies.")]
    verdict = "differ from" if test["p_value"] < _SOME else "are consistent with"
    text = (
        f"The frequencies of the counts {verdict} the fitted ones: χ² = {figure(test['chi2'])} on "
        f"{counted(test['df'], 'degree')} of freedom, {p_value(test['p_value'])}."
    )
    return [(1, zeros), (test["p_value"], text)]


def _residual_checks(evidence: Evidence) -> list[tuple[float, str]]:
    table = evidence.envelope
    if table is None:
        return [(1, f"The residuals were not tested, since there are over {MOST_COPIES:,} cases.")]
    residuals, count = table["residual"].to_numpy(), len(table)
    gap = np.abs(ndtr(residuals) - (np.arange(count) + 0.5) / count).max() + 0.5 / count
    # Stephens's (1970) correction makes the limiting law serve small samples too.
    shape = float(kolmogorov(gap * (np.sqrt(count) + 0.12 + 0.11 / np.sqrt(count))))
    worst = int(np.abs(residuals).argmax())
    extreme = float(-np.expm1(count * np.log1p(-2 * ndtr(-abs(residuals[worst])))))
    return [
        (
            shape,
            f"The quantile residuals {'depart from' if shape < _SOME else 'are consistent with'} "
            f"the normal law that the model implies (Kolmogorov-Smirnov, {p_value(shape)}).",
        ),
        (
            extreme,
            f"The most extreme residual is {figure(residuals[worst])}, in case "
            f"{names([table.index[worst]])}, which is "
            f"{'surprising' if extreme < _SOME else 'within chance'} among {count:,} "
            f"({p_value(extreme)}).",
        ),
    ]


def goodness(evidence: Evidence) -> Finding:
    if not evidence.usable:
        return Finding(_FITS, UNCONVERGED)
    checks = _frequency_checks(evidence) + _residual_checks(evidence)
    least = min(p for p, _ in checks)
    notes = [
        "These checks use the data that made the fit, so they are lenient, and they can miss a "
        "wrong shape along one covariate. Look at the plots too."
    ]
    if least < _CLEAR:
        answer, tone = "Not in every respect: there is clear misfit.", "bad"
    elif least < _SOME:
        answer, tone = "There is some sign of misfit.", "doubt"
        notes.append("With several checks, one can fall below 0.05 by chance.")
    elif not evidence.frequencies.attrs["df"]:
        answer, tone = "These checks can say little about such data.", "plain"
    else:
        answer, tone = "These checks find no misfit.", "good"
    if least < _SOME:
        notes.append("Compare other families and terms to learn whether the effects depend on it.")
    if evidence.fit.run["groups"]:
        notes.append("They take each group's estimated effect as given.")
    points = [text for _, text in checks]
    return Finding(_FITS, answer, tone, points=points, notes=evidence.provisional + notes)
