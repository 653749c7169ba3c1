"""Results as text for 80 columns, as strict JSON, and as CSV that a spreadsheet will not run."""

import json
import math
import sys
from typing import Any

import numpy as np
import pandas as pd

from zibayes.cli.settings import Settings
from zibayes.diagnostics.influence import leading as cases
from zibayes.diagnostics.influence.divergences import COIN, cook_cutoff, cutoffs
from zibayes.prediction.means import label_of
from zibayes.state import Holder, state_of
from zibayes.support.display import cell
from zibayes.support.text import WIDTH, fixed, paragraph, table_text
from zibayes.tables.delimited import flattened
from zibayes.tables.pages import Sheet

_CRITERIA = {
    "log_likelihood": "log-likelihood",
    "p_dic": "p_D",
    "aicc": "AICc",
    "elpd_loo": "elpd (LOO)",
}
_HEADINGS = {
    "likelihood_distance": "distance",
    "pareto_k": "k",
    "std_error": "se",
    "p_value": "p",
    "df_denominator": "den. df",
    "log_likelihood": "log-lik",
}
_DF_COLUMNS = ("df", "df_denominator")
_MEASURES = (
    "cpo",
    "kl",
    "j",
    "l1",
    "chi2",
    "pareto_k",
    "cook",
    "likelihood_distance",
    "ie",
    "q_cook",
    "p_value",
)


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | bool | None) else str(value)


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return [
        {str(k): _plain(v) for k, v in row.items()} for row in flattened(table).to_dict("records")
    ]


def mapping(series: pd.Series) -> dict[str, Any]:
    return {str(name): _plain(value) for name, value in series.items()}


def json_text(content: Any) -> str:
    return json.dumps(content, allow_nan=False)


def frame_text(table: pd.DataFrame, decimals: dict[str, int] | None = None) -> str:
    decimals = decimals or {}
    labels = [label_of(one if isinstance(one, tuple) else (one,)) for one in table.index]
    decimals = {
        name: 1 for name in _DF_COLUMNS if name in table and table[name].dtype.kind == "f"
    } | decimals
    columns = [
        [
            fixed(v, decimals[name]) if name in decimals and v == v else cell(name, v)
            for v in table[name].tolist()
        ]
        for name in table.columns
    ]
    corner = " ".join(str(name or "") for name in table.index.names)
    headings = [corner, *(_HEADINGS.get(name, name) for name in table.columns)]
    return table_text(headings, [list(row) for row in zip(labels, *columns, strict=True)])


def sheet_of(table: pd.DataFrame, caption: str) -> Sheet:
    """For a document, with a column for each level of the index."""
    flat, labels = flattened(table), table.index.nlevels
    columns = [
        [label_of((one,)) if place < labels else cell(str(name), one) for one in column.tolist()]
        for place, (name, column) in enumerate(flat.items())
    ]
    headings = [*map(str, flat.columns[:labels])]
    headings += [_HEADINGS.get(name, name) for name in flat.columns[labels:]]
    words = tuple(place for place, dtype in enumerate(flat.dtypes) if dtype.kind not in "iuf")
    rows = [list(row) for row in zip(*columns, strict=True)]
    return Sheet(headings, {"": rows}, caption, labels, words)


def high_k_text(count: int) -> str:
    return f"Pareto k is above 0.7 for {count:,}: LPML and LOO may be too high."


def criteria_text(criteria: pd.Series) -> str:
    title = "Criteria"
    if "predicts" in criteria.attrs:
        title += f", for predicting {criteria.attrs['predicts']}"
    lines = [paragraph(title), ""]
    for name, value in zip(criteria.index, criteria, strict=True):
        item = f"  {_CRITERIA.get(name, name.upper())} {fixed(value, 2)} "
        if len(lines[-1] + item) > WIDTH:
            lines.append("")
        lines[-1] += item
    if unstable := criteria.attrs.get("high_pareto_k"):
        lines.append(paragraph(high_k_text(unstable), "  "))
    if criteria.get("p_dic", 0) < 0:
        lines.append("  p_D is below 0: the posterior is too skewed for DIC. Use LPML or LOO.")
    return "\n".join(line.rstrip() for line in lines)


def influence_text(fit: Holder, influence: pd.DataFrame, asked: Settings, top: int) -> str:
    leading, by, coin = (
        influence.iloc[cases.ranking(influence)[:top]],
        asked["by"],
        asked.get("coin", COIN),
    )
    marks = {"*": leading["influential"], "u": leading["unusual"], "r": leading["exact"]}
    legend = "* influential   u unusual   r refitted"
    if "kl" in influence:
        rule = ", ".join(f"{name} {value:.3g}" for name, value in cutoffs(coin).items())
        marks["?"], legend = ~leading["reliable"], f"{legend}   ? unreliable without a refit"
    else:
        rule = f"cook {cook_cutoff(coin):.3g}"
        marks["b"], legend = leading["boundary"], f"{legend}   b on a boundary without it"
    flags = [
        "".join(mark for mark, on in zip(marks, row, strict=True) if on)
        for row in zip(*marks.values(), strict=True)
    ]
    shown = (
        leading[[name for name in _MEASURES if name in leading]]
        .dropna(axis=1, how="all")
        .assign(flags=flags)
    )
    passing = f"{influence['influential'].sum():,} of {len(influence):,}"
    title = f"Most influential: {passing} pass a cut-off ({rule})"
    if "reliable" in influence and (doubtful := int((~influence["reliable"]).sum())):
        legend += f" ({doubtful:,} in all)"
    reasons = cases.explained(
        state_of(fit), influence, by, asked["exact"], cases.leading(influence)
    )
    lines = [
        paragraph(cases.verdict(influence, by)),
        *(paragraph(one, "  ") for one in reasons),
        "",
    ]
    return "\n".join([*lines, paragraph(title), frame_text(shown), paragraph(legend)])


def note(text: str) -> None:
    """For the person, apart from the result."""
    print(paragraph(text), file=sys.stderr)


def paragraphs(text: str) -> str:
    return "\n\n".join(map(paragraph, text.split("\n\n")))
