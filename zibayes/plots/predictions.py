"""Predictions along one covariate, with the others held fixed."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from zibayes.inference.reference import Df
from zibayes.plots.canvas import (
    GREY,
    LITERAL,
    colour_of,
    facets,
    legend,
    name_all_levels,
    name_axes,
    rug,
    runs_down,
    short,
    size_for,
    small_print,
    whole,
)
from zibayes.plots.observed import WORDS, Points, check_points, heights, scatter
from zibayes.plots.variables import Variable, jitter, quantile_rows
from zibayes.prediction.curves import series_of
from zibayes.prediction.grid import model_input, model_inputs
from zibayes.prediction.predictions import predict
from zibayes.prediction.quantities import Kind, Quantity
from zibayes.prediction.targets import Groups
from zibayes.prediction.uncertainty import PointUncertainty, uncertainty_of
from zibayes.state import Holder, State, state_of
from zibayes.state.specification import Specification
from zibayes.support.arguments import LEVEL, as_list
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


def draw_estimates(
    ax: Axes,
    x: np.ndarray,
    table: pd.DataFrame,
    number: int,
    joined: bool,
    count: int = 1,
    flip: bool = False,
) -> Any:
    """Series `number` of `count`. With `flip`, x runs down the side."""
    colour, ends = colour_of(number, count), (table["lower"], table["upper"])
    if joined:
        ax.fill_between(x, *ends, color=colour, alpha=min(0.18, 1.5 / count), linewidth=0)
        return ax.plot(x, table["estimate"], color=colour, linestyle=_DASHES[number % 4])[0]
    (ax.hlines if flip else ax.vlines)(x, *ends, color=colour, linewidth=1.5)
    places = (table["estimate"], x) if flip else (x, table["estimate"])
    return ax.plot(*places, _MARKERS[number % 8], color=colour, markersize=5)[0]


def aside(number: Any, count: int) -> Any:
    """How far a series stands from its level's tick."""
    return (number - (count - 1) / 2) * min(0.22, 0.7 / count)


def draw_open_ends(ax: Axes, x: np.ndarray, table: pd.DataFrame, flip: bool = False) -> None:
    """An arrow to the edge of the axes for each interval that has no upper end."""
    if (open_ := np.isposinf(table["upper"].to_numpy())).any():
        top = (ax.set_xlim(ax.get_xlim()) if flip else ax.set_ylim(ax.get_ylim()))[1]
        lines = ax.hlines if flip else ax.vlines
        lines(x[open_], table["lower"][open_], top, color=GREY, linewidth=1, zorder=1)
        tips = (x[open_], np.full(open_.sum(), top))[:: -1 if flip else 1]
        ax.plot(*tips, ">" if flip else "^", color=GREY, markersize=5, clip_on=False)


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


class _Split(NamedTuple):
    """The values of a column that get a colour or a panel, and the one nearest to each case."""

    names: list[str]
    settings: list[dict[str, Any]]
    of_case: np.ndarray

    @classmethod
    def of(cls, spec: Specification, names: list[str]) -> "_Split":
        if not names:
            return cls([""], [{}], np.zeros(len(spec.used), dtype=int))
        split = Variable.of(spec, names[0])
        rows, column = _split_rows(split), spec.used[split.name]
        labels = [whole(split.label(row)) for row in rows]
        if len({*labels}) < len(labels):
            labels = [printable(column.iloc[row]) for row in rows]
        middles = (split.x[rows][1:] + split.x[rows][:-1]) / 2
        settings = [{split.name: column.iloc[row]} for row in rows]
        return cls(labels, settings, np.searchsorted(middles, split.x))


