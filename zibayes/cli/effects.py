"""What the commands trends, effects and pool do and print."""

import pandas as pd

from zibayes.api.pooling import pool
from zibayes.cli.actions import chosen_count, chosen_df, fit_and_rows, tell_doubts
from zibayes.cli.answers import captions, means_text, values_at
from zibayes.cli.rendering import frame_text, note
from zibayes.cli.settings import Settings
from zibayes.cli.sources import Source, is_saved_fit
from zibayes.cli.writing import emit_table
from zibayes.support.arguments import tail_shares
from zibayes.support.errors import InputError
from zibayes.support.text import percent


def trends(
    data: str, more: list[str], settings: Settings, asked: Settings, form: str, output: str | None
) -> None:
    if len(more) > 2:
        raise InputError("Name one number, and give the categories with --by.")
    source = Source.of(data, more[0] if more[1:] else None, settings)
    source.check_outputs(output)
    tail_shares(asked["level"])
    asked = asked | {"at": values_at(asked["at"]), "df": chosen_df(asked["df"])}
    fitted = source.fit()
    table = fitted.trends(more[-1], **asked)
    emit_table(table, form, output, means_text, ". ".join(captions(table)))
    tell_doubts(fitted)


def marginal(
    source: Source, rows: str | None, asked: Settings, form: str, output: str | None
) -> None:
    source.check_outputs(output, also_read=rows)
    tail_shares(asked["level"])
    count = None if asked["count"] is None else chosen_count(asked["count"])
    fitted, frame = fit_and_rows(source, rows)
    asked = asked | {"count": count}
    table = fitted.marginal_effects(**asked, data=frame)
    caption = f"Average effects on the {asked['kind']}, with {percent(asked['level'])} intervals."
    emit_table(table, form, output, frame_text, caption)
    tell_doubts(fitted)


def pooled(names: list[str], asked: Settings, level: float, form: str, output: str | None) -> None:
    if strays := [name for name in names if not is_saved_fit(name)]:
        raise InputError(f"{strays[0]!r} is no saved fit. Make one with zibayes fit --save.")
    if sum(map(bool, asked.values())) > 1:
        raise InputError("--means, --contrasts and --test each give a table. Choose one.")
    sources = [Source.of(name, None, {}) for name in names]
    for source in sources:
        source.check_outputs(output)
    found = pool([source.fit() for source in sources])
    if asked["means"] or asked["contrasts"]:
        table = (
            found.means(asked["means"], level=level)
            if asked["means"]
            else found.contrasts(asked["contrasts"], level=level)
        )
        emit_table(table, form, output, means_text, ". ".join(captions(table)))
    else:
        table = found.summary(level=level)
        if asked["test"]:
            index = pd.Index(["; ".join(asked["test"])], name="hypothesis")
            table = pd.DataFrame([found.test(asked["test"])], index)
        emit_table(table, form, output, frame_text, f"Pooled over {len(names)} imputations.")
    for warning in found.warnings:
        note(f"Warning: {warning}")
