"""What the commands influence, predict and report do, and the output that all share."""

import re
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, get_args

from zibayes.api.model import Fit
from zibayes.cli import rendering
from zibayes.cli.doubts import mark_told
from zibayes.cli.draw_files import draws_path, save_draws
from zibayes.cli.rendering import frame_text, note
from zibayes.cli.settings import READING, Settings, among, require_computable
from zibayes.cli.sources import DIALECT, Source, cluster, read_data
from zibayes.cli.writing import emit_table
from zibayes.data.frames import find_column
from zibayes.diagnostics.influence.divergences import cutoffs
from zibayes.diagnostics.influence.leading import ranking
from zibayes.inference.reference import checked_df
from zibayes.prediction.unseen import Unseen
from zibayes.state import results_of, state_of
from zibayes.support.arguments import tail_shares
from zibayes.support.errors import InputError, require_choice
from zibayes.support.outputs import require_ending
from zibayes.support.text import percent
from zibayes.tables.files import DOCUMENTS

_MOST_SHOWN = 15


def tell_dropped(fit: Fit, lead: str = "") -> None:
    for reason, count in fit.run["dropped"].items():
        note(f"{lead}Rows dropped ({reason}): {count:,}.")


def tell_doubts(fit: Fit, lead: str = "") -> None:
    """On standard error, for output that has no place for them."""
    tell_dropped(fit, lead)
    mark_told(fit.warnings)
    for warning in fit.warnings:
        note(f"Warning: {lead}{warning}")


def report_keywords(path: str, asked: Settings) -> Settings:
    """Checked, so that a slip costs no fit."""
    from zibayes.report import PARTS

    require_ending(path, "a report", ".html", ".htm")
    tail_shares(asked["level"])
    skip = [
        one.strip().replace("-", "_") for text in asked["skip"] or [] for one in text.split(",")
    ]
    for part in skip:
        require_choice("part of the report", part, PARTS)
    shared = {name: asked[name] for name in ("by", "exact", "level")}
    return shared | {"skip": skip, "df": chosen_df(asked["df"])}


def two_columns(text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",")]


def grid_keywords(source: Source, asked: Settings) -> Settings | None:
    """The arguments of `fit.totals`, read before the fit so that a slip costs none."""
    if asked["grid"] is None:
        if asked["totals_by"] or asked["area"] != "1":
            raise InputError("--totals-by and --area describe a grid. Add --grid FILE.")
        return None
    try:
        area = float(asked["area"])
    except ValueError:
        area = asked["area"]
    alike = Path(asked["grid"]).suffix.lower() == Path(source.data or "").suffix.lower()
    options = {k: v for k, v in among(source.settings, READING).items() if alike and k in DIALECT}
    grid = read_data(asked["grid"], [], options)
    return {"grid": grid, "by": asked["totals_by"] or None, "area": area, "level": asked["level"]}


def write_html(source: Source, fit: Fit, path: str, keywords: Settings) -> None:
    from zibayes.report import write_report

    command = shlex.join(["zibayes", *sys.argv[1:]])
    write_report(fit, path, command=command, data=source.words, **keywords)
    note(f"Wrote {path}")


def chosen_groups(text: str) -> Any:
    """One choice, or choices by factor, as in "site=known,year=new"."""
    pairs = [one.rpartition("=") for one in text.split(",")]
    return {name.strip(): choice.strip() for name, _, choice in pairs} if "=" in text else text


def chosen_df(text: str | None) -> Any:
    try:
        df: Any = text if text in (None, "auto") else float(text or "")
    except ValueError:
        raise InputError(f"--df takes auto, a number or inf, but it is {text!r}.") from None
    checked_df(df)
    return df


def chosen_count(text: str) -> float:
    """Amounts can exceed any number, and the family refuses what does not suit it."""
    try:
        count = int(text) if text.strip().lstrip("+-").isdecimal() else float(text)
    except ValueError:
        raise InputError(f"--count takes whole numbers, as in 0,1,2, but it is {text!r}.") from None
    require_computable("count", count)
    return count


def _counts(text: str | None) -> float | list[float] | None:
    counts = None if text is None else [chosen_count(one) for one in text.split(",")]
    return counts[0] if counts and len(counts) == 1 else counts


