"""The report's tables, as rows of text."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd
from pandas.api.types import is_numeric_dtype

from zibayes.diagnostics.influence.leading import ranking
from zibayes.inference import estimates
from zibayes.plots.canvas import short
from zibayes.plots.influence import NAMES
from zibayes.report.evidence import Evidence
from zibayes.report.methods import errors_note
from zibayes.report.wording import names
from zibayes.state.details import describe
from zibayes.support.display import cell
from zibayes.support.text import fixed, percent

_MOST_ROWS = 300
_LEADING_CASES = 10
# From here on, t is within 4% of the normal.
_MANY_DF = 29
_HEADINGS = NAMES | {
    "std_error": "se",
    "p_value": "p",
    "q_value": "q",
    "ess_bulk": "ESS",
    "ess_tail": "tail ESS",
    "r_hat": "R-hat",
    "geweke_z": "Geweke's z",
    "relative_change": "change (%)",
    "cpo": "CPO",
    "kl": "K-L",
    "j": "J",
    "l1": "L₁",
    "chi2": "χ²",
    "cook": "Cook",
    "ie": "IE",
    "q_cook": "Q-function Cook",
    "likelihood_distance": "likelihood distance",
    "exact": "refitted",
    "log_likelihood": "log-likelihood",
    "elpd_loo": "PSIS-LOO",
    "p_dic": "p of DIC",
    "aicc": "AICc",
    "aic_diff": "difference",
    **{
        name: name.upper() for name in ("aic", "bic", "caic", "lpml", "dic", "eaic", "ebic", "waic")
    },
}
_INFLUENCE = ("cpo", "kl", "j", "l1", "chi2", "pareto_k", "cook", "likelihood_distance", "ie")


@dataclass(frozen=True)
class Table:
    """`numeric` says which columns are aligned to the right."""

    title: str
    note: str
    headings: list[str]
    numeric: list[bool]
    rows: list[list[str]]


def _cell(column: str, value: object) -> str:
    if column == "relative_change":
        return "" if pd.isna(value) else f"{value:+z,.1f}"
    return (
        fixed(value, 1)
        if column in ("aic", "aic_diff") and isinstance(value, float)
        else cell(column, value)
    )


def table_of(title: str, note: str, frame: pd.DataFrame, index: bool = True) -> Table:
    if len(frame) > _MOST_ROWS:
        note += f" These are the first {_MOST_ROWS} of {len(frame):,} rows."
    frame = frame.head(_MOST_ROWS).dropna(axis=1, how="all")
    if "df" in frame and not (frame["df"] < math.inf).any():
        frame = frame.drop(columns="df")
    levels = range(frame.index.nlevels if index else 0)
    columns = [[short(one, 120) for one in frame.index.get_level_values(i)] for i in levels]
    columns += [[_cell(name, value) for value in frame[name].tolist()] for name in frame.columns]
    headings = [str(frame.index.names[i] or "case") for i in levels]
    return Table(
        title,
        note,
        headings + [_HEADINGS.get(name, name) for name in frame.columns],
        [False] * len(levels) + [is_numeric_dtype(frame[name]) for name in frame.columns],
        [list(row) for row in zip(*columns, strict=True)],
    )


def _by_term(evidence: Evidence, title: str, note: str, frame: pd.DataFrame) -> Table:
    return table_of(title, note, frame.rename(index=evidence.plain, level="term"))


def _criteria(evidence: Evidence, criteria: pd.Series) -> Table:
    note = "They mean something only beside those of another model of the same data."
    if evidence.sampled:
        note += (
            f" They judge the prediction of {criteria.attrs['predicts']}. Higher is better for "
            "LPML and PSIS-LOO, and lower for DIC, EAIC, EBIC and WAIC."
        )
        if unstable := criteria.attrs["high_pareto_k"]:
            note += (
                f" Pareto k is above 0.7 for {unstable:,}, so LPML and PSIS-LOO may be too high."
            )
    else:
        note += " Lower is better for AIC, BIC and CAIC."
    if evidence.fit.method == "reml":
        note += " They are REML's, so the other model must be fitted by REML too, with the same "
        note += "fixed effects in the count part."
    if cluster := evidence.fit.spec.cluster:
        note += f" They ignore the clusters of {cluster}, and so favour larger models."
    shown = criteria.map(lambda value: fixed(value, 2))
    return table_of("Criteria", note, shown.to_frame().T, index=False)


def _influence(evidence: Evidence) -> Iterator[Table]:
    leading = evidence.influence.iloc[ranking(evidence.influence)[:_LEADING_CASES]]
    shown = leading.filter(
        [*_INFLUENCE, "q_cook", "p_value", "influential", "unusual", "exact", "reliable"]
    )
    yield table_of(
        "Influence" + f" by {evidence.by}" * bool(evidence.by),
        f"The first {len(shown)}, each left out alone.",
        shown,
    )
    if (removal := evidence.removal) is not None and removal.table is not None:
        changes = removal.table.drop(columns=["std_error"])
        if not changes["changed"].any():
            del changes["changed"]
        changes.insert(0, "with all", evidence.summary["estimate"])
        note = "All left out together. A change in per cent is large for any estimate near 0."
        yield _by_term(evidence, f"Estimates without {names(removal.labels)}", note, changes)


def _estimates(evidence: Evidence) -> Iterator[Table]:
    fit, level = evidence.fit, percent(evidence.level)
    summary = evidence.summary.drop(columns=["z", "ess_tail"], errors="ignore")
    notes = [f"Estimates with {level} Wald intervals.", errors_note(evidence)]
    profiled = bool(fit.run["groups"]) and not (evidence.sampled or fit.spec.uses_sandwich)
    if evidence.sampled:
        notes = [f"Posterior means and sds, with {level} intervals of highest density."]
        summary = summary.rename(columns={"std_error": "sd"})
    elif profiled and not evidence.df_note:
        notes.append("Those of random effects' sds are from the profile likelihood.")
    notes.append("Coefficients are on the link scale.")
    if fit.spec.problem.layout.curves:
        notes.append("edf is a smooth's effective degrees of freedom.")
    yield _by_term(evidence, "Estimates", " ".join(filter(None, notes)), summary)
    if profiled and evidence.df_note:
        own = estimates.summary(fit, level=evidence.level).loc[["random"]]
        note = "At the fit's own maximum. The intervals of sds are from the profile likelihood."
        yield _by_term(evidence, "Random effects", note, own)
    if evidence.smooth_tests is not None:
        note = "Wood's (2013) approximate test that a smooth is flat."
        yield table_of("Tests of the smooths", note, evidence.smooth_tests)
    if len(ratios := estimates.ratios(fit, evidence.level, evidence.df)):
        note = "exp(coefficient). In an interaction or a curve, none is an effect by itself."
        yield _by_term(evidence, "Ratios", note, ratios)


def _doubts(table: pd.DataFrame) -> list[str]:
    return [table.attrs[name] for name in ("empty", "limits") if table.attrs.get(name)]


def _means(evidence: Evidence) -> Iterator[Table]:
    if (effects := evidence.marginal_effects) is not None:
        note = "The average change in the overall mean, through all parts of the model."
        if evidence.df_note and evidence.summary["df"].min() < _MANY_DF:
            note += " Its large-sample intervals would be too narrow for so few groups."
            effects = effects[["estimate"]]
        yield table_of("Marginal effects", " ".join([note, *_doubts(effects)]), effects)
    for one in evidence.comparisons:
        note = " ".join([one.means.attrs["note"], *_doubts(one.means)])
        if one.counts is not None:
            yield table_of(f"Shares by {one.name}", "Of the trials.", one.means)
        yield table_of(
            f"Means by {one.name}", note, one.means if one.counts is None else one.counts
        )
        note = " ".join(_doubts(one.contrasts))
        yield table_of(f"Ratios of means by {one.name}", note, one.contrasts)


def totals_table(totals: pd.DataFrame) -> Table:
    note = " ".join(
        [f"{percent(totals.attrs['level'])} intervals.", totals.attrs["note"], *_doubts(totals)]
    )
    if "case" in totals:
        note += (
            " Each total rests most on the case named. That is unusual only if it moves the fit "
            "more than a case like it should."
        )
    return table_of(totals.attrs["quantity"], note, totals.drop(columns="df", errors="ignore"))


def tables(evidence: Evidence) -> Iterator[Table]:
    if not evidence.usable:
        note = "The fit did not converge, so these are no estimates."
        yield _by_term(evidence, "Where the search stopped", note, evidence.summary[["estimate"]])
    else:
        yield from _estimates(evidence)
        yield from _means(evidence)
        if evidence.checks is not None:
            note = "Each passes at a p-value of 0.05 or more, or if the misfit is negligible."
            yield table_of("Checks", note, evidence.checks.drop(columns="advice"))
        if evidence.alternatives is not None:
            shown = evidence.alternatives[["parameters", "aic", "aic_diff", "fails", "boundary"]]
            yield table_of("Other families", "By maximum likelihood, best first.", shown)
        if evidence.criteria is not None:
            yield _criteria(evidence, evidence.criteria)
        for judge in evidence.judges:
            yield from _influence(judge)
    yield table_of("Variables", "In the rows that the model uses.", describe(evidence.fit.spec))
