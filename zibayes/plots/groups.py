"""Each group's random effect, in order of size."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from zibayes.plots.canvas import (
    BLUE,
    LITERAL,
    MANY,
    RULE,
    name_axes,
    note,
    panels,
    short,
)
from zibayes.plots.labels import label_points
from zibayes.plots.terms import draw_term
from zibayes.prediction.curves import series_of, term_values
from zibayes.prediction.effects import group_effects
from zibayes.state import Holder, State, state_of
from zibayes.support.arguments import LEVEL
from zibayes.support.errors import InputError
from zibayes.support.text import percent

_MOST_NAMED = 60


def effect_tables(fit: State, level: float) -> list[tuple[tuple[str, str, str], pd.DataFrame]]:
    """The groups' effects for each part, grouping factor and term. Series and fields have none."""
    layout = fit.spec.problem.layout
    fields = [block for block in layout.blocks if block.geography and block.geography.coordinates]
    series = [block.name for block in (*series_of(layout), *fields)]
    if series and len(series) == len(layout.blocks):
        return []
    effects = group_effects(fit, level)
    effects = effects[~effects.index.get_level_values("group").isin(series)]
    tables = effects.groupby(level=["part", "group", "term"], sort=False)
    return [((str(part), str(group), str(term)), table) for (part, group, term), table in tables]


def height_for(table: pd.DataFrame) -> float:
    """In inches."""
    return max(2.8, 1.0 + 0.15 * len(table)) if len(table) <= _MOST_NAMED else 3.8


def draw_effects(ax: Axes, key: tuple[str, str, str], table: pd.DataFrame, level: float) -> None:
    (part, group, term), table = key, table.sort_values("estimate", kind="stable")
    x, y = table["estimate"].to_numpy(), np.arange(1.0, len(table) + 1)
    levels, named = table.index.get_level_values("level"), len(table) <= _MOST_NAMED
    ax.axvline(0, **RULE)
    style: dict[str, Any] = {"color": BLUE, "rasterized": len(table) > MANY}
    ax.hlines(y, table["lower"], table["upper"], linewidth=1, alpha=0.8 if named else 0.25, **style)
    ax.plot(x, y, "o", markersize=4 if named else 2, **style)
    if named:
        ax.set_yticks(y, [short(level, 20) for level in levels], fontsize="small", **LITERAL)
        ax.set_ylim(0.3, len(y) + 0.7)
    else:
        label_points(ax, x, y, [len(y) - 1, 0, len(y) - 2, 1], levels)
    name_axes(
        ax, f"{short(term)}, {part} part (link scale)", short(group) + " (rank)" * (not named)
    )
    note(ax, f"{percent(level)} intervals")


def plot_group_effects(fit: Holder | State, *, ax: Any = None, level: float = LEVEL) -> np.ndarray:
    """The groups' random effects with intervals, in a panel for each effect.

    Past 60 groups, only the extreme ones are named. A series is drawn along its time.

    Parameters
    ----------
    fit : PointFit or PosteriorFit
        The fit to show.
    ax : Axes or list of Axes, optional
        One for each panel. By default, those of a new figure.
    level : float
        Of the intervals.

    Returns
    -------
    numpy.ndarray
        The Axes.

    Examples
    --------
    >>> data = zb.load_dataset("salamanders")
    >>> fit = zb.Model("count ~ mined + (1|site)", data, "nb").fit("ml")
    >>> axes = zb.plot_group_effects(fit)
    """
    fit = state_of(fit)
    layout = fit.spec.problem.layout
    if layout.curves and not layout.blocks:
        raise InputError("The model has smooths, and no term such as (1|site). Use plot_terms.")
    tables = effect_tables(fit, level)
    series = [term_values(fit, block, level) for block in series_of(layout)]
    height = max([height_for(table) for _, table in tables] + [3.4] * bool(series))
    axes = panels(ax, len(tables) + len(series), (5.0, height), shrink=1)
    for panel, (key, table) in zip(axes, tables, strict=False):
        draw_effects(panel, key, table, level)
    for panel, term in zip(axes[len(tables) :], series, strict=True):
        draw_term(panel, term, level, with_residuals=False)
    return axes
