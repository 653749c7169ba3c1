"""Does the model fit? The rootogram, the QQ plot and residual plots."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from zibayes.diagnostics.checks.predictive import checking_law, checking_rng, predictive_of
from zibayes.diagnostics.checks.residuals import Residual, envelope, frequencies, residuals
from zibayes.plots.canvas import (
    BLUE,
    GREY,
    MANY,
    PALE,
    RED,
    RULE,
    legend,
    name_axes,
    name_levels,
    panels,
    short,
)
from zibayes.plots.labels import label_points, largest
from zibayes.plots.variables import Variable, case_axis, dots, quantile_rows
from zibayes.state import Holder, State, state_of
from zibayes.support.arguments import LEVEL
from zibayes.support.errors import InputError, require_whole
from zibayes.support.text import percent

_RESIDUALS = {
    "quantile": "Quantile residual",
    "pearson": "Pearson residual",
    "raw": "Raw residual",
    "deviance": "Deviance residual",
}
_MOST_BARS = 30
_MOST_LABELS = 50


def _last_bar(fit: State) -> int:
    """The largest count, unless a thin tail would take most of the plot."""
    design = fit.spec.problem.design
    common = design.y[quantile_rows(design.y, design.weights, 0.99)]
    return int(min(design.y.max(), max(common + 1, _MOST_BARS)))


def _rounded(edges: np.ndarray) -> list[float]:
    """To as few digits as keep them apart."""
    for digits in range(2, 11):
        rounded = [float(f"{one:.{digits}g}") for one in edges]
        if len({*rounded}) == len(edges):
            break
    return rounded


def plot_rootogram(
    fit: Holder | State, *, largest: int | None = None, ax: Axes | None = None
) -> Axes:
    """Observed frequencies hanging from the expected ones, on a square-root scale.

    A bar that passes below 0 is a count that the model expects too seldom (Kleiber and Zeileis,
    2016). Amounts are put in ranges, with a bar for the zeros.

    Parameters
    ----------
    fit : PointFit or PosteriorFit
        The fit to show.
    largest : int, optional
        The last bar is this count or more.
    ax : Axes, optional
        By default, those of a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> data = zb.load_dataset("articles")
    >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
    >>> ax = zb.plot_rootogram(fit, largest=10)
    """
    fit = state_of(fit)
    whole = fit.spec.family.base.whole
    table = frequencies(fit, _last_bar(fit) if largest is None and whole else largest)
    ax = panels(ax, 1)[0]
    seen, due = np.sqrt(table["observed"].to_numpy()), np.sqrt(table["expected"].clip(0).to_numpy())
    counts = table.index.to_numpy()
    x = np.arange(len(table)) + (whole and counts[0] == 1)
    bars = ax.bar(x, seen, 0.85, due - seen, color=PALE, edgecolor=GREY, linewidth=0.5)
    (line,) = ax.plot(x, due, "o-", color=RED, markersize=3.5, linewidth=1.2)
    ax.axhline(0, color=GREY, linewidth=0.8)
    # The square root of a Poisson frequency has an sd of about a half.
    band = ax.axhspan(-1, 1, color=BLUE, alpha=0.12, linewidth=0, zorder=0)
    ax.use_sticky_edges = False
    name = fit.spec.designer.response
    if whole and counts[-1] == x[-1]:
        ticks = MaxNLocator(10, integer=True, steps=[1, 2, 5, 10]).tick_values(0, x[-1])
        inner = [int(tick) for tick in ticks if x[0] <= tick < 0.93 * x[-1]]
        ax.set_xticks([*inner, x[-1]], [*map(str, inner), f"{x[-1]}+"])
    else:
        starts = counts if whole else _rounded(counts)
        name_levels(ax, [">0" if 0 < one < 1e-300 else f"{one:,.10g}" for one in starts], x[0])
        name = f"{short(name)} (start of each range)"
    name_axes(ax, name, "√frequency")
    legend(ax, {"observed": bars, "expected": line, "range of chance": band})
    return ax


def plot_qq(
    fit: Holder | State,
    kind: Residual = "quantile",
    *,
    samples: int = 199,
    refit: bool = False,
    seed: int = 0,
    labels: int = 3,
    ax: Axes | None = None,
    level: float = LEVEL,
) -> Axes:
    """Sorted residuals against normal quantiles, in a simulated band.

    The band is pointwise, so runs of points leave it by chance.

    Parameters
    ----------
    fit : PointFit or PosteriorFit
        The fit to show.
    kind, samples, refit, seed, level
        As in `fit.envelope`.
    labels : int
        Of so many largest residuals, those outside the band are named.
    ax : Axes, optional
        By default, those of a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> data = zb.load_dataset("articles")
    >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
    >>> ax = zb.plot_qq(fit)
    """
    fit = state_of(fit)
    require_whole("labels", labels, 0, _MOST_LABELS)
    table = envelope(fit, kind, samples=samples, refit=refit, seed=seed, level=level)
    return draw_envelope(panels(ax, 1)[0], table, kind, labels, level)


def draw_envelope(
    ax: Axes, table: pd.DataFrame, kind: str, labels: int, level: float = LEVEL
) -> Axes:
    if len(table) > MANY:
        # In the middle, neighbours are closer than a pixel.
        tail = np.geomspace(1, len(table) / 2, MANY // 2).astype(int)
        table = table.iloc[np.unique(np.r_[tail - 1, len(table) - tail])]
    x, y, outside = (table[name].to_numpy() for name in ("theoretical", "residual", "outside"))
    entries: dict[str, Any] = {
        f"{percent(level)} pointwise band": ax.fill_between(
            x, table["lower"], table["upper"], color=PALE, lw=0
        )
    }
    ax.plot(x, table["median"], **RULE)
    ax.plot(x[~outside], y[~outside], "o", color=BLUE, markersize=3, mew=0)
    if outside.any():
        (entries["outside it"],) = ax.plot(x[outside], y[outside], "D", color=RED, ms=3, mew=0)
    label_points(ax, x, y, (i for i in largest(np.abs(y), labels) if outside[i]), table.index)
    name_axes(ax, "Normal quantile", _RESIDUALS[kind])
    legend(ax, entries)
    return ax


def _fitted(fit: State, kind: str, seed: int) -> Variable:
    """Under the same effects as the residuals, since any others would show a false trend."""
    problem, rng = fit.spec.problem, checking_rng(fit, seed)
    law = checking_law(fit, problem.rows, rng) if kind == "quantile" else predictive_of(fit)
    means = law.moments[0][problem.row_of_case]
    return Variable("Fitted mean", means, problem.design.weights)


def plot_residuals(
    fit: Holder | State,
    against: str = "fitted",
    *,
    kind: Residual = "quantile",
    seed: int = 0,
    labels: int = 3,
    ax: Axes | None = None,
) -> Axes:
    """Residuals against the fitted means or a column, with their means in bins.

    Parameters
    ----------
    fit : PointFit or PosteriorFit
        The fit to show.
    against : str
        "fitted", "case", or any column of the data.
    kind, seed
        As in `fit.residuals`.
    labels : int
        How many of the largest are named.
    ax : Axes, optional
        By default, those of a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> data = zb.load_dataset("articles")
    >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
    >>> ax = zb.plot_residuals(fit, "prestige")
    """
    fit = state_of(fit)
    require_whole("labels", labels, 0, _MOST_LABELS)
    if not isinstance(against, str):
        raise InputError(f"against must be 'fitted', 'case' or a column's name, not {against!r}.")
    along = None
    if against != "case":
        along = _fitted(fit, kind, seed) if against == "fitted" else Variable.of(fit.spec, against)
    values, weights = residuals(fit, kind, seed), fit.spec.problem.design.weights
    ax = panels(ax, 1)[0]
    if along is None:
        positions, name = case_axis(ax, values.index)
        along = Variable(name, positions, weights)
    return draw_residuals(ax, along, values, kind, labels)


def draw_residuals(ax: Axes, along: Variable, values: pd.Series, kind: str, labels: int) -> Axes:
    x, y = along.spread(), values.to_numpy()
    ax.axhline(0, **RULE)
    ax.scatter(x, y, color=BLUE, rasterized=len(x) > MANY, **dots(along.weights))
    size, centres, totals = along.bin_totals(y)
    shape = "s-" if along.levels is None else "s"
    (means,) = ax.plot(centres, totals / size, shape, color=RED, markersize=4, linewidth=1.2)
    along.mark(ax)
    ax.margins(y=0.08)
    named = largest(np.abs(y) * ~np.isnan(x), labels)
    ax.plot(x[named], y[named], "o", color=BLUE, markersize=4, mew=0)
    label_points(ax, x, y, named, values.index)
    name_axes(ax, along.name, _RESIDUALS[kind])
    legend(ax, {"mean in each " + ("bin" if along.levels is None else "category"): means})
    return ax
