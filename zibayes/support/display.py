"""Models and fits as text for 80 columns, and as HTML for notebooks."""

from html import escape
from typing import Any

import numpy as np
import pandas as pd

from zibayes.support.arguments import FEW_CLUSTERS, LEVEL
from zibayes.support.text import fixed, number, paragraph, percent, table_text

# Text, numbers and dicts of them, by name. Users get it as a plain dict.
Details = dict[str, Any]

_METHODS = {
    "nuts": "NUTS",
    "metropolis": "random-walk Metropolis",
    "laplace": "the Laplace approximation",
    "ml": "maximum likelihood",
    "reml": "restricted maximum likelihood (REML)",
    "em": "the EM algorithm",
    "map": "the posterior mode",
}
_CENSORED = {
    "at least": "known to be at least a value",
    "at most": "known to be at most a value",
    "between": "known to lie in a range",
}
WITHOUT_PRIORS = ("ml", "reml", "em")
_HEADINGS = {
    "std_error": "se",
    "lower": "lower",
    "upper": "upper",
    "ess_bulk": "ess",
    "p_value": "p",
}
_SHOWN = (
    "estimate",
    "std_error",
    "lower",
    "upper",
    "p_value",
    "df",
    "ess_bulk",
    "r_hat",
    "geweke_z",
)


def _method_line(run: Details) -> str:
    line = _METHODS[run["method"]]
    if "iterations" in run:
        outcome = "converged" if run["converged"] else "NOT CONVERGED"
        line += f"; {outcome} after {run['iterations']} iteration" + "s" * (run["iterations"] != 1)
    else:
        line += f"; {run['chains']} x {run['draws']:,} draws"
        line += f", thinned by {run.get('thin')}" * ("thin" in run) + f"; seed {run['seed']}"
    if "divergences" in run:
        line += f"; {run['divergences']:,} divergences"
    if "pareto_k" in run:
        line += f"; Pareto k {run['pareto_k']:z.2f}"
    if nodes := run.get("nodes"):
        line += "; Laplace (one node)" if nodes == 1 else f"; up to {nodes} quadrature nodes"
    if "laplace_error" in run:
        line = line.replace("(one node)", "approximation") + (
            f", off by about {abs(run['laplace_error']):.2g} in the log-likelihood and "
            f"{run['laplace_shift']:.2f} se in an estimate"
        )
    return line


def header_lines(run: Details) -> list[tuple[str, str]]:
    """What was fitted, as pairs of a label and its text."""
    lines = [("family", f"{run['family']} ({run['title']})")]
    lines += [(part, f"{text}   [{run['links'][part]}]") for part, text in run["formulas"].items()]
    settings = ("trials", "exposure", "weights", "sampling_weights", "series_terms")
    lines += [
        (name.replace("sampling_weights", "sampled by"), str(run[name]))
        for name in settings
        if run[name] is not None
    ]
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in run["dropped"].items())
    dropped = f"{sum(run['dropped'].values()):,} dropped" + (f" ({reasons})" if reasons else "")
    zeros = f"{run['zeros']:,} zeros ({run['zeros'] / run['rows']:.0%})"
    lines.append(("rows", f"{run['rows']:,} used, {dropped}; {zeros}"))
    if sides := run.get("censored_rows"):
        kinds = [f"{count:,} {_CENSORED[side]}" for side, count in sides.items() if count]
        share = f" ({sum(sides.values()) / run['rows']:.0%})"
        lines.append(("censored", ", ".join(kinds) + share if kinds else "none"))
    nouns = dict.fromkeys(run.get("times", ()), "times") | run.get("spatial", {})
    for label in ("groups", "times", "places", "areas"):
        if names := [name for name in run["groups"] if nouns.get(name, "groups") == label]:
            lines.append((label, ", ".join(f"{run['groups'][one]:,} of {one}" for one in names)))
    if run["cluster"] is not None:
        lines.append(("clusters", f"{run['clusters']:,} of {run['cluster']}; sandwich errors"))
    if run.get("strata"):
        lines.append(("strata", f"{run['strata_count']:,} of {run['strata']}"))
    lines += [(name, run[name]) for name in ("fpc", "subset") if run.get(name)]
    if run.get("method") not in WITHOUT_PRIORS:
        lines.append(("priors", str(run["priors"])))
    if "method" in run:
        lines.append(("method", _method_line(run)))
    if "higher_limit" in run:
        note = (
            f"This is the regular mode. The log-likelihood reaches {run['higher_limit']:.2f} on a "
            "boundary, where some coefficients are infinite, so the zero part is weakly determined."
        )
        lines.append(("note", note))
    return lines + [("note", note) for note in run.get("notes", ())]


