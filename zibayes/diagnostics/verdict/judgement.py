"""What can be trusted of a fit, what cannot, and the one next step."""

import warnings
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from zibayes.data.formulas.syntax import name_source
from zibayes.diagnostics.checks.battery import battery_of, clear_failures
from zibayes.diagnostics.influence import leading
from zibayes.diagnostics.influence.measures import influence
from zibayes.diagnostics.places import Places
from zibayes.diagnostics.verdict.groups import missed_grouping
from zibayes.diagnostics.verdict.trials import Remedy, Trials
from zibayes.state import Optimum, Posterior, State
from zibayes.support import budgets
from zibayes.support.errors import FitWarning, InputError, listing
from zibayes.support.text import paragraph

# A true model shows a missed grouping this often, before the trial that must confirm it.
_GROUPING_SIZE = 0.01
_MOST_REMOVED = 3
_MOST_SIGNS = 3
# Where no check fails, a remedy needs what Kass and Raftery (1995) call strong evidence.
_STRONG_GAIN = 6
# What errors from a sandwich do not allow for.
_OF_THE_MEAN = ("trend", "basis", "spatial")
_CAUSES = {
    "sampler": "The draws are not reliable yet.",
    "search": "The search did not reach a maximum, so none of the numbers can be used.",
    "family": "The family does not suit the response, so intervals and p-values may be far off.",
    "curve": "An effect is curved, so its slope and the predictions along it mislead.",
    "group": "Some rows belong together, so the intervals are too narrow.",
    "space": "Neighbouring places are alike, so the intervals are too narrow.",
    "outlier": "The fit rests on very few cases that it does not explain.",
    "unknown": "The model does not fit, so treat its intervals and predictions with care.",
}


@dataclass(frozen=True)
class Verdict:
    """What `verdict` returns. It prints as a few sentences.

    Attributes
    ----------
    trusted : bool
        Whether nothing was found that needs a remedy.
    findings : list of str
        The sentences.
    next_step : str or None
        A call on `fit`, or None if there is nothing to do.
    cause : str or None
        "sampler", "search", "family", "curve", "group", "space", "outlier" or "unknown".
    tried : bool
        Whether the step was fitted and found to help.

    Examples
    --------
    >>> fit = zb.Model("articles ~ mentor", zb.load_dataset("articles"), "poisson").fit("ml")
    >>> fit.verdict().trusted
    False
    """

    trusted: bool
    findings: list[str]
    next_step: str | None = None
    cause: str | None = None
    tried: bool = False
    _remedy: Remedy | None = field(default=None, repr=False, compare=False)

    def __repr__(self) -> str:
        step = f"\nNext step{' (untried)' * (not self.tried)}: {self.next_step}"
        return paragraph(" ".join(self.findings)) + step * bool(self.next_step)


def remedy_of(verdict: Verdict) -> Remedy | None:
    return verdict._remedy  # noqa: SLF001


def method_after(fit: State, changes: dict[str, str]) -> str:
    """The E-step cannot take every latent term, and REML needs a variance."""
    plain = fit.method == "em" or (fit.method == "reml" and "family" in changes)
    return "ml" if plain else fit.method


def _call(fit: State, remedy: Remedy) -> str:
    if remedy.cases:
        labels = [one if isinstance(one, int | float | tuple) else str(one) for one in remedy.cases]
        return f"fit.without({labels!r})"
    changes = ", ".join(f"{name}={value!r}" for name, value in remedy.changes.items())
    return f"fit.model.update({changes}).fit({method_after(fit, remedy.changes)!r})"


def _unhealthy(fit: State) -> Verdict:
    if isinstance(fit, Posterior):
        sampling, cause = fit.sampling, "sampler"
        more = f", draws={2 * max(sampling.draws, 1000)}, tune={2 * max(sampling.tune, 500)}"
        more += ", target_accept=0.99" * bool(fit.run.get("divergences"))
        step = f"fit.model.fit('nuts'{more * (fit.method == 'nuts')})"
        step = "fit.model.fit('ml')" if fit.spec.prior.flat_terms else step
    else:
        cause, step = "search", "fit.collinearity()"
        if fit.method != "map" and not fit.spec.surveyed:
            step = "fit.model.fit('map')"
    return Verdict(False, [_CAUSES[cause], *fit.warnings], step, cause)


def _influence(fit: State) -> pd.DataFrame | None:
    """Without refits, and for draws of very many rows at the posterior mode."""
    try:
        if isinstance(fit, Posterior) and len(fit.spec.problem.rows) > budgets.ROWS_FOR_DIVERGENCES:
            fit = Optimum.find(fit.spec, "map", None)
        return influence(fit, None, False)
    except InputError:
        return None


def _failures(fit: State, table: pd.DataFrame) -> pd.DataFrame:
    failed = clear_failures(table)
    if fit.spec.uses_sandwich:
        failed = failed[failed.index.isin(_OF_THE_MEAN)]
    return failed.sort_values("p_value", kind="stable")


