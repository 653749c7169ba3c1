"""The report's tables, as rows of text."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd
from pandas.api.types import is_numeric_dtype

from zibayes.diagnostics.criteria import judging
from zibayes.diagnostics.influence.leading import ranking
from zibayes.display import cell
from zibayes.inference import estimates
from zibayes.plots.canvas import short
from zibayes.plots.influence import NAMES
from zibayes.report.evidence import Evidence
from zibayes.report.wording import names
from zibayes.state.details import describe
from zibayes.text import percent

_MOST_ROWS = 300
_LEADING_CASES = 10
_HEADINGS = NAMES | {
    "std_error": "se",
    "p_value": "p",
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
        return "" if pd.isna(value) else f"{value:+,.1f}"
    return (
        f"{value:.1f}"
        if column in ("aic", "aic_diff") and isinstance(value, float)
        else cell(column, value)
    )


def table_of(title: str, note: str, frame: pd.DataFrame, index: bool = True) -> Table:
    if len(frame) > _MOST_ROWS:
        note += f" These are the first {_MOST_ROWS} of {len(frame):,} rows."
    frame = frame.head(_MOST_ROWS).dropna(axis=1, how="all")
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


def _criteria(evidence: Evidence) -> Table:
    criteria = judging.criteria(evidence.fit, evidence.by)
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
    return table_of("Criteria", note, criteria.map("{:.2f}".format).to_frame().T, index=False)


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
        yield table_of(f"Estimates without {names(removal.labels)}", note, changes)


def tables(evidence: Evidence) -> Iterator[Table]:
    fit = evidence.fit
    if not evidence.usable:
        note = "The fit did not converge, so these are no estimates."
        yield table_of("Where the search stopped", note, evidence.summary[["estimate"]])
    else:
        level = percent(evidence.level)
        kind = f"Estimates with {level} Wald intervals."
        if fit.run["sampling_weights"]:
            kind += " The standard errors are the sandwich."
        if "random" in evidence.summary.index:
            kind += " Those of random effects' sds are from the profile likelihood."
        if evidence.sampled:
            kind = f"Posterior means and sds, with {level} intervals of highest density."
        summary = evidence.summary.drop(columns=["z", "ess_tail"], errors="ignore")
        if evidence.sampled:
            summary = summary.rename(columns={"std_error": "sd"})
        yield table_of("Estimates", f"{kind} Coefficients are on the link scale.", summary)
        if len(ratios := estimates.ratios(fit, evidence.level)):
            note = "exp(coefficient). In an interaction or a curve, none is an effect by itself."
            yield table_of("Ratios", note, ratios)
        if evidence.marginal_effects is not None:
            note = "The average change in the overall mean, through all parts of the model."
            yield table_of("Marginal effects", note, evidence.marginal_effects)
        for one in evidence.comparisons:
            yield table_of(f"Means by {one.name}", one.means.attrs["note"], one.means)
            yield table_of(
                f"Ratios of means by {one.name}",
                one.contrasts.attrs.get("empty", ""),
                one.contrasts,
            )
        yield table_of(
            "Checks",
            "Each passes at a p-value of 0.05 or more.",
            evidence.checks.drop(columns="advice"),
        )
        if evidence.alternatives is not None:
            shown = evidence.alternatives[["parameters", "aic", "aic_diff", "fails", "boundary"]]
            yield table_of("Other families", "By maximum likelihood, best first.", shown)
        if not (evidence.of_cases.stands_in or fit.run["sampling_weights"]):
            yield _criteria(evidence)
        for judge in evidence.judges:
            yield from _influence(judge)
    yield table_of("Variables", "In the rows that the model uses.", describe(fit.spec))