def header_text(run: Details) -> str:
    return lines_text(header_lines(run))


def lines_text(lines: list[tuple[str, str]]) -> str:
    return "\n".join(paragraph(text, f"{label:<13}") for label, text in lines)


def cell(column: str, value: object) -> str:
    """One value as the tables show it."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    if np.isnan(value):
        return "-" if column == "estimate" else ""
    if column in ("p_value", "q_value"):
        return "<0.0001" if value < 1e-4 else f"{value:.4f}"
    decimals = {"ess_bulk": 0, "ess_tail": 0, "r_hat": 3, "pareto_k": 2, "geweke_z": 1, "z": 2}
    decimals |= {"df": 1, "df_denominator": 1}
    return fixed(value, decimals[column]) if column in decimals else number(value)


def _shown(summary: pd.DataFrame) -> pd.DataFrame:
    return summary[[name for name in _SHOWN if name in summary and summary[name].notna().any()]]


def summary_text(summary: pd.DataFrame, level: float = LEVEL) -> str:
    shown, rows, last = _shown(summary), [], None
    for (part, term), values in zip(shown.index, shown.to_numpy().tolist(), strict=True):
        if part != last:
            rows.append([part])
        rows.append([f"  {term}", *map(cell, shown.columns, values)])
        last = part
    return table_text(
        [f"{percent(level)} intervals", *(_HEADINGS.get(name, name) for name in shown.columns)],
        rows,
    )


def few_groups_note(run: Details, summary: pd.DataFrame) -> str:
    """For a summary whose p-values are large-sample ones."""
    counts = run["groups"] | ({run["cluster"]: run["clusters"]} if run["cluster"] else {})
    name = min(counts, key=counts.__getitem__, default=None)
    if name is None or counts[name] >= FEW_CLUSTERS or "p_value" not in summary or "df" in summary:
        return ""
    return (
        f"With {counts[name]} levels of {name}, these intervals are too narrow for what differs "
        "between them. anova(), contrasts() and summary(df='auto') allow for that."
    )


def warnings_text(warnings: list[str]) -> str:
    return "\n".join(paragraph(warning, "Warning: ") for warning in warnings)


def fit_text(run: Details, summary: pd.DataFrame, warnings: list[str]) -> str:
    note = few_groups_note(run, summary)
    blocks = [header_text(run), summary_text(summary), note and paragraph(note, "Note: ")]
    return "\n\n".join(filter(None, [*blocks, warnings_text(warnings)]))


def header_html(run: Details) -> str:
    return lines_html(header_lines(run))


def lines_html(lines: list[tuple[str, str]]) -> str:
    left = 'style="text-align:left"'
    rows = (
        f"<tr><th {left}>{label}</th><td {left}>{escape(text)}</td></tr>" for label, text in lines
    )
    # These classes keep a notebook from reading a dollar sign in a name as mathematics.
    return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(rows)}</table>'


def warnings_html(warnings: list[str]) -> str:
    return "".join(f"<p><b>Warning.</b> {escape(warning)}</p>" for warning in warnings)


def fit_html(run: Details, summary: pd.DataFrame, warnings: list[str]) -> str:
    cells = _shown(summary).apply(lambda column: column.map(lambda value: cell(column.name, value)))
    table = cells.to_html(border=0, classes="tex2jax_ignore mathjax_ignore")
    notes = warnings_html(warnings)
    if note := few_groups_note(run, summary):
        notes = f"<p><b>Note.</b> {escape(note)}</p>{notes}"
    return f"<div>{header_html(run)}{table}{notes}</div>"