@contextmanager
def as_flags() -> Iterator[None]:
    """A remedy names the flag, and not the keyword."""
    try:
        yield
    except InputError as error:
        raise InputError(re.sub(r"\b(unseen|groups)='(\w+)'", r"--\1 \2", str(error))) from None


def influence(source: Source, asked: Settings, form: str) -> None:
    source.check_outputs(asked["output"])
    cutoffs(asked["coin"])
    top = asked["top"]
    with cluster(asked["scheduler"]) as executor:
        fitted = source.fit(asked["by"])
        table = fitted.influence(
            asked["by"], asked["exact"], coin=asked["coin"], executor=executor, over=asked["over"]
        )
    shown = top or _MOST_SHOWN
    if form in DOCUMENTS or (top and form != "table"):
        table = table.iloc[ranking(table)[:shown]]
    emit_table(
        table,
        form,
        asked["output"],
        lambda one: rendering.influence_text(fitted, one, asked, shown),
        "The most influential first." * (form in DOCUMENTS),
    )
    tell_doubts(fitted)


def fit_and_rows(source: Source, new: str | None, scored: bool = False) -> tuple[Fit, Any]:
    """The fit, and any new rows. If those are `scored`, their responses must be numbers too."""
    options = among(source.settings, READING)
    if source.data is not None:
        # The reading options describe the fit's own file, and carry over to one of its kind.
        alike = Path(source.data).suffix.lower() == Path(new or "").suffix.lower()
        options = {k: v for k, v in options.items() if alike and k != "text"}
        if new is not None and new != "-":
            read_data(new, [], options)
    fitted, frame = source.fit(), None
    if new is not None:
        designer = results_of(fitted).spec.designer
        used = [*designer.columns.values(), designer.trials, designer.exposure]
        used += [designer.response, designer.failures, designer.weights] * scored
        numeric = [one for one in used if one and one not in (*designer.levels, *designer.groups)]
        frame = read_data(new, numeric, options)
        labels = [c for c in frame.columns if c in (*designer.levels, *designer.groups)]
        own = results_of(fitted).spec.frame
        # Codes such as 1.10 are text in the fit, and this file may hold too few to show it.
        if codes := [c for c in labels if frame[c].dtype.kind in "if" and own[c].dtype.kind == "O"]:
            frame = read_data(new, numeric, options | {"text": codes}) if new != "-" else frame
    return fitted, frame


def predict(source: Source, new: str | None, asked: Settings, form: str) -> None:
    source.check_outputs(asked["output"], draws_path(asked), also_read=new)
    counts: Any = _counts(asked["count"])
    if counts is not None and asked["count_column"] is not None:
        raise InputError("--count is for all rows, and --count-column for each. Give one of them.")
    require_choice("value of --unseen", asked["unseen"], get_args(Unseen))
    fitted, frame = fit_and_rows(source, new)
    if (name := asked["count_column"]) is not None:
        rows = state_of(fitted).spec.frame if frame is None else frame
        counts = rows[find_column(name, rows.columns)]
    keywords = {
        "count": counts,
        "level": asked["level"],
        "exposure": asked["at_exposure"],
        "groups": chosen_groups(asked["groups"]),
        "unseen": asked["unseen"],
    }
    predicted = partial(fitted.predict, frame, asked["kind"], **keywords)
    with as_flags():
        table = predicted()
    save_draws(asked, predicted)
    emit_table(
        table,
        form,
        asked["output"],
        lambda one: frame_text(one[["estimate", "lower", "upper"]]),
        f"Predictions of the kind {asked['kind']}, with {percent(asked['level'])} intervals.",
    )
    if lacking := int(table["estimate"].isna().sum()):
        unseen = ", or hold what the fit did not see" * bool(table.attrs.get("unseen"))
        note(f"{lacking:,} rows lack a predictor or an estimate{unseen}, and have no prediction.")
    tell_doubts(fitted)


def report(source: Source, output: str, asked: Settings) -> None:
    keywords = report_keywords(output, asked)
    source.check_outputs(output, also_read=asked["grid"])
    over_grid = grid_keywords(source, asked)
    fitted = source.fit(asked["by"])
    if over_grid:
        keywords["totals"] = fitted.totals(
            **over_grid, rests_on="influence" not in keywords["skip"]
        )
    write_html(source, fitted, output, keywords)
    tell_doubts(fitted)
