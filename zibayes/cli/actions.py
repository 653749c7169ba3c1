"""What the commands influence, predict and report do, and the output that all share."""

import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from zibayes.api.model import Fit
from zibayes.arguments import tail_shares
from zibayes.cli import rendering
from zibayes.cli.doubts import mark_told
from zibayes.cli.rendering import emit, frame_text, json_text, note, records
from zibayes.cli.settings import READING, Settings, among
from zibayes.cli.sources import Source, cluster, read_data
from zibayes.diagnostics.influence.divergences import cutoffs
from zibayes.diagnostics.influence.leading import ranking
from zibayes.errors import InputError, require_choice
from zibayes.state import state_of
from zibayes.tables.delimited import csv_text

_FORMATS = ("table", "csv", "json")


def tell_dropped(fit: Fit, lead: str = "") -> None:
    for reason, count in fit.run["dropped"].items():
        note(f"{lead}Rows dropped ({reason}): {count:,}.")


def tell_doubts(fit: Fit, lead: str = "") -> None:
    """On standard error, for output that has no place for them."""
    tell_dropped(fit, lead)
    mark_told(fit.warnings)
    for warning in fit.warnings:
        note(f"Warning: {lead}{warning}")


def chosen_format(form: str | None, as_json: bool, as_csv: bool, output: str | None) -> str:
    named = {name for name, on in ((form, form), ("json", as_json), ("csv", as_csv)) if on}
    if len(named) > 1:
        raise InputError("Choose one of --format, --json and --csv.")
    suffix = Path(output or "").suffix.lower().lstrip(".")
    chosen = named.pop() if named else suffix if suffix in _FORMATS else "table"
    require_choice("format", chosen, _FORMATS)
    return str(chosen)


def emit_table(
    table: pd.DataFrame, form: str, output: str | None, text: Callable[[pd.DataFrame], str]
) -> None:
    writers = {
        "csv": csv_text,
        "json": lambda one: json_text(records(one)),
        "table": text,
    }
    emit(writers[form](table), output)


def write_html(
    source: Source, fit: Fit, path: str, by: str | None, exact: bool | None, level: float
) -> None:
    from zibayes.report import write_report

    command = shlex.join(["zibayes", *sys.argv[1:]])
    write_report(fit, path, by=by, exact=exact, level=level, command=command, data=source.words)
    note(f"Wrote {path}")


def chosen_groups(text: str) -> Any:
    """One choice, or choices by factor, as in "site=known,year=new"."""
    pairs = [one.rpartition("=") for one in text.split(",")]
    return {name.strip(): choice.strip() for name, _, choice in pairs} if "=" in text else text


def _counts(text: str | None) -> int | list[int] | None:
    try:
        counts = None if text is None else [int(one) for one in text.split(",")]
    except ValueError:
        raise InputError(f"--count takes whole numbers, as in 0,1,2, but it is {text!r}.") from None
    return counts[0] if counts and len(counts) == 1 else counts


def influence(source: Source, asked: Settings, form: str) -> None:
    source.check_outputs(asked["output"])
    cutoffs(asked["coin"])
    top = asked["top"]
    with cluster(asked["scheduler"]) as executor:
        fitted = source.fit(asked["by"])
        table = fitted.influence(
            asked["by"], asked["exact"], coin=asked["coin"], executor=executor, over=asked["over"]
        )
    if top and form != "table":
        table = table.iloc[ranking(table)[:top]]
    emit_table(
        table,
        form,
        asked["output"],
        lambda one: rendering.influence_text(fitted, one, asked, top or 15),
    )
    tell_doubts(fitted)


def predict(source: Source, new: str | None, asked: Settings, form: str) -> None:
    source.check_outputs(asked["output"], also_read=new)
    options = among(source.settings, READING)
    if source.data is not None:
        # The reading options describe the fit's own file, and carry over to one of its kind.
        alike = Path(source.data).suffix.lower() == Path(new or "").suffix.lower()
        options = {k: v for k, v in options.items() if alike and k != "text"}
        if new is not None and new != "-":
            read_data(new, [], options)
    fitted, frame = source.fit(), None
    if new is not None:
        designer = state_of(fitted).spec.designer
        used = [*designer.columns.values(), designer.trials, designer.exposure]
        numeric = [one for one in used if one and one not in (*designer.levels, *designer.groups)]
        frame = read_data(new, numeric, options)
        labels = [c for c in frame.columns if c in (*designer.levels, *designer.groups)]
        own = state_of(fitted).spec.frame
        # Codes such as 1.10 are text in the fit, and this file may hold too few to show it.
        if codes := [c for c in labels if frame[c].dtype.kind in "if" and own[c].dtype.kind == "O"]:
            frame = read_data(new, numeric, options | {"text": codes}) if new != "-" else frame
    keywords = {
        "count": _counts(asked["count"]),
        "level": asked["level"],
        "exposure": asked["at_exposure"],
        "groups": chosen_groups(asked["groups"]),
    }
    table = fitted.predict(frame, asked["kind"], **keywords)
    emit_table(
        table, form, asked["output"], lambda one: frame_text(one[["estimate", "lower", "upper"]])
    )
    if lacking := int(table["estimate"].isna().sum()):
        note(f"{lacking:,} rows lack a predictor or an estimate, and have no prediction.")
    tell_doubts(fitted)


def report(source: Source, output: str, by: str | None, exact: bool | None, level: float) -> None:
    tail_shares(level)
    source.check_outputs(output)
    fitted = source.fit(by)
    write_html(source, fitted, output, by, exact, level)
    tell_doubts(fitted)
