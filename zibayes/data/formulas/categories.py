"""Categorical values as integer codes, and the matching of levels across types."""

from dataclasses import dataclass, replace
from datetime import date, datetime, time
from typing import Any

import numpy as np
import pandas as pd

from zibayes.support.errors import InputError

Level = str | int | float | bool


@dataclass(frozen=True)
class Categories:
    """Codes into `levels`, -1 where missing. Contrasts leave out the level at `omitted`."""

    codes: np.ndarray
    levels: list[Level]
    omitted: int = 0
    sum_coded: bool = False
    dates: bool = False

    def __getitem__(self, rows: np.ndarray) -> "Categories":
        return replace(self, codes=self.codes[rows])

    def without_unused(self) -> "Categories":
        used = np.bincount(self.codes, minlength=len(self.levels)) > 0
        if used.all():
            return self
        levels = [self.levels[position] for position in np.flatnonzero(used)]
        return replace(self, codes=(np.cumsum(used) - 1)[self.codes], levels=levels)

    def codes_among(self, known: list[Level]) -> np.ndarray:
        """Each row's position in another list of levels, or -1."""
        if self.levels == known:
            return self.codes
        return np.array(match_levels(self.levels, known), dtype=np.int64)[self.codes]


Values = np.ndarray | Categories


def categories_of_series(series: pd.Series) -> Categories:
    """Levels in a Categorical's own order, or else sorted."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        codes, distinct = series.array.codes, series.dtype.categories
    elif series.dtype == object:
        return _categories_of_objects(series)
    else:
        codes, distinct = pd.factorize(series, sort=True)
    levels = [level if type(level) is str else _plain(level) for level in distinct.tolist()]
    return Categories(codes.astype(np.int64), levels, dates=series.dtype.kind in "mM")


def _categories_of_objects(series: pd.Series) -> Categories:
    """A spreadsheet's column can mix 2 with "2": values with one label are one level."""
    try:
        codes, distinct = pd.factorize(series.to_numpy())
    except TypeError:
        raise InputError(
            f"Column {series.name!r} holds lists or other collections. Keep one value in each cell."
        ) from None
    plain = [_plain(value) for value in distinct]
    merged = {level_label(level): level for level in plain}
    levels = sorted(merged.values(), key=lambda level: (isinstance(level, str), level))
    # The last entry serves the code -1.
    positions = np.array([*match_levels([*map(level_label, plain)], levels), -1], dtype=np.int64)
    dates = len(distinct) > 0 and all(isinstance(value, date | time) for value in distinct)
    return Categories(positions[codes], levels, dates=dates)


def as_categories(values: Values) -> Categories:
    if isinstance(values, Categories):
        return values
    distinct, codes = np.unique(values, return_inverse=True)
    return Categories(codes.astype(np.int64, copy=False), distinct.tolist())


def _plain(level: Any) -> Level:
    """A level that strict JSON can hold."""
    if isinstance(level, np.generic):
        level = level.item()
    if isinstance(level, datetime):
        return level.isoformat(sep=" ").removesuffix(" 00:00:00")
    if isinstance(level, int) or (isinstance(level, float) and np.isfinite(level)):
        return level
    return str(level)


def level_label(level: Level) -> str:
    """2.0 reads "2", so that a missing value in a column of whole numbers renames no term."""
    if isinstance(level, float) and level.is_integer() and abs(level) < 1e16:
        return str(int(level))
    return str(level)


def level_number(level: Level) -> int | float | None:
    """The number that a level spells, if any."""
    if not isinstance(level, str):
        return level
    # No float holds a whole number of more digits.
    for convert in (int, float) if len(level) < 309 else (float,):
        try:
            return convert(level)
        except ValueError:
            continue
    return {"true": 1, "false": 0}.get(level.casefold())


def match_levels(wanted: list[Level], known: list[Level]) -> list[int]:
    """The position of each wanted level among the known, or -1. 2, 2.0 and "2" all match."""
    by_label = {level_label(level): position for position, level in enumerate(known)}
    positions = [by_label.get(level_label(level), -1) for level in wanted]
    if -1 not in positions and all(isinstance(level, str) for level in wanted):
        return positions
    by_number: dict[float | None, int] = {None: -1}
    for position, level in enumerate(known):
        number = level_number(level)
        by_number[number] = -1 if number in by_number else position
    for index, level in enumerate(wanted):
        if (
            not isinstance(level, str)
            and positions[index] >= 0
            and isinstance(known[positions[index]], str)
        ):
            # The number 1.1 may have been the code "1.10".
            positions[index] = by_number.get(level, positions[index])
        elif positions[index] < 0:
            position = by_number.get(level_number(level), -1)
            # Two texts, such as the codes "1.1" and "1.10", are equal only letter for letter.
            if position >= 0 and not (isinstance(level, str) and isinstance(known[position], str)):
                positions[index] = position
    return positions
