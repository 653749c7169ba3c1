"""A column of the fitted data, or the cases themselves, as positions along an axis."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from zibayes.data.formulas.categories import categories_of_series, level_label
from zibayes.plots.canvas import name_levels
from zibayes.prediction.curves import series_of
from zibayes.state.specification import Specification
from zibayes.support.errors import InputError

_MOST_NAMED_CASES = 30


def jitter(count: int, width: float) -> np.ndarray:
    """Multiples of the golden ratio fill the width evenly, and share no seed with the residuals."""
    return width * (np.arange(count) * (np.sqrt(5) - 1) / 2 % 1 - 0.5)


def quantile_rows(values: np.ndarray, weights: np.ndarray, shares: object) -> np.ndarray:
    """The rows that hold these weighted quantiles."""
    order = np.argsort(values, kind="stable")
    total = np.cumsum(weights[order])
    return order[np.searchsorted(total, np.asarray(shares) * total[-1])]


@dataclass(frozen=True)
class Variable:
    """`x` is each case's number, or its place among `levels`; NaN where it is missing."""

    name: str
    x: np.ndarray
    weights: np.ndarray
    levels: list[str] | None = None

    @classmethod
    def of(cls, spec: Specification, name: str) -> "Variable":
        column, designer = spec.column(name), spec.designer
        values, weights = (
            spec.frame[column].iloc[spec.problem.design.rows],
            spec.problem.design.weights,
        )
        if values.isna().all():
            raise InputError(f"Column {column!r} is empty in the fitted rows. Choose another.")
        layout = spec.problem.layout
        numbers = [block.indices[0] for block in series_of(layout)]
        numbers += designer.columns_in(*(node for one in layout.curves for node in one.variables))
        categorical = column in designer.levels or column in {*designer.groups} - {*numbers}
        if values.dtype.kind in "iuf" and not categorical and values.nunique() > 2:
            x = values.to_numpy(dtype=float, na_value=np.nan)
            return cls(column, np.where(np.isfinite(x), x, np.nan), weights)
        found = categories_of_series(values)
        used = np.unique(found.codes[found.codes >= 0])
        x = np.where(found.codes < 0, np.nan, np.searchsorted(used, found.codes))
        return cls(column, x, weights, [level_label(found.levels[code]) for code in used])

    def typical_row(self) -> int:
        """A row with the median number, or with the commonest category."""
        if self.levels is None:
            return int(quantile_rows(self.x, self.weights, 0.5))
        return int(np.argmax(self.x == np.bincount(self.x.astype(int), self.weights).argmax()))

    def label(self, row: int) -> str:
        value = self.x[row]
        if self.levels is not None:
            return self.levels[int(value)]
        return f"{value:.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"

    def bin_totals(self, *columns: np.ndarray) -> np.ndarray:
        """In bins of about equal weight: the weight, the mean of x, and each column's total."""
        known = ~np.isnan(self.x)
        x, weights = self.x[known], self.weights[known]
        count = int(np.clip(np.sqrt(weights.sum()) / 3, 4, 20))
        edges = np.unique(x)
        if self.levels is None and len(edges) > count:
            edges = np.unique(x[quantile_rows(x, weights, np.arange(1, count) / count)])
        bins = np.unique(np.searchsorted(edges, x), return_inverse=True)[1]
        size = np.bincount(bins, weights)
        totals = [np.bincount(bins, weights * column[known]) for column in columns]
        return np.array([size, np.bincount(bins, weights * x) / size, *totals])

    def spread(self) -> np.ndarray:
        """Positions for a scatter, in which the cases of one category do not hide each other."""
        if self.levels is None:
            return self.x
        return self.x + jitter(len(self.x), 0.44)

    def mark(self, ax: Axes) -> None:
        if self.levels is not None:
            name_levels(ax, self.levels)


def case_axis(ax: Axes, cases: pd.Index) -> tuple[np.ndarray, str]:
    """Positions and the axis's name. Labels serve as positions if they are rising whole numbers."""
    name = "Case" if cases.name in (None, "case") else str(cases.name)
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    if cases.dtype.kind in "iu" and cases.is_unique and cases.is_monotonic_increasing:
        return cases.to_numpy(dtype=float), name
    if len(cases) <= _MOST_NAMED_CASES:
        name_levels(ax, cases.tolist(), start=1)
    else:
        name += " (position in the data)"
    return np.arange(1.0, len(cases) + 1), name


def dots(weights: np.ndarray) -> dict:
    """A scatter's style: lighter for more cases, and with areas that grow with their weights."""
    area = float(np.clip(400 / np.sqrt(len(weights)), 3, 16))
    even = weights.min() == weights.max()
    return {
        "s": area if even else area * np.clip(weights / weights.mean(), 0.3, 8),
        "alpha": float(np.clip(15 / np.sqrt(len(weights)), 0.15, 0.6)),
        "linewidths": 0,
    }
