"""The columns that a model uses, taken out of pandas once."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zibayes.data.formulas.categories import Categories, Values, categories_of_series, level_label
from zibayes.data.frames import refuse_stray_words


@dataclass(frozen=True)
class Table:
    """Some rows of some columns of a frame. `sources` maps our names to the frame's own."""

    frame: pd.DataFrame
    sources: dict[str, str]
    columns: dict[str, Values]
    rows: np.ndarray

    @classmethod
    def read(cls, frame: pd.DataFrame, sources: dict[str, str]) -> "Table":
        columns = {name: _values(frame[source]) for name, source in sources.items()}
        return cls(frame, sources, columns, np.arange(len(frame), dtype=np.int64))

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def cases(self) -> pd.Index:
        index = self.frame.index
        return index if len(index) == len(self) else index[self.rows]

    def without(self, unwanted: np.ndarray) -> "Table":
        if not unwanted.any():
            return self
        kept = np.flatnonzero(~unwanted)
        columns = {name: values[kept] for name, values in self.columns.items()}
        return Table(self.frame, self.sources, columns, self.rows[kept])

    def missing(self, names: Iterable[str]) -> np.ndarray:
        """Which rows lack a value in any of these columns."""
        missing = np.zeros(len(self), dtype=bool)
        for name in names:
            values = self.columns[name]
            if isinstance(values, Categories):
                missing |= values.codes < 0
            elif values.dtype.kind == "f":
                missing |= np.isnan(values)
        return missing

    def refuse_stray_words(self, name: str) -> None:
        series = self.frame[self.sources[name]]
        if not isinstance(series.dtype, pd.CategoricalDtype):
            refuse_stray_words(series)

    def first_fault(self, faulty: np.ndarray, values: Values) -> str:
        """Words such as "case 17 is 2.5 (3 cases in all)"."""
        first, count = int(np.argmax(faulty)), int(np.count_nonzero(faulty))
        if isinstance(values, Categories):
            level = values.levels[values.codes[first]]
            shown = repr(level) if isinstance(level, str) else level_label(level)
        else:
            shown = level_label(values[first].item())
        total = f" ({count:,} cases in all)" if count > 1 else ""
        return f"case {self.frame.index[self.rows[first]]} is {shown}{total}"


def _values(series: pd.Series) -> Values:
    dtype = series.dtype
    if dtype.kind not in "biuf":
        return categories_of_series(series)
    if isinstance(dtype, np.dtype):
        return np.asarray(series)
    return series.to_numpy(dtype=np.float64, na_value=np.nan)
