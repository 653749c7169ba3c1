"""Marginal means and their contrasts."""

import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from zibayes.plots.canvas import (
    BLUE,
    GREY,
    LITERAL,
    RULE,
    colour_of,
    facets,
    legend,
    name_all_levels,
    name_axes,
    panels,
    runs_down,
    short,
    size_for,
    small_print,
    whole,
)
from zibayes.plots.observed import WORDS, Points, check_points, heights, scatter
from zibayes.plots.predictions import aside, draw_estimates, draw_open_ends
from zibayes.plots.variables import Variable, jitter
from zibayes.prediction.letters import lettered
from zibayes.prediction.means import Means, label_of, means
from zibayes.state import Holder, State, state_of
from zibayes.support.arguments import LEVEL
from zibayes.support.errors import InputError, require_choice
from zibayes.support.text import percent

_MOST_CONTRASTS = 500
_ADJUSTED = {"tukey": ", simultaneous", "holm": ", by Bonferroni's bound"}


def _open_ended(table: pd.DataFrame) -> bool:
    ends = table[["lower", "upper"]].to_numpy()
    is_ratio = table.attrs.get("scale", "difference") != "difference"
    return bool(np.isinf(ends).any() or (is_ratio and (ends == 0).any()))


def _small_print(axes: np.ndarray, table: pd.DataFrame, share: float = 1, more: str = "") -> None:
    attrs = table.attrs
    lead = (
        f"{percent(attrs['level'])} intervals{_ADJUSTED.get(attrs.get('adjust', ''), '')}. "
        if "level" in attrs
        else ""
    )
    lead += "An arrow is an interval without an end. " * bool(_open_ended(table))
    small_print(axes, short(lead + more + attrs.get("note", ""), 420), share)


def _keys(table: pd.DataFrame) -> list[tuple]:
    return [key if isinstance(key, tuple) else (key,) for key in table.index]


def _coded(keys: list[tuple], columns: slice) -> tuple[np.ndarray, list[str]]:
    codes, names = pd.factorize(np.array([label_of(key[columns]) for key in keys], dtype=object))
    return codes, list(names)


def _rows_of_cases(fit: State, table: pd.DataFrame) -> np.ndarray:
    """Each case's row of the table, or -1. A number goes to the nearest value that is shown."""
    spec, columns = fit.spec, []
    for name in map(str, table.index.names):
        shown, variable = table.index.unique(name), Variable.of(spec, name)
        if variable.levels is None:
            nearest = np.abs(variable.x[:, None] - shown.to_numpy(dtype=float)).argmin(axis=1)
            columns.append([label_of((one,)) for one in shown[nearest]])
        else:
            columns.append([variable.levels[int(code)] for code in variable.x])
    rows = {tuple(label_of((one,)) for one in key): row for row, key in enumerate(_keys(table))}
    return np.array([rows.get(key, -1) for key in zip(*columns, strict=True)])


def _write_letters(ax: Axes, places: np.ndarray, table: pd.DataFrame, flip: bool) -> None:
    """In a line of their own, beyond all that is drawn."""
    longest = max(map(len, table["letters"].fillna("")), default=0)
    turned = not flip and longest * len(places) > 30
    style: dict[str, Any] = {"fontsize": "small", "rotation": 90 * turned, **LITERAL}
    style |= {"ha": "right", "va": "center"} if flip else {"ha": "center", "va": "top"}
    across = ax.get_yaxis_transform() if flip else ax.get_xaxis_transform()
    for place, letters in zip(places, table["letters"].fillna(""), strict=True):
        x, y = (1.0, place) if flip else (place, 1.0)
        ax.text(x, y, letters, transform=across, **style)
    low, high = ax.dataLim.intervalx if flip else ax.dataLim.intervaly
    far = high + (high - low) * (0.04 * longest if flip or turned else 0.06)
    ax.update_datalim([(far, 0) if flip else (0, far)], updatex=flip, updatey=not flip)
    ax.autoscale_view()


def _draw_means(ax: Any, table: pd.DataFrame, fit: State | None, points: Points) -> Axes:
    """On one Axes of the user's, all the columns after the first make the colours."""
    keys, names = _keys(table), [str(name) for name in table.index.names]
    apart = len(keys[0]) if isinstance(ax, Axes) else 2
    (codes, levels), (series, colours), (sheets, titles) = (
        _coded(keys, one) for one in (slice(1), slice(1, apart), slice(apart, None))
    )
    count, flip = len(colours), ax is None and runs_down(levels)
    axes = facets(ax, len(titles), size_for(levels, count, flip))
    places, entries = codes + aside(series, count), {}
    for sheet, colour in np.ndindex(len(axes), count):
        own = (sheets == sheet) & (series == colour)
        entries[colours[colour]] = draw_estimates(
            axes[sheet], places[own], table[own], colour, False, count, flip
        )
    if fit is not None and points is not None:
        rows, weights = _rows_of_cases(fit, table), fit.spec.problem.design.weights
        y = heights(fit, points, table["estimate"].to_numpy()[rows], table.attrs["held"])
        across = places[rows] + jitter(len(rows), min(0.3, 0.5 / count))
        for sheet, colour in np.ndindex(len(axes), count):
            own = (rows >= 0) & (sheets[rows] == sheet) & (series[rows] == colour)
            scatter(axes[sheet], across[own], y[own], weights[own], colour_of(colour, count), flip)
    for sheet, one in enumerate(axes):
        own = sheets == sheet
        if "letters" in table:
            _write_letters(one, places[own], table[own], flip)
        draw_open_ends(one, places[own], table[own], flip)
        name_all_levels(one, levels, flip)
        name_axes(one, *(names[0], table.attrs.get("quantity", "Estimate"))[:: -1 if flip else 1])
        if names[apart:]:
            title = whole(f"{', '.join(names[apart:])}: {titles[sheet]}", 40)
            one.set_title(title, fontsize="medium", **LITERAL)
    _small_print(axes, table, 0.7 if flip else 1, f"{WORDS[points]}. " if points else "")
    if names[1:]:
        labels = {whole(name): handle for name, handle in entries.items()}
        legend(axes[0], labels, short(", ".join(names[1:apart]), 40))
    return axes[0]


