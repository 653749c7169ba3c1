"""Columns in which one number is written in several ways, such as the plot codes 1.1 and 1.10.

Only a model knows whether those are measurements or labels, so until then they are both.
"""

from collections.abc import Callable
from typing import Self

import numpy as np
import pandas as pd


class Spelled(float):
    """A number that remembers how its file wrote it."""

    text: str

    def __new__(cls, value: float, text: str = "") -> Self:
        number = super().__new__(cls, value)
        number.text = text or repr(float(value))
        return number

    def __repr__(self) -> str:
        return self.text


def has_spellings(values: np.ndarray) -> bool:
    return any(type(one) is Spelled for one in values[pd.notna(values)][:100])


def settled(frame: pd.DataFrame, is_number: Callable[[str], bool]) -> pd.DataFrame:
    """With each such column as plain numbers, or as categories that are its texts."""
    for place in np.flatnonzero([dtype == np.dtype(object) for dtype in frame.dtypes]).tolist():
        if not has_spellings(values := frame.iloc[:, place].to_numpy()):
            continue
        frame, numbers = (
            frame.copy(deep=False),
            pd.to_numeric(values, errors="coerce").astype(float),
        )
        if is_number(frame.columns[place]):
            frame.isetitem(
                place, numbers if np.isnan(numbers).sum() == pd.isna(values).sum() else values
            )
            continue
        texts = np.array([np.nan if pd.isna(one) else str(one) for one in values], dtype=object)
        order = pd.Series(texts[np.argsort(numbers, kind="stable")]).dropna().unique()
        frame.isetitem(place, pd.Categorical(texts, categories=pd.Index(order)))
    return frame
