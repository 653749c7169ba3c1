"""A column of times as numbers: as they are, in days for dates, or by their order for labels."""

import numpy as np
import pandas as pd

from zibayes.data.formulas.bases import State
from zibayes.data.formulas.categories import Categories, Level, level_label, level_number
from zibayes.data.formulas.table import Table
from zibayes.support.errors import InputError, listing

Array = np.ndarray

_DAY = pd.Timedelta(days=1)
_EPOCH = pd.Timestamp(0, tz="UTC")
_NOUNS = {
    "numbers": "numbers",
    "dates": "dates such as 2024-03-01",
    "durations": "durations",
    "labels": "one of the labels that the fit saw",
}


def _read(kind: str, levels: list[Level], order: list[Level]) -> Array:
    """NaN for a level that is not of this kind."""
    if kind == "numbers":
        return np.array([level_number(level) for level in levels], dtype=float)
    texts = pd.Series([level_label(level) for level in levels], dtype=object)
    if kind == "labels":
        places = {level_label(level): place for place, level in enumerate(order)}
        return texts.map(places).to_numpy(dtype=float)
    if kind == "durations":
        texts = texts.where(texts.str.match(r"-?\d+ days?\b"))
        return (pd.to_timedelta(texts, errors="coerce") / _DAY).to_numpy(dtype=float)
    texts = texts.where(texts.str.match(r"\d{4}-\d\d"))
    dates = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
    return ((dates - _EPOCH) / _DAY).to_numpy(dtype=float)


def learn_times(table: Table, column: str, listed: list[Level] | None) -> tuple[State, list[str]]:
    """How to read the column, and any notes. `listed` is an order that the formula gives."""
    values = table.columns[column]
    if not isinstance(values, Categories):
        return {"kind": "numbers", "order": []}, []
    levels = values.without_unused().levels
    kinds = ("numbers", "dates", "durations")
    shares = {kind: np.isfinite(_read(kind, levels, [])).mean() for kind in kinds}
    kind = max(shares, key=shares.__getitem__)
    if shares[kind] > 0.5:
        return {"kind": kind, "order": []}, []
    dtype = table.frame[table.sources[column]].dtype
    if listed is None and not isinstance(dtype, pd.CategoricalDtype):
        raise InputError(
            f"Column {column!r} holds text such as {level_label(levels[0])!r}, which gives no "
            "distance in time. Make it numbers or dates such as 2024-03-01, or give the order "
            f"with factor({column}, levels=[...])."
        )
    order = values.levels if listed is None else listed
    note = (
        f"The times of {column!r} are labels, and are taken as equal steps in the order "
        f"{listing(map(level_label, order), 8)}. For other steps, make them numbers or dates."
    )
    chosen = listed is not None or bool(getattr(dtype, "ordered", False))
    return {"kind": "labels", "order": order}, [] if chosen else [note]


def times_of(table: Table, column: str, state: State) -> Array:
    """NaN where the column is missing."""
    values = table.columns[column]
    kind = state["kind"]
    if isinstance(values, Categories):
        times = np.r_[_read(kind, values.levels, state["order"]), np.nan][values.codes]
    else:
        times = values.astype(float) if kind == "numbers" else np.full(len(values), np.nan)
    if (faulty := ~np.isfinite(times) & ~table.missing([column])).any():
        raise InputError(
            f"Column {column!r} must hold {_NOUNS[kind]} to give times, but "
            f"{table.first_fault(faulty, values)}. Correct those values."
        )
    return times


def time_labels(times: Array, state: State) -> list[str]:
    if state["kind"] == "labels":
        return [level_label(state["order"][round(time)]) for time in times]
    if state["kind"] == "dates":
        dates = pd.to_datetime(np.round(times * 86_400), unit="s").astype(str)
        return [text.removesuffix(" 00:00:00") for text in dates]
    return [f"{time:.10g}" for time in times]
