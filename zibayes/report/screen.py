"""The page of a screen."""

from functools import partial
from os import PathLike

import numpy as np
import pandas as pd

from zibayes.inference.estimates import ratio_meanings
from zibayes.plots.screening import plot_p_values, plot_volcano
from zibayes.report.pictures import picture_of
from zibayes.report.recipe import versions
from zibayes.report.tables import Table, table_of
from zibayes.report.templates import template
from zibayes.report.wording import Finding, names
from zibayes.screening import wording
from zibayes.screening.run import Screened
from zibayes.support.outputs import check_output, replacing, require_ending
from zibayes.support.text import percent

_SHARES = (
    "With library sizes, an effect is a change in a response's share of the sample. A share can "
    "fall because others rose, so it does not show that the response itself became rarer."
)
_WIDENED = (
    "An interval uses the larger of the model's and the sandwich error, and holds 0 wherever the "
    "test does not reject."
)


def _meaning(found: Screened) -> str | None:
    model = found.job.model
    return ratio_meanings(model.spec.family).get(model.tested[0][0])


def _findings(found: Screened) -> list[Finding]:
    table, points = found.discoveries, []
    for term, own in table.groupby("term", sort=False):
        for word, sign in (("Higher", 1), ("Lower", -1)):
            if len(chosen := own.index[sign * own["estimate"] > 0]):
                points.append(f"{word} with {term}: {names(chosen, 15)}.")
    if len(fragile := table[~table["survives"].astype(bool)]):
        pairs = (f"{name} (sample {case})" for name, case in fragile["case"].items())
        points.append(f"Lost without one sample: {names(pairs, 10)}.")
    cases = table["case"].value_counts()
    if len(table) >= 10 and cases.iloc[0] > max(
        len(table) / 3, 5 * len(table) / len(found.job.rows)
    ):
        points.append(
            f"Sample {cases.index[0]} leads in {cases.iloc[0]:,} of them. Check that record."
        )
    question = f"Which responses change with {names(found.job.model.variables)}?"
    tone = "good" if len(table) else "plain"
    notes = [_SHARES] * (found.library_size is not None)
    findings = [Finding(question, wording.conclusion(found), tone, points=points, notes=notes)]
    if found.warnings:
        question = "Can the results be taken as they stand?"
        findings.append(Finding(question, "Read these first.", "doubt", points=found.warnings))
    return findings


def _table(found: Screened, title: str, note: str, rows: pd.DataFrame) -> Table:
    shown = rows[["estimate", "lower", "upper"]]
    scale = "Estimates are on the link scale"
    if meaning := _meaning(found):
        with np.errstate(over="ignore"):
            shown = shown.apply(np.exp).rename(columns={"estimate": "ratio"})
        scale = f"Each ratio is the {meaning}"
    shown = shown.join(rows[["p_value", "q_value", "positive"]])
    if len(found.job.model.tested) > 1:
        shown.insert(0, "term", rows["term"])
    if rows["survives"].notna().all():
        shown = shown.assign(sample=rows["case"].map(str), survives=rows["survives"].astype(bool))
    if (rows["status"] != "ok").any():
        shown = shown.assign(status=rows["status"])
    level = percent(found.job.settings.level)
    return table_of(title, f"{scale}, with its {level} interval. {note}", shown)


def _methods(found: Screened) -> str:
    job, settings = found.job, found.job.settings
    spec = job.model.spec
    lines = dict(wording.header_lines(found))
    parts = "; ".join(f"{part} {text}" for part, text in job.model.formulas.items())
    exposure = f" The exposure was {lines['exposure']}." if "exposure" in lines else ""
    test = (
        "Wald's test."
        if settings.method == "wald"
        else (
            f"a linear model of the {wording.method_words(found)}. The scores came from the model "
            "without that term."
        )
    )
    if settings.method == "scores" and len(job.test.kinds) == 1:
        test += " Where Wald's p-value was larger, we took that."
    return (
        f"We fitted {spec.family.title} regression ({parts}) by maximum likelihood to each of "
        f"{len(found.table):,} responses in {spec.problem.count:,} samples, leaving out any with "
        f"fewer than {settings.min_positive} positive counts.{exposure} We tested "
        f"{wording.tested_terms(found)} by {test} The false-discovery rate was held at "
        f"{percent(settings.fdr)} by the method of Benjamini and Hochberg (1995). Each discovery "
        "was fitted and tested again without the sample that it rested on most."
        f"{f' {_WIDENED}' * (settings.method != 'wald')} We used {versions(False, False)}."
    )


def write_screen_report(found: Screened, path: str | PathLike, command: str | None = None) -> None:
    require_ending(path, "a report", ".html", ".htm")
    check_output(path)
    table, discoveries = found.table, found.discoveries
    note = "The sample is the one that it rests on most."
    others = table.drop(discoveries.index).sort_values("p_value", kind="stable")
    tested = others["p_value"].notna()
    further = [
        table_of("Statuses", "", wording.status_counts(found).rename_axis("status").to_frame())
    ]
    if tested.any():
        further.append(_table(found, "The other responses", "By p-value.", others[tested]))
    if not tested.all():
        further.append(
            table_of("Responses without a test", "", others[~tested][["positive", "status"]])
        )
    shape = (
        "Real effects make a peak at 0. The default test is cautious, so without any the bars rise "
        "toward 1."
    )
    page = template("screen.html").render(
        title=f"{len(table):,} responses to {names(found.job.model.variables)}",
        findings=_findings(found),
        pictures=[
            picture_of("The volcano plot", partial(plot_volcano, table)),
            picture_of("The histogram of p-values", partial(plot_p_values, table), shape),
        ],
        tables=[_table(found, "Discoveries", note, discoveries)] if len(discoveries) else [],
        further=further,
        details=wording.header_lines(found),
        command=command,
        versions=versions(False),
        methods=_methods(found),
    )
    with replacing(path) as partial_file:
        partial_file.write_text(page, encoding="utf-8")
