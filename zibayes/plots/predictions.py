"""Predictions along one covariate, with the others held fixed."""

from collections.abc import Mapping
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from zibayes.inference.reference import Df
from zibayes.plots.canvas import GREY, PALETTE, legend, name_axes, note, panels, rug, short
from zibayes.plots.variables import Variable, quantile_rows
from zibayes.prediction.curves import series_of
from zibayes.prediction.grid import model_input, model_inputs
from zibayes.prediction.predictions import predict
from zibayes.prediction.quantities import Kind, Quantity
from zibayes.prediction.targets import Groups
from zibayes.prediction.uncertainty import PointUncertainty, uncertainty_of
from zibayes.state import Holder, State, state_of
from zibayes.state.specification import Specification
from zibayes.support.arguments import LEVEL
from zibayes.support.errors import InputError, listing
from zibayes.support.text import percent, printable

_STEPS = 80
_MOST_SINGLE_VALUES = 5
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "osD^vPX*"


def covariates(spec: Specification) -> list[str]:
    """The columns that the parts' formulas read, other than grouping factors."""
    return list(dict.fromkeys(name for names in spec.designer.variables.values() for name in names))


def _distinct_rows(variable: Variable) -> np.ndarray:
    return np.unique(variable.x, return_index=True)[1]


def _split_rows(split: Variable) -> np.ndarray:
    """A row for each curve: every value if they are few, else a low, a middle and a high one."""
    rows = _distinct_rows(split)
    if split.levels is None and len(rows) > _MOST_SINGLE_VALUES:
        rows = quantile_rows(split.x, split.weights, [0.1, 0.5, 0.9])
        return rows[np.unique(split.x[rows], return_index=True)[1]]
    if len(rows) > len(PALETTE):
        raise InputError(
            f"{split.name!r} has {len(rows):,} categories, and by= can show {len(PALETTE)}. Put it "
            "on the x axis, or choose one category with at=."
        )
    return rows


def _grid(spec: Specification, along: Variable) -> tuple[np.ndarray, Any]:
    """Positions on the axis, and the column's values there."""
    if along.levels is None and along.name != spec.designer.trials:
        x = np.linspace(along.x.min(), along.x.max(), _STEPS)
        return x, x
    rows = _distinct_rows(along)
    return along.x[rows], spec.used[along.name].array[rows]


def _held(spec: Specification, names: list[str], at: Mapping[str, Any]) -> dict[str, tuple]:
    """Each column's value, and that value in words."""
    held, used = {}, spec.used
    for name in names:
        if name in at:
            held[name] = at[name], str(at[name])
            continue
        variable = Variable.of(spec, name)
        row = variable.typical_row()
        held[name] = used[name].iloc[row], variable.label(row)
    return held


def _checked_at(spec: Specification, at: Any, varied: list[str]) -> dict[str, Any]:
    at = {} if at is None else at
    if not isinstance(at, Mapping) or any(np.ndim(v) or pd.isna(v) for v in at.values()):
        raise InputError("at= takes one value for each column, as in at={'age': 40}.")
    chosen = {model_input(spec, name): value for name, value in at.items()}
    for name in varied:
        if name in chosen or varied.count(name) > 1:
            raise InputError(f"{name!r} is named twice among the covariate, by= and at=. Drop one.")
    return chosen


def draw_estimates(ax: Axes, x: np.ndarray, table: pd.DataFrame, number: int, joined: bool) -> Any:
    colour, ends = PALETTE[number], (table["lower"], table["upper"])
    if joined:
        ax.fill_between(x, *ends, color=colour, alpha=0.18, linewidth=0)
        return ax.plot(x, table["estimate"], color=colour, linestyle=_DASHES[number % 4])[0]
    ax.vlines(x, *ends, color=colour, linewidth=1.5)
    return ax.plot(x, table["estimate"], _MARKERS[number], color=colour, markersize=5)[0]


def draw_open_ends(ax: Axes, x: np.ndarray, table: pd.DataFrame) -> None:
    """An arrow to the top of the axes for each interval that has no upper end."""
    if (open_ := np.isposinf(table["upper"].to_numpy())).any():
        top = ax.set_ylim(ax.get_ylim())[1]
        ax.vlines(x[open_], table["lower"][open_], top, color=GREY, linewidth=1, zorder=1)
        ax.plot(x[open_], np.full(open_.sum(), top), "^", color=GREY, markersize=5, clip_on=False)


