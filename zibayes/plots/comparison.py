"""Models side by side, as differences from the best."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from zibayes.diagnostics.criteria.comparison import compare
from zibayes.plots.canvas import (
    BLUE,
    LITERAL,
    PALE,
    RED,
    RULE,
    legend,
    name_axes,
    note,
    panels,
    short,
)
from zibayes.support.errors import InputError


def _table(fits: Mapping[str, Any] | pd.DataFrame, by: str | None) -> pd.DataFrame:
    if not isinstance(fits, pd.DataFrame):
        return compare(fits, by)
    columns = {*fits.columns}
    if fits.empty or not ({"elpd", "dse"} <= columns or {"aic", "bic"} <= columns):
        raise InputError("This is no comparison. Pass a dict of fits, or what zb.compare returns.")
    if by is not None:
        raise InputError("by= needs the fits. Pass it to the zb.compare that made the table.")
    return fits


def plot_comparison(
    fits: Mapping[str, Any] | pd.DataFrame, *, by: str | None = None, ax: Axes | None = None
) -> Axes:
    """How far each model is behind the best: in PSIS-LOO for draws, in AIC and BIC for points.

    Parameters
    ----------
    fits : dict or DataFrame
        What `compare` takes, or what it returns.
    by : str, optional
        As in `compare`.
    ax : Axes, optional
        By default, those of a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> data = zb.load_dataset("articles")
    >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
    >>> ax = zb.plot_comparison({"nb": fit, "zip": fit.model.update(family="zip").fit("ml")})
    """
    table = _table(fits, by)
    ax, y = panels(ax, 1, (5.6, 1.5 + 0.35 * len(table)))[0], np.arange(len(table))
    ax.axvline(0, **RULE)
    if "aic" not in table:
        behind = table["elpd"] - table["elpd"].max()
        bars = ax.errorbar(behind, y, xerr=2 * table["dse"], fmt="o", color=BLUE, linewidth=1.2)
        name_axes(ax, "Difference in elpd from the best (higher is better)", "")
        legend(ax, {"± 2 standard errors of the difference": bars})
    else:
        aic, bic = (table[name] - table[name].min() for name in ("aic", "bic"))
        ax.hlines(y, 0, np.maximum(aic, bic), color=PALE, linewidth=0.8, zorder=1)
        entries = {
            "AIC": ax.plot(aic, y, "o", color=BLUE, markersize=5)[0],
            "BIC": ax.plot(bic, y, "s", color=RED, markersize=8, markerfacecolor="none")[0],
        }
        name_axes(ax, "Difference from the best (lower is better)", "")
        legend(ax, entries)
    doubts = table.filter(["warning", "high_pareto_k"]).any(axis=1)
    names = [short(name, 30) + " *" * doubt for name, doubt in doubts.items()]
    ax.set_yticks(y, names, **LITERAL)
    ax.set_ylim(len(table) - 0.4, -0.6)
    if doubts.any():
        note(ax, "* has warnings" + " or a Pareto k above 0.7" * ("high_pareto_k" in table))
    return ax