def symptom(advice: str) -> str:
    """What a check found, without the remedies that it suggests."""
    return advice.partition(". ")[0].removesuffix(".") + "."


def _outcome(remedy: Remedy, others: list[Remedy]) -> list[str]:
    if not remedy.tried:
        return [f"The likeliest remedy is to {remedy.words}. That was not tried."]
    left = f"still fails the check of {remedy.fails}" if remedy.fails else "passes the checks"
    lines = [
        f"First {remedy.words}: the fit of the rest {left}. Delete a record only if it is wrong, "
        "and otherwise report both fits."
        if remedy.cases
        else f"The remedy is to {remedy.words}: that lowers BIC by {remedy.gain:,.0f}, and {left}."
    ]
    if lesser := [one.words for one in others if one.tried and not one.cases]:
        lines.append(f"It helps less to {', or to '.join(lesser)}.")
    return lines


def _quiet(fit: State, table: pd.DataFrame, moving: pd.DataFrame | None) -> Verdict:
    healthy = "The draws pass their checks" if isinstance(fit, Posterior) else "The fit converged"
    findings = [f"{healthy}, and the residuals show no clear misfit."]
    if fit.spec.uses_sandwich and len(clear_failures(table)):
        findings = [
            f"{healthy}, and the residuals show no misfit in the mean. The family itself does not "
            "fit: the sandwich errors allow for that, but predicted probabilities do not."
        ]
    if moving is None:
        findings.append("The influence of cases could not be measured.")
    elif (odd := leading.standing_out(moving)).any():
        findings.append(
            f"Some cases move the fit more than usual ({listing(moving.index[odd], 5)}), but "
            "they are no clear outliers."
        )
    else:
        findings.append("No case is both influential and unusual.")
    read = ", subject to the fit's warnings" * bool(fit.warnings)
    findings.append(f"The estimates and their intervals can be trusted{read}.")
    return Verdict(True, findings)


def _judged(fit: State, space: list[str] | None) -> Verdict:
    battery, trials = battery_of(fit, 0), Trials(fit)
    table, moving = battery.table(space=space), _influence(fit)
    failed, grouping = _failures(fit, table), missed_grouping(battery)
    signs = [symptom(advice) for advice in failed["advice"][:_MOST_SIGNS]]
    remedies: list[Remedy] = []
    if len(failed):
        remedies += trials.curves(battery)
        remedies += [] if fit.spec.uses_sandwich else trials.families()
    if "spatial" in failed.index and space is not None:
        remedies += trials.adding("space", Places.of(fit.spec, space).term)
    if grouping and grouping.p_value < _GROUPING_SIZE and not fit.spec.uses_sandwich:
        remedies += trials.adding("group", f"(1|{name_source(grouping.column)})")
    odd: list[int] = []
    if moving is not None:
        odd = leading.ranking(moving)[: leading.standing_out(moving).sum()].tolist()
    worst = [int(np.abs(battery.extremes).argmax())] * ("outliers" in failed.index)
    suspects = list(dict.fromkeys([*worst, *odd]))[:_MOST_REMOVED]
    for count in range(1, len(suspects) + 1):
        remedies += trials.leaving_out(suspects[:count])
    if fit.spec.uses_sandwich and len({*table.index[~table["passed"]]} - {"outliers"}):
        # Under a family that is not meant to fit, any large count looks like an outlier.
        remedies = [one for one in remedies if not one.cases or (one.tried and not one.fails)]
    least = 0 if len(failed) else _STRONG_GAIN
    helpful = sorted((one for one in remedies if one.gain > least), key=lambda one: -one.gain)
    helpful += [one for one in remedies if not one.tried]
    if not helpful and not len(failed):
        return _quiet(fit, table, moving)
    if not helpful:
        tried = ", or to ".join(one.words for one in remedies if not one.cases)
        none = f"It does not help to {tried}." if tried else "No remedy was found that helps."
        findings = [_CAUSES["unknown"], *signs, none, "Look for a missing term or interaction."]
        return Verdict(False, findings, "zb.plot_checks(fit)", "unknown")
    best, *others = helpful
    if best.cause == "family" and best.tried:
        # A missing term that explains most of the misfit distorts the choice of a family.
        terms = (one for one in others if one.changes and one.gain > best.gain / 2)
        if first := next((one for one in terms if trials.still_helps(one, best)), None):
            best, others = first, []
    if best.cause == "group" and grouping:
        signs.append(f"Residuals are alike within each level of {grouping.column!r}.")
    findings = [_CAUSES[best.cause], *signs, *_outcome(best, others)]
    if best.cause in ("family", "group", "space"):
        findings.append("The estimated means are usually less affected.")
    return Verdict(False, findings, _call(fit, best), best.cause, best.tried, best)


def verdict(fit: State, space: list[str] | None = None) -> Verdict:
    if not fit.converged:
        return _unhealthy(fit)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        return fit.remembered(("verdict", *(space or ())), lambda: _judged(fit, space))
