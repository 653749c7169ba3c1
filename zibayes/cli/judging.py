"""What the commands hypothesis, score and cross-validate do and print."""

from typing import get_args

import numpy as np
import pandas as pd

from zibayes.cli.actions import (
    as_flags,
    chosen_df,
    chosen_groups,
    fit_and_rows,
    tell_doubts,
    two_columns,
)
from zibayes.cli.rendering import frame_text
from zibayes.cli.settings import Settings
from zibayes.cli.sources import Source, cluster, is_saved_fit, is_toml
from zibayes.cli.writing import emit_table
from zibayes.prediction.unseen import Unseen
from zibayes.support.arguments import tail_shares
from zibayes.support.errors import InputError, require_choice
from zibayes.support.text import paragraph, percent


def _source(data: str, rest: list[str], settings: Settings) -> tuple[Source, list[str]]:
    """And the arguments that follow any formula."""
    if not rest or is_saved_fit(data) or is_toml(data):
        return Source.of(data, None, settings), rest
    return Source.of(data, rest[0], settings), rest[1:]


def _rope(text: str | None) -> float | list[float] | None:
    if text is None:
        return None
    try:
        ends = [float(one) for one in text.split(",")]
    except ValueError:
        raise InputError(f"--rope takes numbers, as in -0.1,0.1, but it is {text!r}.") from None
    return ends[0] if len(ends) == 1 else ends


def hypothesis(
    data: str, rest: list[str], settings: Settings, asked: Settings, form: str, output: str | None
) -> None:
    source, expressions = _source(data, rest, settings)
    if not expressions:
        raise InputError("Give an expression, as in: zibayes hypothesis fit.nc 'age > 0'")
    source.check_outputs(output)
    tail_shares(asked["level"])
    asked = asked | {"rope": _rope(asked["rope"]), "df": chosen_df(asked["df"])}
    fitted = source.fit()
    table = fitted.hypothesis(expressions, **asked)
    below = f"{percent(asked['level'])} intervals. {table.attrs['note']}"
    emit_table(table, form, output, lambda one: f"{frame_text(one)}\n{paragraph(below)}", below)
    tell_doubts(fitted)


def _scores_text(table: pd.DataFrame) -> str:
    known = table[table["log_score"].notna()]
    weights = known.get("weight", pd.Series(1.0, known.index)).to_numpy()
    zeros = table.attrs["zeros"]
    lines = [f"Scores of {len(known):,} of the {len(table):,} rows"]
    if weights.sum() > 0:
        lines += [
            f"log score  {weights @ known['log_score'].to_numpy():,.1f} in all",
            f"mean rps   {np.average(known['rps'], weights=weights):.4g}",
            f"zeros      {zeros['observed']:,.0f} observed, {zeros['expected']:,.1f} expected",
        ]
    return "\n".join(lines)


def score(
    data: str, rest: list[str], settings: Settings, asked: Settings, form: str, output: str | None
) -> None:
    source, files = _source(data, rest, settings)
    if len(files) != 1:
        raise InputError("Give one file of new rows, as in: zibayes score fit.nc new.csv")
    source.check_outputs(output, also_read=files[0])
    require_choice("value of --unseen", asked["unseen"], get_args(Unseen))
    fitted, frame = fit_and_rows(source, files[0], scored=True)
    with as_flags():
        table = fitted.score(frame, groups=chosen_groups(asked["groups"]), unseen=asked["unseen"])
    emit_table(table, form, output, _scores_text)
    tell_doubts(fitted)


def cross_validate(
    source: Source, asked: Settings, scheduler: str | None, form: str, output: str | None
) -> None:
    source.check_outputs(output)
    asked = asked | {"space": two_columns(asked["space"])}
    with cluster(scheduler) as executor:
        fitted = source.fit(asked["by"], asked["time"])
        found = fitted.cross_validate(
            **asked, seed=source.settings.get("seed", 0), executor=executor
        )
    # Its warnings go to standard error.
    text = repr(found).split("\nWarning: ")[0]
    emit_table(found.rows, form, output, lambda _: text, found.rows.attrs["note"])
    tell_doubts(fitted)
