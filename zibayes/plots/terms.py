"""Each smooth and each series, with its band, its partial residuals and a rug."""

from collections.abc import Sequence
from functools import partial
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from zibayes.likelihood.layout import Block, PlacedCurve
from zibayes.plots.canvas import (
    BLUE,
    GREY,
    MANY,
    PALE,
    PALETTE,
    RED,
    RULE,
    legend,
    name_axes,
    name_levels,
    note,
    panels,
    rug,
    short,
)
from zibayes.plots.variables import Variable, dots, quantile_rows
from zibayes.prediction.curves import TermValues, shown_terms, term_values
from zibayes.state import Holder, Optimum, State, state_of
from zibayes.support.arguments import LEVEL, as_list, tail_shares
from zibayes.support.errors import InputError, listing, suggestion
from zibayes.support.text import percent

_MOST_PANELS = 24
# More bands than this hide each other.
_MOST_COLOURED = 3
# This gives twice as many bins as a plot of residuals has.
_BIN_DENSITY = 4.0
_DASHES = ("-", "--", "-.")


def _band(ax: Axes, x: np.ndarray, table: pd.DataFrame, colour: str, dashes: str = "-") -> Any:
    many = len(x) > MANY
    ends = table["lower"], table["upper"]
    if len(x) == 1:
        ax.vlines(x, *ends, color=colour)
    ax.fill_between(x, *ends, color=colour, alpha=0.2, linewidth=0, zorder=2, rasterized=many)
    style: dict[str, Any] = {"linestyle": dashes, "marker": "o" * (len(x) == 1), "rasterized": many}
    width = 1.5 if len(x) <= 200 else 0.8
    return ax.plot(x, table["estimate"], color=colour, linewidth=width, zorder=3, **style)[0]


def _with_residuals(cases: pd.DataFrame) -> pd.DataFrame:
    return cases.dropna(subset="residual") if "residual" in cases else cases.iloc[:0]


def _scatter(ax: Axes, x: np.ndarray, cases: pd.DataFrame, colour: str = GREY) -> None:
    if len(cases):
        style = dots(cases["weight"].to_numpy())
        style |= {"s": 0.7 * style["s"], "alpha": 0.7 * style["alpha"]}
        ax.scatter(x, cases["residual"], color=colour, rasterized=len(x) > MANY, **style)


def _frame(ax: Axes, table: pd.DataFrame, cases: pd.DataFrame) -> list[str]:
    """Working residuals have long tails, which must not flatten the curve."""
    values = table[["estimate", "lower", "upper"]].to_numpy()
    values = np.r_[0, values[np.isfinite(values)]]
    low = values.min()
    high = values.max()
    residuals = cases["residual"].to_numpy() if len(cases) else np.empty(0)
    if len(cases):
        reach = max(high - low, 1.0)
        usual = residuals[quantile_rows(residuals, cases["weight"].to_numpy(), [0.005, 0.995])]
        low = np.clip(usual[0], low - reach, low)
        high = np.clip(usual[1], high, high + reach)
    margin = 0.06 * (high - low) or 0.1
    ax.set_ylim(low - margin, high + margin)
    cut = int(np.sum((residuals < low - margin) | (residuals > high + margin)))
    return [f"{cut:,} residual{'s' * (cut > 1)} off the scale"] * bool(cut)


def _line(ax: Axes, term: TermValues) -> list[str]:
    cases = _with_residuals(term.cases)
    _band(ax, term.table["x"].to_numpy(), term.table, BLUE)
    rug(ax, term.cases["x"].to_numpy())
    if len(cases):
        x = cases["x"].to_numpy()
        _scatter(ax, x, cases)
        weights = cases["weight"].to_numpy()
        curve = partial(np.interp, xp=term.table["x"], fp=term.table["estimate"])
        # Averaging around the curve keeps a bend within a bin from looking like misfit.
        around = cases["residual"].to_numpy() - curve(x)
        bins = Variable("", x, np.full(len(x), _BIN_DENSITY))
        size, centres, totals = bins.bin_totals(weights, weights * x, weights * around)[2:]
        means = curve(centres / size) + totals / size
        ax.plot(centres / size, means, "s", color=RED, markersize=3.5, zorder=4)
    return _frame(ax, term.table, cases)


