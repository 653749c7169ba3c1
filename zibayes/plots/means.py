"""Marginal means and their contrasts."""

import inspect
from collections.abc import Sequence
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from zibayes.plots.canvas import (
    BLUE,
    GREY,
    LITERAL,
    PALETTE,
    RULE,
    legend,
    name_axes,
    name_levels,
    note,
    panels,
    short,
)
from zibayes.plots.predictions import draw_estimates, draw_open_ends
from zibayes.prediction.means import Means, label_of, means
from zibayes.state import Holder, State, state_of
from zibayes.support.arguments import LEVEL
from zibayes.support.errors import InputError, require_choice
from zibayes.support.text import percent, printable

_MOST_CONTRASTS = 120
_ADJUSTED = {"tukey": ", simultaneous", "holm": ", by Bonferroni's bound"}


def _open_ended(table: pd.DataFrame) -> bool:
    ends = table[["lower", "upper"]].to_numpy()
    is_ratio = table.attrs.get("scale", "difference") != "difference"
    return bool(np.isinf(ends).any() or (is_ratio and (ends == 0).any()))


def _small_print(ax: Axes, table: pd.DataFrame, share: float = 1) -> None:
    attrs = table.attrs
    lead = (
        f"{percent(attrs['level'])} intervals{_ADJUSTED.get(attrs.get('adjust', ''), '')}. "
        if "level" in attrs
        else ""
    )
    width = max(int(15 * share * ax.get_window_extent().width / ax.figure.dpi), 20)
    lead += "An arrow is an interval without an end. " * bool(_open_ended(table))
    note(ax, fill(short(lead + attrs.get("note", ""), 360), width))


def _keys(table: pd.DataFrame) -> list[tuple]:
    return [key if isinstance(key, tuple) else (key,) for key in table.index]


def _draw_means(ax: Axes, table: pd.DataFrame, name: str) -> None:
    keys, (first, *others) = _keys(table), table.index.names
    codes, levels = pd.factorize(table.index.get_level_values(0))
    series, names = pd.factorize(np.array([label_of(key[1:]) for key in keys], dtype=object))
    if len(names) > len(PALETTE):
        raise InputError(
            f"The plot can tell {len(PALETTE)} series apart, and this has {len(names)}. Put the "
            "column with most levels first."
        )
    entries, positions = {}, codes.astype(float)
    for number, label in enumerate(names):
        aside = (number - (len(names) - 1) / 2) * min(0.15, 0.7 / len(names))
        own = series == number
        positions[own] += aside
        entries[printable(label)] = draw_estimates(ax, positions[own], table[own], number, False)
    draw_open_ends(ax, positions, table)
    name_levels(ax, [label_of((level,)) for level in levels])
    name_axes(ax, str(first), name)
    _small_print(ax, table)
    if others:
        legend(ax, entries, short(", ".join(map(str, others)), 40))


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
    labels = [
        short(": ".join(filter(None, (label_of(key[:-1]), key[-1]))), 36) for key in _keys(table)
    ]
    ax.set_yticks(y, labels, fontsize="small", **LITERAL)
    ax.set_ylim(len(table) - 0.4, -0.6)
    name_axes(ax, scale.replace("_", " ").capitalize(), "")
    _small_print(ax, table, 0.8)


def plot_means(
    fit: Holder | State | pd.DataFrame,
    by: str | Sequence[str] | None = None,
    *,
    level: float = LEVEL,
    ax: Axes | None = None,
    **arguments: Any,
) -> Axes:
    """The means of a fit, with `by` and the other arguments as in `fit.means`.

    The first of `by` runs along the axis. `fit` may also be the table from `means` or `contrasts`.
    """
    if not isinstance(fit, pd.DataFrame):
        for name in arguments:
            require_choice("argument", name, [*inspect.signature(Means.of).parameters][2:])
        found = Means.of(state_of(fit), [] if by is None else by, **arguments)
        table = means(found, level)
    elif fit.empty or not {"estimate", "lower", "upper"} <= {*fit.columns}:
        raise InputError(
            "This is no table of means. Pass a fit, or what means() or contrasts() returns."
        )
    elif by is not None or arguments or level != LEVEL:
        raise InputError("Those arguments need a fit. Pass them to the call that made the table.")
    else:
        table = fit
    if table.index.names[-1] != "contrast":
        ax = panels(ax, 1)[0]
        _draw_means(ax, table, table.attrs.get("quantity", "Estimate"))
    elif len(table) > _MOST_CONTRASTS:
        raise InputError(
            f"{len(table):,} contrasts are too many to draw. Pass some rows of the table."
        )
    else:
        ax = panels(ax, 1, (5.6, 1.7 + 0.18 * len(table)))[0]
        _draw_contrasts(ax, table)
    return ax
