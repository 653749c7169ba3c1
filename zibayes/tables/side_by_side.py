"""Several fits' estimates side by side."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from zibayes.arguments import LEVEL
from zibayes.diagnostics.criteria.judging import criteria
from zibayes.errors import InputError, listing, warn
from zibayes.inference.estimates import are_coefficients, ratio_meanings, summary
from zibayes.outputs import replacing
from zibayes.state import Holder, Posterior, State, state_of
from zibayes.state.reported import term_index
from zibayes.tables import formats
from zibayes.tables.delimited import csv_text
from zibayes.tables.formats import Sheet
from zibayes.text import percent

_SECTIONS = {
    "count": "Count part",
    "zero": "Zero part",
    "dispersion": "Dispersion",
    "random": "Random effects",
    "fit": "Fit",
}
_CRITERIA = {
    "log_likelihood": "Log-likelihood",
    "aic": "AIC",
    "bic": "BIC",
    "lpml": "LPML",
    "elpd_loo": "PSIS-LOO",
    "dic": "DIC",
}
_WRITERS = {".md": formats.markdown, ".tex": formats.latex, ".html": formats.html_page}


@dataclass(frozen=True)
class ModelTable:
    """`data` has the unrounded numbers, with an `estimate`, `lower` and `upper` for each fit."""

    data: pd.DataFrame
    note: str

    @property
    def _sheet(self) -> Sheet:
        names = list(self.data.columns.unique(0))
        sections: dict[str, list[list[str]]] = {}
        for (part, term), row in zip(self.data.index.tolist(), self.data.to_numpy(), strict=True):
            cells = [_cell(part, term, *three) for three in row.reshape(-1, 3)]
            sections.setdefault(_SECTIONS[part], []).append([term, *cells])
        return Sheet(["", *map(str, names)], sections, self.note)

    def save(self, path: str | PathLike) -> None:
        """Write .md, .tex, .html or .docx as it is shown, or .csv with every digit."""
        suffix = checked_suffix(path)
        with replacing(path) as partial:
            if suffix == ".docx":
                formats.write_word(self._sheet, partial)
            else:
                text = csv_text(wide(self)) if suffix == ".csv" else _WRITERS[suffix](self._sheet)
                partial.write_text(text + "\n", encoding="utf-8")

    def __repr__(self) -> str:
        return formats.plain(self._sheet)

    def _repr_html_(self) -> str:
        return formats.html(self._sheet)


def checked_suffix(path: str | PathLike) -> str:
    suffix, known = Path(path).suffix.lower(), [*_WRITERS, ".docx", ".csv"]
    if suffix not in known:
        raise InputError(
            f"Cannot tell a format from the name {str(path)!r}. End it in one of {listing(known)}."
        )
    return suffix


def wide(table: ModelTable) -> pd.DataFrame:
    return table.data.set_axis([" ".join(map(str, key)) for key in table.data.columns], axis=1)


def _cell(part: str, term: str, estimate: float, lower: float, upper: float) -> str:
    if part == "fit":
        return (
            ""
            if np.isnan(estimate)
            else f"{estimate:.1f}"
            if term in _CRITERIA.values()
            else f"{estimate:,.0f}"
        )
    if np.isnan(estimate):
        return ""
    if np.isnan(lower + upper):
        return f"{estimate:.3g} (boundary)"
    # The interval's width sets the digits, so that its ends differ.
    reach = min(upper - lower, 10 * abs(estimate) or 1) or 1
    decimals = max(int(1 - np.floor(np.log10(reach))), 0 if abs(estimate) >= 100 else 2)
    texts = [
        f"{one:.{decimals}f}" if abs(one) < 1e6 and decimals < 8 else f"{one:.3g}"
        for one in (estimate, lower, upper)
    ]
    return "{} ({}, {})".format(*texts)


def _column(fit: State, ratios: bool, level: float) -> dict[tuple[str, str], list[float]]:
    table, run = summary(fit, level=level), fit.run
    values = table[["estimate", "lower", "upper"]].to_numpy(copy=True)
    if ratios:
        chosen = are_coefficients(table) & table.index.get_level_values(0).isin(
            [*ratio_meanings(fit.spec.family)]
        )
        with np.errstate(over="ignore"):
            values[chosen] = np.exp(values[chosen])
    rows = dict(zip(table.index, values.tolist(), strict=True))
    if ("dispersion", "phi") in rows and not are_coefficients(table)[
        table.index.get_loc(("dispersion", "phi"))
    ]:
        # With one φ for all rows, its logarithm and its inverse say nothing more.
        rows = {key: row for key, row in rows.items() if key[0] != "dispersion" or key[1] == "phi"}
    below = {"n": run["rows"]} | {
        f"Levels of {name}": count for name, count in run["groups"].items()
    }
    if fit.spec.designer.sampling_weights is None:
        judged = criteria(fit)
        below |= {title: judged[name] for name, title in _CRITERIA.items() if name in judged}
    return rows | {("fit", title): [value, np.nan, np.nan] for title, value in below.items()}


def _note(fits: Mapping[str, State], ratios: bool, level: float) -> str:
    lines = [
        f"Estimates with {percent(level)} intervals. Coefficients are on the link "
        f"scale{', where no ratio is named' * ratios}."
    ]
    for name, fit in fits.items():
        how = (
            "posterior means and intervals of highest density"
            if isinstance(fit, Posterior)
            else "posterior mode"
            if fit.method == "map"
            else "maximum likelihood"
        )
        if fit.spec.designer.sampling_weights is not None:
            how = "survey-weighted, with sandwich errors"
        meanings = ratio_meanings(fit.spec.family) if ratios else {}
        pieces = [
            f"{name}: {fit.spec.family.title}",
            how,
            *(f"{part} part: {text}" for part, text in meanings.items()),
        ]
        lines.append("; ".join(pieces + ["NOT CONVERGED"] * (not fit.converged)) + ".")
    return " ".join(lines)


def table(
    fits: Mapping[str, Holder] | Holder, *, ratios: bool = False, level: float = LEVEL
) -> ModelTable:
    """Named fits side by side, as a paper prints them, with n and the criteria below.

    With `ratios`, coefficients whose exponential has a meaning are shown as that.
    """
    if isinstance(fits, Holder):
        fits = {state_of(fits).spec.family.name: fits}
    if not (isinstance(fits, Mapping) and fits):
        raise InputError(
            "table takes a fit, or a dict of fits such as {'zip': first, 'zinb': second}."
        )
    states = {name: state_of(fit) for name, fit in fits.items()}
    columns = [_column(fit, bool(ratios), level) for fit in states.values()]
    labels = sorted(dict.fromkeys(key for one in columns for key in one), key=_place)
    values = [[value for one in columns for value in one.get(key, [np.nan] * 3)] for key in labels]
    headings = pd.MultiIndex.from_tuples(
        [(name, what) for name in states for what in ("estimate", "lower", "upper")]
    )
    note, ((first_name, first), *others) = _note(states, bool(ratios), level), states.items()
    try:
        for name, fit in others:
            first.spec.require_same_data(fit.spec, (repr(first_name), repr(name)))
    except InputError:
        note += (
            " The criteria cannot be compared, since the fits differ in their data or in its kind."
        )
    warn(
        [
            f"{name!r} did not converge. See its warnings."
            for name, fit in states.items()
            if not fit.converged
        ]
    )
    return ModelTable(pd.DataFrame(values, term_index(labels), headings), note)


def _place(label: tuple[str, str]) -> tuple[int, int]:
    titles = [*_CRITERIA.values()]
    return [*_SECTIONS].index(label[0]), titles.index(label[1]) if label[0] == "fit" and label[
        1
    ] in titles else -1