def plot_predictions(
    fit: Holder | State,
    covariate: str,
    *,
    by: str | Sequence[str] | None = None,
    kind: Kind = "mean",
    count: int | None = None,
    at: Mapping[str, Any] | None = None,
    ax: Axes | None = None,
    level: float = LEVEL,
    df: Df = None,
    points: Points = None,
) -> Axes:
    """A prediction along a covariate, with intervals.

    Random effects are averaged over the population.

    Parameters
    ----------
    fit : PointFit or PosteriorFit
        The fit to show.
    covariate : str
        What runs along the axis.
    by : str or list of str, optional
        A curve for each value of this covariate, or for its 10th, 50th and 90th percentiles. A
        second name makes panels.
    kind, count
        As in `fit.predict`.
    at : dict, optional
        Values for the other covariates. By default their median or commonest category, which the
        plot states.
    ax : Axes, optional
        By default, those of a new figure.
    level : float
        Of the intervals.
    df : "auto" or float, optional
        As in `fit.means`. With `math.inf`, the intervals are those of `fit.predict`.
    points : {"data", "residuals"}, optional
        Adds the responses, or the partial residuals.

    Returns
    -------
    Axes
        Of several panels, the first.

    Examples
    --------
    >>> data = zb.load_dataset("articles")
    >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
    >>> ax = zb.plot_predictions(fit, "mentor", by="female")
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
    check_points(points, kind)
    varied = [model_input(spec, name) for name in [covariate, *([] if by is None else as_list(by))]]
    if len(varied) > 3:
        raise InputError("by= takes a column for colours, and one more for panels. Use at= too.")
    others = [name for name in model_inputs(spec) if name not in varied]
    if not quantity.needs_trials and spec.designer.trials not in covariates(spec):
        others = [name for name in others if name != spec.designer.trials]
    held, along = _held(spec, others, _checked_at(spec, at, varied)), Variable.of(spec, varied[0])
    x, values = _grid(spec, along)
    grid = pd.DataFrame({along.name: values, **{name: one[0] for name, one in held.items()}})
    colours, sheets = _Split.of(spec, varied[1:2]), _Split.of(spec, varied[2:])
    groups: Groups = "average" if spec.problem.layout.blocks else "known"
    tables = {
        (sheet, colour): predict(
            fit, grid.assign(**one, **other), kind, count=count, groups=groups, level=level, df=df
        )
        for sheet, one in enumerate(sheets.settings)
        for colour, other in enumerate(colours.settings)
    }
    labels, series, entries = along.levels, len(colours.names), {}
    joined = labels is None
    flip = ax is None and labels is not None and runs_down(labels)
    size = size_for(labels or [], series, flip)
    axes, shown = facets(ax, len(sheets.names), size), np.zeros(len(along.x))
    for (sheet, colour), table in tables.items():
        shifted = x + (0 if joined else aside(colour, series))
        entries[colours.names[colour]] = draw_estimates(
            axes[sheet], shifted, table, colour, joined, series, flip
        )
        own = (sheets.of_case == sheet) & (colours.of_case == colour)
        shown[own] = np.interp(along.x[own], x, table["estimate"])
    if points is not None:
        y = heights(fit, points, shown, {name: one[0] for name, one in held.items()})
        beside = aside(colours.of_case, series) + jitter(len(y), min(0.3, 0.5 / series))
        across = along.x + (0 if joined else beside)
        for sheet, colour in tables:
            own = (sheets.of_case == sheet) & (colours.of_case == colour)
            tint = colour_of(colour, series)
            scatter(axes[sheet], across[own], y[own], along.weights[own], tint, flip)
    title = quantity.title(short(spec.designer.response))
    for sheet, one in enumerate(axes):
        if labels is None:
            rug(one, along.x[sheets.of_case == sheet])
        else:
            for colour in range(series):
                draw_open_ends(one, x + aside(colour, series), tables[sheet, colour], flip)
            name_all_levels(one, labels, flip)
        name_axes(one, *(along.name, title)[:: -1 if flip else 1])
        if varied[2:]:
            one.set_title(
                f"{short(varied[2])}: {sheets.names[sheet]}", fontsize="medium", **LITERAL
            )
    gaps = any(not np.isfinite(one[["lower", "upper"]]).all(axis=None) for one in tables.values())
    text, uncertainty = _small_print(spec, held, gaps, level), uncertainty_of(fit, df=df)
    text += f". {WORDS[points]}" if points else ""
    if isinstance(uncertainty, PointUncertainty) and not uncertainty.reference.is_normal:
        text += f". {uncertainty.reference.note}" * (kind != "count")
    small_print(axes, text, 0.7 if flip else 1)
    if varied[1:]:
        legend(axes[0], entries, short(varied[1]))
    return axes[0]
