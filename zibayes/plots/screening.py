"""The results of a screen: effects against evidence, and the shape of the p-values."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from zibayes.plots.canvas import BLUE, MANY, PALE, RED, RULE, legend, name_axes, note, panels
from zibayes.plots.labels import label_points
from zibayes.support.errors import InputError, require_whole
from zibayes.support.text import percent

_COLUMNS = {"estimate", "p_value", "q_value", "survives", "term"}


def _tested(found: Any) -> pd.DataFrame:
    table = getattr(found, "table", found) if not isinstance(found, pd.DataFrame) else found
    if not (isinstance(table, pd.DataFrame) and {*table.columns} >= _COLUMNS):
        raise InputError("Pass what zb.screen returns, or its table.")
    if table["p_value"].isna().all():
        raise InputError("No response has a p-value. The column status says why.")
    return table[table["p_value"].notna()]


def plot_volcano(found: Any, *, top: int = 10, ax: Axes | None = None) -> Axes:
    """Each response's estimate against its p-value. An infinite estimate is an arrow at the edge.

    Parameters
    ----------
    found : Screen or DataFrame
        What `screen` returns, or rows of its table.
    top : int
        How many discoveries are named.
    ax : Axes, optional
        By default, those of a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> mites = zb.load_dataset("mites")
    >>> ax = zb.plot_volcano(zb.screen(mites.loc[:, "Brachy":], "~ topography", mites, "nb"))
    """
    require_whole("top", top, 0)
    table = _tested(found).dropna(subset="estimate")
    (ax,) = panels(ax, 1)
    estimates = table["estimate"].to_numpy()
    edge = 1.1 * np.abs(estimates[np.isfinite(estimates)]).max(initial=0.1)
    x, y = estimates.clip(-edge, edge), -np.log10(table["p_value"].to_numpy().clip(1e-300))
    discovered = table["survives"].notna().to_numpy()
    stays = table["survives"].astype("boolean").fillna(False).to_numpy(dtype=bool)
    kinds = {
        "no discovery": (~discovered, "#A8A8A8", "#A8A8A8"),
        "discovery": (stays, BLUE, BLUE),
        "lost without one sample": (discovered & ~stays, RED, "none"),
    }
    many = len(table) > MANY
    entries: dict[str, Any] = {}
    shapes = {"o": np.isfinite(estimates), "<": estimates == -np.inf, ">": estimates == np.inf}
    for name, (chosen, colour, filling) in kinds.items():
        for marker, own in shapes.items():
            if (own := own & chosen).any():
                style: dict[str, Any] = {"edgecolors": colour, "facecolors": filling}
                size = 8 if many and marker == "o" else 22
                drawn = ax.scatter(x[own], y[own], size, marker=marker, rasterized=many, **style)
                entries.setdefault(name, drawn)
    ax.axvline(0, **RULE)
    ax.set(xlim=(-1.08 * edge, 1.08 * edge), ylim=(0, 1.08 * y.max(initial=1.5)))
    leading = np.argsort(-y, kind="stable")
    label_points(ax, x, y, leading[discovered[leading]][:top], table.index)
    terms = table["term"].unique()
    what = terms[0] if len(terms) == 1 else "the clearest coefficient"
    name_axes(ax, f"{what}, on the link scale", "−log₁₀ p")
    if "fdr" in table.attrs:
        note(ax, f"At a false-discovery rate of {percent(table.attrs['fdr'])}")
    legend(ax, entries)
    return ax


def plot_p_values(found: Any, *, ax: Axes | None = None) -> Axes:
    """A histogram of the p-values. Real effects make a peak at 0; without any it has none.

    Parameters
    ----------
    found : Screen or DataFrame
        What `screen` returns, or rows of its table.
    ax : Axes, optional
        By default, those of a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> mites = zb.load_dataset("mites")
    >>> ax = zb.plot_p_values(zb.screen(mites.loc[:, "Brachy":], "~ topography", mites, "nb"))
    """
    table = _tested(found)
    (ax,) = panels(ax, 1)
    edges = np.linspace(0, 1, 21 if len(table) > 100 else 11)
    discovered = table["survives"].notna()
    heights = [np.histogram(table["p_value"][own], edges)[0] for own in (discovered, ~discovered)]
    style: dict[str, Any] = {"align": "edge", "edgecolor": "white", "width": edges[1]}
    entries: dict[str, Any] = {
        "discovery": ax.bar(edges[:-1], heights[0], color=BLUE, **style),
        "no discovery": ax.bar(edges[:-1], heights[1], bottom=heights[0], color=PALE, **style),
        "uniform": ax.axhline(len(table) * edges[1], **RULE),
    }
    ax.set(xlim=(0, 1), ylim=(0, 1.05 * max(np.sum(heights, axis=0))))
    ax.yaxis.get_major_locator().set_params(integer=True)
    name_axes(ax, "p-value", "responses")
    legend(ax, entries)
    return ax
