"""Several fits' estimates side by side."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from os import PathLike

import numpy as np
import pandas as pd

from zibayes.diagnostics.criteria.judging import criteria
from zibayes.inference.estimates import are_coefficients, ratio_meanings, summary
from zibayes.inference.testing import require_comparable
from zibayes.state import Holder, Optimum, Posterior, State, state_of
from zibayes.state.reported import term_index
from zibayes.support.arguments import LEVEL
from zibayes.support.errors import InputError, listing, warn
from zibayes.support.outputs import ending_of
from zibayes.support.text import fixed, percent, plain_label
from zibayes.tables import formats
from zibayes.tables.files import FILE_FORMATS, write_table
from zibayes.tables.pages import Sheet
from zibayes.tables.rows import Label, Row, shared_rows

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


@dataclass(frozen=True)
class ModelTable:
    """What `table` returns. It prints as the table.

    Attributes
    ----------
    data : DataFrame
        The unrounded numbers, with an `estimate`, `lower` and `upper` for each fit.
    note : str
        What stands below it.

    Examples
    --------
    >>> data = zb.load_dataset("articles")
    >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
    >>> zb.table({"NB": fit}).data["NB"].columns.tolist()
    ['estimate', 'lower', 'upper']
    """

    data: pd.DataFrame
    note: str
    # Rows of effective degrees of freedom, which in a point fit have no interval.
    _edfs: frozenset[Label] = frozenset()

    @property
    def _sheet(self) -> Sheet:
        names = list(self.data.columns.unique(0))
        sections: dict[str, list[list[str]]] = {}
        for (part, term), row in zip(self.data.index.tolist(), self.data.to_numpy(), strict=True):
            is_edf = (part, term) in self._edfs
            cells = [_cell(part, term, is_edf, *three) for three in row.reshape(-1, 3)]
            sections.setdefault(_SECTIONS[part], []).append([term, *cells])
        return Sheet(["", *map(str, names)], sections, self.note)

    def save(self, path: str | PathLike) -> None:
        """Write .md, .tex, .html or .docx as it is shown, or .csv, .tsv or .xlsx with every digit.

        Parameters
        ----------
        path : str or path
            The file, whose ending names the format.

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
        >>> zb.table({"NB": fit}).save("table.tex")
        """
        form = ending_of(path)[1:]
        if form not in FILE_FORMATS:
            raise InputError(
                f"Cannot tell a format from the name {str(path)!r}. End it in one of "
                f"{listing(f'.{one}' for one in FILE_FORMATS)}."
            )
        write_table(path, form, wide(self), lambda: self._sheet, self.note)

    def __repr__(self) -> str:
        return formats.plain(self._sheet)

    def _repr_html_(self) -> str:
        return formats.html(self._sheet)


def wide(table: ModelTable) -> pd.DataFrame:
    return table.data.set_axis([" ".join(map(str, key)) for key in table.data.columns], axis=1)


def _cell(part: str, term: str, is_edf: bool, estimate: float, lower: float, upper: float) -> str:
    if part == "fit":
        return (
            ""
            if np.isnan(estimate)
            else fixed(estimate, 1)
            if term in _CRITERIA.values()
            else f"{estimate:,.0f}"
        )
    if np.isnan(estimate):
        return ""
    if np.isnan(lower + upper) and is_edf:
        return fixed(estimate, 2)
    if np.isnan(lower + upper):
        return f"{estimate:z.3g} (boundary)"
    if not np.isfinite(upper - lower):
        return f"{estimate:z.3g} ({lower:z.3g}, {upper:z.3g})"
    # The interval's width sets the digits, so that its ends differ.
    reach = min(upper - lower, 10 * abs(estimate) or 1) or 1
    decimals = max(int(1 - np.floor(np.log10(reach))), 0 if abs(estimate) >= 100 else 2)
    texts = [
        fixed(one, decimals) if abs(one) < 1e6 and decimals < 8 else f"{one:z.3g}"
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
    if run["cluster"] is not None:
        below[f"Clusters of {run['cluster']}"] = run["clusters"]
    if not fit.spec.uses_sandwich:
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
            else "restricted maximum likelihood (REML)"
            if fit.method == "reml"
            else "maximum likelihood"
        )
        if fit.spec.designer.sampling_weights is not None:
            how = "survey-weighted, with sandwich errors"
        if fit.spec.cluster is not None:
            how += f", {'' if fit.spec.surveyed else 'with errors '}clustered by {fit.spec.cluster}"
        meanings = ratio_meanings(fit.spec.family) if ratios else {}
        pieces = [
            f"{name}: {fit.spec.family.title}",
            how,
            *(f"{part} part: {text}" for part, text in meanings.items()),
        ]
        lines.append("; ".join(pieces + ["NOT CONVERGED"] * (not fit.converged)) + ".")
    return " ".join(lines)


def _incomparable(fits: Mapping[str, State]) -> str:
    """A sentence for the note, if the criteria do not measure the same thing."""
    (first_name, first), *others = fits.items()
    start = " The criteria cannot be compared, since"
    try:
        for name, fit in others:
            first.spec.require_same_data(fit.spec, (repr(first_name), repr(name)))
    except InputError:
        return f"{start} the fits differ in their data or in its kind."
    points = {repr(name): fit for name, fit in fits.items() if isinstance(fit, Optimum)}
    try:
        require_comparable(points)
    except InputError:
        if all(fit.method == "reml" for fit in points.values()):
            return f"{start} the fits are by REML and differ in the count part's fixed effects."
        return f"{start} only some of the fits are by REML."
    return ""


def table(
    fits: Mapping[str, Holder] | Holder, *, ratios: bool = False, level: float = LEVEL
) -> ModelTable:
    """Named fits side by side, as a paper prints them, with n and the criteria below.

    With `ratios`, coefficients whose exponential has a meaning are shown as that. A row holds one
    comparison: where the fits give a factor different baselines, its rows are parted and name them.

    Parameters
    ----------
    fits : fit or dict
        Fits by the headings of their columns.
    ratios : bool
        Whether to show exp(coefficient).
    level : float
        Of the intervals.

    Returns
    -------
    ModelTable

    Examples
    --------
    >>> data = zb.load_dataset("articles")
    >>> fits = {one: zb.Model("articles ~ mentor", data, one).fit("ml") for one in ("nb", "zinb")}
    >>> zb.table(fits, ratios=True).save("table.docx")
    """
    if isinstance(fits, Holder):
        fits = {state_of(fits).spec.family.name: fits}
    if not (isinstance(fits, Mapping) and fits):
        raise InputError(
            "table takes a fit, or a dict of fits such as {'zip': first, 'zinb': second}."
        )
    states = {name: state_of(fit) for name, fit in fits.items()}
    columns = []
    terms: dict[Label, Hashable] = {}
    for fit, rows in zip(
        states.values(), shared_rows([fit.spec for fit in states.values()]), strict=True
    ):
        column: dict[Label, list[float]] = {}
        for label, three in _column(fit, bool(ratios), level).items():
            row = rows.get(label, Row(label, label))
            if label not in rows and np.isnan(three).all():
                row = Row(label, _unestimated(label, fit, terms))
            if row.label not in column or not np.isnan(three).all():
                column[row.label] = three
            terms.setdefault(row.label, row.term)
        columns.append(column)
    labels = _in_order(terms)
    values = [[value for one in columns for value in one.get(key, [np.nan] * 3)] for key in labels]
    headings = pd.MultiIndex.from_tuples(
        [(name, what) for name in states for what in ("estimate", "lower", "upper")]
    )
    note = _note(states, bool(ratios), level) + _incomparable(states)
    warn(
        [
            f"{name!r} did not converge. See its warnings."
            for name, fit in states.items()
            if not fit.converged
        ]
    )
    edfs = frozenset(label for fit in states.values() for label in fit.spec.reported.edf_labels)
    if edfs:
        note += " edf is a smooth's effective degrees of freedom."
    return ModelTable(pd.DataFrame(values, term_index(labels), headings), note, edfs)


def _unestimated(label: Label, fit: State, taken: Iterable[Label]) -> Label:
    """The row of a column that the data cannot estimate, which has a name and nothing else."""
    part, name = label[0], plain_label(label[1], fit.spec.designer.columns)
    factors = sorted(name.split(":"))
    alike = (one for one in taken if one[0] == part and sorted(one[1].split(":")) == factors)
    return next(alike, (part, name))


def _in_order(terms: dict[Label, Hashable]) -> list[Label]:
    """By section, with the rows of each term together, and the criteria last."""
    places = {term: place for place, term in enumerate(dict.fromkeys(terms.values()))}
    last = {("fit", title): place for place, title in enumerate(_CRITERIA.values())}
    return sorted(
        terms, key=lambda one: ([*_SECTIONS].index(one[0]), last.get(one, -1), places[terms[one]])
    )