def _levels(ax: Axes, term: TermValues) -> list[str]:
    table = term.table
    cases = _with_residuals(term.cases)
    x = np.arange(len(table))
    places = pd.Series(x, table["x"]).groupby(level=0).first()[cases["x"]].to_numpy(dtype=float)
    _scatter(ax, Variable("", places, np.ones(len(places)), []).spread(), cases)
    ax.vlines(x, table["lower"], table["upper"], color=BLUE, linewidth=1.5, zorder=3)
    ax.plot(x, table["estimate"], "o", color=BLUE, markersize=4, zorder=3)
    name_levels(ax, table["x"].tolist())
    return _frame(ax, table, cases)


def _surface(ax: Axes, term: TermValues, level: float) -> list[str]:
    steps = round(np.sqrt(len(term.table)))
    x, y, z, lower, upper = (
        term.table[name].to_numpy().reshape(steps, steps)
        for name in ("x", "y", "estimate", "lower", "upper")
    )
    reach = max(np.nanmax(np.abs(z)), 1e-3)
    edges = MaxNLocator(12, symmetric=True).tick_values(-reach, reach)
    filled = ax.contourf(x, y, z, edges, cmap="RdBu_r")
    bar = ax.figure.colorbar(filled, cax=ax.inset_axes((1.03, 0, 0.04, 1)))
    bar.ax.tick_params(labelsize="small")
    outlined = [one for one in (lower, -upper) if (one > 0).any()]
    for margin in (one for one in outlined if (one < 0).any()):
        ax.contour(x, y, margin, [0], colors="black", linewidths=0.7, linestyles="--")
    cases = term.cases
    style = dots(np.ones(len(cases)))
    style["s"] /= 3
    ax.scatter(cases["x"], cases["y"], color="black", rasterized=len(cases) > MANY, **style)
    band = f"the {percent(level)} band"
    if np.isnan(lower).all():
        return []
    return [f"beyond the dashes {band} excludes 0" if outlined else f"{band} includes 0 throughout"]


def _time_axis(ax: Axes, times: pd.Series) -> np.ndarray:
    """Positions for numbers, dates or ordered labels."""
    if isinstance(times.dtype, pd.CategoricalDtype):
        name_levels(ax, times.cat.categories.tolist())
        return times.cat.codes.to_numpy()
    if times.dtype.kind == "M":
        locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
        return dates.date2num(times.to_numpy())
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=bool((times % 1 == 0).all())))
    return times.to_numpy()


def _series(ax: Axes, term: TermValues, with_residuals: bool) -> list[str]:
    """Of many series, the lowest, the middle and the highest get a colour and a band."""
    table = term.table.assign(x=_time_axis(ax, term.table["x"]))
    cases = term.cases.assign(x=_time_axis(ax, term.cases["x"]))
    rug(ax, table["x"].to_numpy())
    order = table.groupby("series", sort=False)["estimate"].mean().sort_values(kind="stable").index
    chosen = order[np.unique(np.linspace(0, len(order) - 1, _MOST_COLOURED).round().astype(int))]
    others = table[~table["series"].isin(chosen)]
    if len(others):
        # One path with gaps draws thousands of series quickly.
        gaps = np.flatnonzero(others["series"].to_numpy()[1:] != others["series"].to_numpy()[:-1])
        path = np.insert(others[["x", "estimate"]].to_numpy(dtype=float), gaps + 1, np.nan, axis=0)
        width = 0.9 if len(order) < 30 else 0.5
        ax.plot(*path.T, color=PALE, linewidth=width, zorder=0, rasterized=len(path) > MANY)
    cases = _with_residuals(cases[cases["series"].isin(chosen) & with_residuals])
    entries = {}
    for number, name in enumerate(chosen[::-1]):
        own = table[table["series"] == name]
        seen = cases[cases["series"] == name]
        _scatter(ax, seen["x"].to_numpy(), seen, PALETTE[number] if len(order) > 1 else GREY)
        line = _band(ax, own["x"].to_numpy(), own, PALETTE[number], _DASHES[number])
        entries[short(name, 16)] = line
    shown = table.assign(
        **{end: table[end].where(table["series"].isin(chosen)) for end in ("lower", "upper")}
    )
    remarks = _frame(ax, shown, cases)
    if len(order) > 1:
        legend(ax, entries, short(term.axes[1]), inside=len(ax.figure.axes) > 1)
    if len(others):
        remarks.insert(0, f"in colour, the highest, middle and lowest of {len(order):,} series")
    return remarks