def _small_print(spec: Specification, held: dict[str, tuple], gaps: bool, level: float) -> str:
    values = listing((f"{short(name)}={short(text)}" for name, (_, text) in held.items()), 8)
    pieces = [f"{percent(level)} intervals" + " where they exist" * gaps]
    if held:
        pieces.append(f"others held at {values}")
    layout = spec.problem.layout
    series = series_of(layout)
    if groups := dict.fromkeys(one.name if one in series else one.group for one in layout.blocks):
        pieces.append(f"averaged over {listing(map(short, groups))}")
    return "; ".join(pieces)


def plot_predictions(
    fit: Holder | State,
    covariate: str,
    *,
    by: str | None = None,
    kind: Kind = "mean",
    count: int | None = None,
    at: Mapping[str, Any] | None = None,
    ax: Axes | None = None,
    level: float = LEVEL,
    df: Df = None,
) -> Axes:
    """Any `kind` of `fit.predict` along a covariate, with intervals.

    `by` draws a curve for each value of a second covariate, or for its 10th, 50th and 90th
    percentiles. The others are held at their values in `at`, or else at their median or commonest
    category, and the plot says so. Random effects are averaged over the population. `df` is as
    in `fit.means`: with `math.inf`, the intervals are those of `fit.predict`.
    """
    fit = state_of(fit)
    spec = fit.spec
    quantity = Quantity(spec.family, kind, count)
    for block in series_of(spec.problem.layout):
        if spec.column(covariate) == block.indices[0] not in model_inputs(spec):
            raise InputError(
                f"{block.indices[0]!r} is only the time of {block.name}, over which these "
                "predictions average. For the series, use plot_terms; for a forecast, predict()."
            )
    varied = [model_input(spec, name) for name in ([covariate] if by is None else [covariate, by])]
    others = [name for name in model_inputs(spec) if name not in varied]
    if not quantity.needs_trials and spec.designer.trials not in covariates(spec):
        others = [name for name in others if name != spec.designer.trials]
    held, along = _held(spec, others, _checked_at(spec, at, varied)), Variable.of(spec, varied[0])
    x, values = _grid(spec, along)
    grid = pd.DataFrame({along.name: values, **{name: one[0] for name, one in held.items()}})
    names, grids = [""], [grid]
    if by is not None:
        split = Variable.of(spec, varied[1])
        rows, column = _split_rows(split), spec.used[split.name]
        names = [short(split.label(row)) for row in rows]
        if len({*names}) < len(names):
            names = [printable(column.iloc[row]) for row in rows]
        grids = [grid.assign(**{split.name: column.iloc[row]}) for row in rows]
    groups: Groups = "average" if spec.problem.layout.blocks else "known"
    tables = [
        predict(fit, one, kind, count=count, groups=groups, level=level, df=df) for one in grids
    ]
    ax, joined, entries = panels(ax, 1)[0], along.levels is None, {}
    positions = []
    for number, (name, table) in enumerate(zip(names, tables, strict=True)):
        aside = 0 if joined else (number - (len(names) - 1) / 2) * min(0.15, 0.7 / len(names))
        entries[name] = draw_estimates(ax, x + aside, table, number, joined)
        positions.append(x + aside)
    if not joined:
        draw_open_ends(ax, np.concatenate(positions), pd.concat(tables))
    along.mark(ax)
    if joined:
        rug(ax, along.x)
    name_axes(ax, along.name, quantity.title(short(spec.designer.response)))
    gaps = any(not np.isfinite(table[["lower", "upper"]]).all(axis=None) for table in tables)
    width = max(int(15 * ax.get_window_extent().width / ax.figure.dpi), 20)
    text, uncertainty = _small_print(spec, held, gaps, level), uncertainty_of(fit, df=df)
    if isinstance(uncertainty, PointUncertainty) and not uncertainty.reference.is_normal:
        text += f". {uncertainty.reference.note}" * (kind != "count")
    note(ax, fill(text, width))
    if by is not None:
        legend(ax, entries, short(varied[1]))
    return ax
