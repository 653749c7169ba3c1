"""What the commands means, contrasts, check and table do and print."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from zibayes.api.model import Fit
from zibayes.cli.actions import (
    chosen_count,
    chosen_df,
    chosen_groups,
    grid_keywords,
    tell_doubts,
    two_columns,
)
from zibayes.cli.draw_files import draws_path, save_draws
from zibayes.cli.rendering import frame_text, note
from zibayes.cli.settings import Settings
from zibayes.cli.sources import Source, is_saved_fit, is_toml, labels_of
from zibayes.cli.writing import emit_table
from zibayes.prediction.means import as_shares
from zibayes.support.arguments import tail_shares
from zibayes.support.errors import InputError
from zibayes.support.outputs import ending_of, replacing, require_ending
from zibayes.support.text import paragraph, percent
from zibayes.tables import side_by_side
from zibayes.tables.files import FILE_FORMATS

_UNTRIED = "This advice is untried. zibayes fit tries it, and gives one verdict."
_ADJUSTED = {"tukey": " Adjusted by the single-step bound.", "holm": " Adjusted by Holm's method."}


def values_at(texts: list[str] | None, example: str = "--at age=40,60") -> dict[str, list[str]]:
    at: dict[str, list[str]] = {}
    for text in texts or []:
        name, equals, values = text.partition("=")
        if not equals:
            raise InputError(f"Cannot read {example.split()[0]} {text!r}. Write it like {example}.")
        at.setdefault(name.strip(), []).extend(one.strip() for one in values.split(","))
    return at


def captions(table: pd.DataFrame) -> list[str]:
    """What stands above the table, and what below."""
    attrs = table.attrs
    title = attrs["quantity"] + (
        f": {attrs['scale'].replace('_', ' ')}s" if "scale" in attrs else ""
    )
    below = (
        f"{percent(attrs['level'])} intervals.{_ADJUSTED.get(attrs.get('adjust', ''), '')} "
        f"{attrs['note']}"
    )
    return [title, below]


def means_text(table: pd.DataFrame) -> str:
    title, below = captions(table)
    text = f"{paragraph(title)}\n{frame_text(table)}\n{paragraph(below)}"
    if table.attrs.get("trials") is None:
        return text
    shares = as_shares(table)
    return f"{paragraph(shares.attrs['quantity'])}\n{frame_text(shares)}\n\n{text}"


def _with_shares(table: pd.DataFrame) -> pd.DataFrame:
    if table.attrs.get("trials") is None:
        return table
    shares = as_shares(table)
    return table.assign(
        share=shares["estimate"], share_lower=shares["lower"], share_upper=shares["upper"]
    )


def _write_figure(path: str, fit: Fit, columns: list[str], **options: Any) -> None:
    import matplotlib

    matplotlib.use("agg")
    from zibayes.plots.means import plot_means

    figure: Any = plot_means(fit, columns, **options).figure
    with replacing(path) as file:
        figure.savefig(file, format=ending_of(path)[1:], dpi=300)
    note(f"Wrote {path}")


def means(
    data: str,
    rest: list[str] | None,
    by: list[str] | None,
    settings: Settings,
    asked: Settings,
    form: str,
    output: str | None,
) -> None:
    """Or contrasts, if a `scale` is asked for."""
    columns = list(rest or [])
    formula = columns.pop(0) if columns and not (is_saved_fit(data) or is_toml(data)) else None
    source, columns = Source.of(data, formula, settings), [*columns, *(by or [])]
    if not columns:
        raise InputError("Name a covariate, as in: zibayes means fit.nc treatment")
    plot, points = asked.pop("plot", None), asked.pop("points", None)
    if plot is not None:
        require_ending(plot, "a figure", ".png", ".svg", ".pdf")
    elif points is not None:
        raise InputError("--points adds to a figure. Add --plot FILE.")
    source.check_outputs(output, draws_path(asked), plot)
    if asked.get("weights"):
        asked["weights"] = values_at(asked["weights"], "--contrast mine=1,-0.5,-0.5")
    tail_shares(asked["level"])
    asked = asked | {"at": values_at(asked["at"]), "groups": chosen_groups(asked["groups"])}
    asked["df"] = chosen_df(asked["df"])
    asked["count"] = None if asked["count"] is None else chosen_count(asked["count"])
    saving = {name: asked.pop(name) for name in ("save_draws", "keep")}
    fitted = source.fit()
    known = fitted.model.data.columns
    columns = [
        one.strip() for text in columns for one in ([text] if text in known else text.split(","))
    ]
    method: Callable = fitted.contrasts if "scale" in asked else fitted.means
    answer = partial(method, columns, **asked)
    table = answer()
    save_draws(saving, answer)
    if plot is not None:
        _write_figure(plot, fitted, columns, points=points, **asked)
    title, below = captions(table)
    caption = f"{title}. {below} {table.attrs.get('limits') or ''}".strip()
    emit_table(_with_shares(table), form, output, lambda _: means_text(table), caption)
    tell_doubts(fitted)


def totals(source: Source, asked: Settings, more: Settings, form: str, output: str | None) -> None:
    source.check_outputs(output, also_read=asked["grid"])
    tail_shares(asked["level"])
    keywords = grid_keywords(source, asked) or {}
    fitted = source.fit()
    table = fitted.totals(**keywords, **more)
    emit_table(table, form, output, means_text, ". ".join(captions(table)))
    tell_doubts(fitted)


def _checks_text(table: pd.DataFrame) -> str:
    advice = [paragraph(text, f"{name}: ") for name, text in table["advice"].items() if text]
    return "\n\n".join(
        [frame_text(table.drop(columns="advice")), *(advice or ["These checks find no misfit."])]
        + [_UNTRIED] * bool(advice)
    )


def _alternatives_text(table: pd.DataFrame) -> str:
    marks = [
        " *" * now + " b" * edge
        for now, edge in zip(table["current"], table["boundary"], strict=True)
    ]
    shown = table[["aic_diff"]].set_axis(table.index + pd.Index(marks)).rename_axis("family")
    lines = frame_text(shown, {"aic_diff": 1}).splitlines()
    rows = [
        f"{line}  {fails}".rstrip()
        for line, fails in zip(lines, ["fails", *table["fails"]], strict=True)
    ]
    return "\n".join(["Best first, by AIC", *rows, "* this fit's family   b on a boundary"])


def check(
    source: Source,
    time: str | None,
    series: list[str] | None,
    space: str | None,
    alternatives: bool,
    form: str,
    output: str | None,
) -> None:
    if alternatives and (time or space):
        raise InputError(
            f"--{'time' if time else 'space'} adds a check of this fit, and --alternatives "
            "ranks others. Choose one."
        )
    if series and time is None:
        raise InputError("--series names the series of --time. Add that, as in --time year.")
    source.check_outputs(output)
    fitted = source.fit(time)
    if alternatives:
        emit_table(fitted.alternatives(), form, output, _alternatives_text, "Best first, by AIC.")
    else:
        emit_table(
            fitted.checks(
                seed=source.settings.get("seed", 0),
                time=time,
                series=series or None,
                space=two_columns(space),
            ),
            form,
            output,
            _checks_text,
        )
    tell_doubts(fitted)


def residuals(source: Source, kind: Any, form: str, output: str | None) -> None:
    source.check_outputs(output)
    fitted = source.fit()
    found = fitted.residuals(kind, seed=source.settings.get("seed", 0))
    emit_table(found.to_frame("residual"), form, output, frame_text)
    tell_doubts(fitted)


def table(
    names: list[str], settings: Settings, ratios: bool, level: float, form: str, output: str | None
) -> None:
    if strays := [name for name in names if not (is_saved_fit(name) or is_toml(name))]:
        raise InputError(
            f"{strays[0]!r} is no saved fit or TOML file. Make one with zibayes fit --save."
        )
    sources = [Source.of(name, None, settings) for name in names]
    for source in sources:
        source.check_outputs(output)
    fits = {label: source.fit() for label, source in zip(labels_of(names), sources, strict=True)}
    found = side_by_side.table(fits, ratios=ratios, level=level)
    if output is not None and form == ending_of(output)[1:] and form in FILE_FORMATS:
        found.save(output)
        note(f"Wrote {output}")
    else:
        emit_table(side_by_side.wide(found), form, output, lambda _: repr(found))
    for name, fit in fits.items():
        tell_doubts(fit, f"{name}: ")