def draw_term(ax: Axes, term: TermValues, level: float, with_residuals: bool = True) -> None:
    title = f"{short(term.name, 32)}, {term.part} part"
    if term.shape == "surface":
        remarks = [title, *_surface(ax, term, level)]
        name_axes(ax, *term.axes)
    else:
        ax.axhline(0, **RULE)
        if term.shape == "series":
            remarks = _series(ax, term, with_residuals)
        else:
            remarks = _line(ax, term) if term.shape == "line" else _levels(ax, term)
        banded = term.table["lower"].notna().any()
        remarks.insert(0, f"{percent(level)} intervals" if banded else "No intervals exist")
        name_axes(ax, term.axes[0], title)
    if term.held:
        values = (f"{short(name)}={value:.4g}" for name, value in term.held.items())
        remarks.append(f"at {listing(values)}")
    width = max(int(15 * ax.get_window_extent().width / ax.figure.dpi), 20)
    note(ax, fill("; ".join(remarks), width))


def _chosen(fit: State, names: str | Sequence[str] | None) -> list[PlacedCurve | Block]:
    terms = shown_terms(fit.spec.problem.layout)
    if not terms:
        groups = " For its random effects, use plot_group_effects." * bool(fit.run["groups"])
        raise InputError(
            "The model has no smooth and no series to plot. Add a term such as s(x) or "
            f"ar1(time|group), or use plot_predictions.{groups}"
        )
    chosen = list(terms) if names is None else []
    for name in [] if names is None else as_list(names):
        wanted = f"{name}:".replace(" ", "")
        found = [one for one in terms if f"{one}:".replace(" ", "").startswith(wanted)]
        if not found:
            raise InputError(f"The model has no term {name!r}. {suggestion(name, terms)}")
        chosen += found
    if not 0 < len(chosen) <= _MOST_PANELS:
        raise InputError(
            f"A figure holds 1 to {_MOST_PANELS} terms, not {len(chosen):,}. Name some with "
            f"terms=, from: {listing(terms)}."
        )
    return [terms[name] for name in chosen]


def plot_terms(
    fit: Holder | State,
    terms: str | Sequence[str] | None = None,
    *,
    ax: Any = None,
    level: float = LEVEL,
) -> np.ndarray:
    """Each smooth and each series on the link scale, as an array of Axes.

    A curve has a pointwise band, the partial residuals with their means in bins, and a rug. The
    band includes the uncertainty of the intercept (Marra and Wood, 2012). A smooth of two
    covariates is a map, which is blank far from the data. Of more than three series, the highest,
    the middle and the lowest get a band, and the others are grey.

    Parameters
    ----------
    fit : PointFit or PosteriorFit
        With a term such as s(x), te(x, z), ar1(time|group) or rw(time), in any part.
    terms : str or list of str, optional
        As in "s(x)" or "zero s(x)". That of a smooth with by= stands for all its curves. By
        default, all terms.
    ax : Axes or list of Axes, optional
        One for each panel. By default, those of a new figure.
    level : float
        Of the bands.

    Returns
    -------
    numpy.ndarray
        The Axes.

    Examples
    --------
    >>> data = zb.load_dataset("articles")
    >>> fit = zb.Model("articles ~ female + s(mentor)", data, "nb").fit("reml")
    >>> axes = zb.plot_terms(fit)
    """
    fit = state_of(fit)
    tail_shares(level)
    chosen = _chosen(fit, terms)
    if isinstance(fit, Optimum):
        fit.require_converged()
    values = [term_values(fit, term, level) for term in chosen]
    axes = panels(ax, len(values), shrink=0.85)
    for panel, term in zip(axes, values, strict=True):
        draw_term(panel, term, level)
    return axes
