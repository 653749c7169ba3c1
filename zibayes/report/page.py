"""Putting the page together, and writing it."""

from collections.abc import Sequence
from os import PathLike

import pandas as pd

from zibayes.inference.reference import Df, checked_df
from zibayes.report import adequacy, cases, recipe
from zibayes.report.curves import curve_finding
from zibayes.report.effects import effect_finding
from zibayes.report.evidence import Evidence
from zibayes.report.methods import methods
from zibayes.report.parts import Parts
from zibayes.report.pictures import (
    effect_pictures,
    galleries,
    map_pictures,
    term_pictures,
    total_pictures,
)
from zibayes.report.sizes import size_finding
from zibayes.report.tables import table_of, tables, totals_table
from zibayes.report.templates import template
from zibayes.state import Holder, State, state_of
from zibayes.support.arguments import LEVEL, tail_shares
from zibayes.support.display import WITHOUT_PRIORS, header_lines
from zibayes.support.errors import InputError
from zibayes.support.outputs import check_output, replacing, require_ending


def write_report(
    fit: Holder | State,
    path: str | PathLike,
    *,
    by: str | None = None,
    exact: bool | None = None,
    level: float = LEVEL,
    command: str | None = None,
    data: list[str] | None = None,
    skip: str | Sequence[str] | None = None,
    df: Df = "auto",
    totals: pd.DataFrame | None = None,
) -> None:
    """Write one HTML file that needs no network: findings, tables, plots and how to repeat them.

    `command` is the command line that made the report, and `data` its words for the data. The rest
    is as in `fit.report`.
    """
    require_ending(path, "a report", ".html", ".htm")
    check_output(path)
    tail_shares(level)
    if totals is not None and not (isinstance(totals, pd.DataFrame) and "quantity" in totals.attrs):
        raise InputError("totals= takes the table that fit.totals() returns.")
    fit = state_of(fit)
    if by is not None:
        fit.spec.units(by)
    parts, run = Parts.without(skip, fit.progress), fit.run
    evidence = Evidence(fit, by, exact, level=level, df=checked_df(df) or "auto", parts=parts)
    first = [
        adequacy.convergence(evidence),
        adequacy.goodness(evidence),
        adequacy.verdict_finding(evidence, data),
    ]
    last = [
        finding
        for judge in evidence.judges
        for finding in (
            cases.case_finding(judge, judge is evidence.of_cases),
            cases.removal_finding(judge),
        )
    ]
    priors = None
    if fit.method not in WITHOUT_PRIORS:
        note = "On the link scale, in the data's own units."
        priors = table_of("Priors", note, fit.spec.prior_table().to_frame())
    page = template("page.html").render(
        response=fit.spec.designer.response,
        run=run,
        adequacy=[*filter(None, first)],
        sizes=size_finding(evidence),
        effect_pictures=effect_pictures(evidence),
        curves=curve_finding(evidence),
        term_pictures=term_pictures(evidence),
        maps=total_pictures(evidence, totals) + map_pictures(evidence),
        totals=None if totals is None else totals_table(totals),
        cases=[*filter(None, last)],
        coefficients=effect_finding(evidence),
        methods=methods(evidence),
        tables=list(tables(evidence)),
        galleries=list(galleries(evidence)),
        details=header_lines(run),
        priors=priors,
        command=command,
        structures=[*fit.spec.designer.structures],
        code=recipe.python_code(evidence),
        versions=recipe.versions(evidence.sampled),
        omissions=parts.omissions,
    )
    with replacing(path) as partial:
        partial.write_text(page, encoding="utf-8")
