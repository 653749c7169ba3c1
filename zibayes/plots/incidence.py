"""Observed and fitted incidence along a covariate: the rate, and the share of zeros."""

from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes

from zibayes.diagnostics.checks.predictive import predictive_of
from zibayes.plots.canvas import (
    BLUE,
    GREY,
    MANY,
    RED,
    legend,
    name_axes,
    panels,
    short,
)
from zibayes.plots.variables import Variable, dots
from zibayes.state import Holder, State, state_of
from zibayes.support.arguments import LEVEL, normal_quantile
from zibayes.support.errors import require_choice

KINDS = ("rate", "zeros")


def _binned(
    ax: Axes, along: Variable, columns: tuple[np.ndarray, ...], ceiling: float
) -> dict[str, Any]:
    """From each case's observed value, its mean and variance, and what it is divided by."""
    _, x, seen, due, variance, base = along.bin_totals(*columns)
    base = np.where(base > 0, base, np.nan)
    ends = np.clip(
        (due + normal_quantile(LEVEL) * np.outer([-1, 1], np.sqrt(variance))) / base, 0, ceiling
    )
    band: Any
    line: Any
    if along.levels is None:
        band = ax.fill_between(x, *ends, color=BLUE, alpha=0.2, linewidth=0)
        (line,) = ax.plot(x, due / base, color=BLUE, linewidth=1.5)
    else:
        band = ax.bar(x, ends[1] - ends[0], 0.6, ends[0], color=BLUE, alpha=0.2)
        line = ax.hlines(due / base, x - 0.3, x + 0.3, color=BLUE, linewidth=1.5)
        ax.use_sticky_edges = False
    (points,) = ax.plot(x, seen / base, "s", color=RED, markersize=4.5)
    along.mark(ax)
    return {"observed": points, "fitted": line, "range of chance": band}


def _rate(ax: Axes, fit: State, along: Variable) -> dict[str, Any]:
    spec, problem = fit.spec, fit.spec.problem
    divisor, y = spec.designer.trials or spec.designer.exposure, problem.design.y
    base, name = np.ones(len(y)), short(spec.designer.response, 20)
    if spec.designer.failures is not None:
        base, name = problem.design.trials, f"{name} / trials"
    elif divisor is not None:
        base, name = spec.used[divisor].to_numpy(dtype=float), f"{name} / {short(divisor, 20)}"
    rates = y / np.where(base > 0, base, np.nan)
    style = dots(along.weights)
    style["alpha"] /= 2
    cases = ax.scatter(along.spread(), rates, color=GREY, rasterized=len(y) > MANY, **style)
    mean, variance = (one[problem.row_of_case] for one in predictive_of(fit).moments)
    name_axes(ax, along.name, name)
    ceiling = 1 if spec.family.base.link != "log" else np.inf
    return {"cases": cases} | _binned(ax, along, (y, mean, variance, base), ceiling)


def _zeros(ax: Axes, fit: State, along: Variable) -> dict[str, Any]:
    problem = fit.spec.problem
    y, tails = problem.design.y, predictive_of(fit).tails(np.zeros(1))
    zero, positive = tails[:, problem.row_of_case]
    name_axes(ax, along.name, "Share of zeros")
    return _binned(ax, along, (y == 0, zero, zero * positive, np.ones(len(y))), 1)


def plot_incidence(
    fit: Holder | State,
    covariate: str,
    *,
    kind: Literal["rate", "zeros"] | None = None,
    ax: Any = None,
) -> np.ndarray:
    """The observed and the fitted incidence, in bins of a covariate.

    The band is where about 95% of observed values would fall if the fitted model were true.

    Parameters
    ----------
    fit : PointFit or PosteriorFit
        The fit to show.
    covariate : str
        Any column of the data.
    kind : {"rate", "zeros"}, optional
        The count per unit of exposure or per trial, or the share of zeros. By default both.
    ax : Axes or list of Axes, optional
        One for each panel. By default, those of a new figure.

    Returns
    -------
    numpy.ndarray
        The Axes.

    Examples
    --------
    >>> data = zb.load_dataset("articles")
    >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
    >>> axes = zb.plot_incidence(fit, "prestige")
    """
    fit = state_of(fit)
    if kind is not None:
        require_choice("kind of incidence", kind, KINDS)
    kinds, along = KINDS if kind is None else (kind,), Variable.of(fit.spec, covariate)
    axes = panels(ax, len(kinds))
    entries: dict[str, Any] = {}
    for panel, one in zip(axes, kinds, strict=True):
        entries |= (_rate if one == "rate" else _zeros)(panel, fit, along)
    legend(axes[0], entries)
    return axes