def _draw_rays(ax: Axes, ends: np.ndarray, open_: np.ndarray) -> None:
    """Intervals that run off the axis, from their `ends` as (2, contrasts)."""
    y = np.flatnonzero(open_.any(axis=0))
    if not len(y):
        return
    ax.plot(ends[:, y].T, y, "|", color=BLUE)
    ax.margins(x=0.15)
    edges = ax.set_xlim(ax.get_xlim())
    ax.hlines(y, *np.where(open_, np.array(edges)[:, None], ends)[:, y], color=BLUE, linewidth=1.2)
    for edge, marker, own in zip(edges, "<>", open_, strict=True):
        if len(places := np.flatnonzero(own)):
            ax.plot([edge] * len(places), places, marker, color=BLUE, markersize=5, clip_on=False)


def _contrast_labels(table: pd.DataFrame) -> list[str]:
    return [": ".join(filter(None, (label_of(key[:-1]), key[-1]))) for key in _keys(table)]


def _draw_contrasts(ax: Axes, table: pd.DataFrame) -> None:
    y, scale = np.arange(len(table)), table.attrs.get("scale", "difference")
    is_ratio = scale != "difference"
    values = table[["estimate", "lower", "upper"]].to_numpy().T
    drawable = np.isfinite(values) & ((values > 0) | (not is_ratio))
    estimate, lower, upper = np.where(drawable, values, np.nan)
    ax.hlines(y, lower, upper, color=BLUE, linewidth=1.2)
    ax.plot(estimate, y, "o", color=BLUE, markersize=4)
    ax.axvline(is_ratio, **RULE)
    if is_ratio:
        ax.set_xscale("log")
    _draw_rays(ax, np.where(drawable, values, np.nan)[1:], ~drawable[1:] & ~np.isnan(values[1:]))
    if is_ratio:
        decades = np.log10(np.divide(*ax.get_xlim()[::-1]))
        steps = (
            (1,)
            if decades > 2.5
            else (1, 2, 5)
            if decades > 0.8
            else (1, 1.2, 1.5, 2, 3, 5, 7, 8.5)
        )
        ax.xaxis.set(
            major_locator=LogLocator(subs=steps),
            major_formatter=FormatStrFormatter("%g"),
            minor_formatter=NullFormatter(),
        )
    for place in np.flatnonzero(table["estimate"].isna()).tolist():
        ax.text(
            0.02,
            place,
            "not estimable",
            color=GREY,
            fontsize="small",
            va="center",
            transform=ax.get_yaxis_transform(),
        )
    name_all_levels(ax, _contrast_labels(table), True)
    name_axes(ax, scale.replace("_", " ").capitalize(), "")
    _small_print(np.array([ax]), table, 0.8)


def plot_means(
    fit: Holder | State | pd.DataFrame,
    by: str | Sequence[str] | None = None,
    *,
    level: float = LEVEL,
    ax: Axes | None = None,
    points: Points = None,
    letters: bool | str = False,
    **arguments: Any,
) -> Axes:
    """Marginal means or their contrasts, with intervals.

    Parameters
    ----------
    fit : fit or DataFrame
        A fit, or the table from its `means` or `contrasts`.
    by : str or list of str, optional
        The first runs along the axis, the second makes colours, and a third makes panels.
    level : float
        Of the intervals.
    ax : Axes, optional
        By default, those of a new figure.
    points : {"data", "residuals"}, optional
        Adds the responses, or the partial residuals.
    letters : bool or str
        As in `fit.means`.
    **arguments
        The other arguments of `fit.means`.

    Returns
    -------
    Axes
        Of several panels, the first.

    Examples
    --------
    >>> data = zb.load_dataset("salamanders")
    >>> fit = zb.Model("count ~ mined + (1|site)", data, "nb").fit("ml")
    >>> ax = zb.plot_means(fit, "mined", points="data")
    """
    if not isinstance(fit, pd.DataFrame):
        for name in arguments:
            require_choice("argument", name, [*inspect.signature(Means.of).parameters][2:])
        found = Means.of(state_of(fit), [] if by is None else by, **arguments)
        check_points(points, found.quantity.kind)
        table = lettered(found, means(found, level), letters, level)
    elif fit.empty or not {"estimate", "lower", "upper"} <= {*fit.columns}:
        raise InputError(
            "This is no table of means. Pass a fit, or what means() or contrasts() returns."
        )
    elif by is not None or arguments or level != LEVEL or points or letters:
        raise InputError("Those arguments need a fit. Pass them to the call that made the table.")
    else:
        table = fit
    if table.index.names[-1] != "contrast":
        state = None if isinstance(fit, pd.DataFrame) else state_of(fit)
        return _draw_means(ax, table, state, points)
    if len(table) > _MOST_CONTRASTS:
        raise InputError(
            f"{len(table):,} contrasts are too many to draw. Pass some rows of the table."
        )
    ax = panels(ax, 1, size_for(_contrast_labels(table), 1, True))[0]
    _draw_contrasts(ax, table)
    return ax
