"""One figure for all the checks of a model."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from zibayes.diagnostics.checks.battery import SIZE, Battery, battery_of
from zibayes.diagnostics.checks.residuals import normal_envelope
from zibayes.diagnostics.checks.series import SeriesNames, TimeSeries, time_series
from zibayes.plots.canvas import (
    BLUE,
    GREY,
    LITERAL,
    MANY,
    PALE,
    RED,
    RULE,
    name_axes,
    panels,
    short,
)
from zibayes.plots.checks import draw_envelope, draw_residuals, plot_rootogram
from zibayes.plots.labels import label_points, largest
from zibayes.plots.variables import Variable, case_axis, dots
from zibayes.state import Holder, State, state_of
from zibayes.support.arguments import chosen_seed


def _residuals(battery: Battery) -> pd.Series:
    return pd.Series(
        battery.sample.residuals[0], battery.fit.spec.problem.design.cases[battery.cases]
    )


def _dispersion(ax: Axes, battery: Battery) -> None:
    values = battery.sample.residuals[0].clip(-5, 5)
    ax.hist(
        values,
        np.linspace(-5, 5, 31 if len(values) > 200 else 16).tolist(),
        density=True,
        color=PALE,
        edgecolor=GREY,
        linewidth=0.5,
    )
    x = np.linspace(-5, 5, 200)
    ax.plot(x, np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi), color=RED, linewidth=1.2)
    name_axes(ax, "Quantile residual", "Density")


def _outliers(ax: Axes, battery: Battery) -> None:
    problem, y = battery.fit.spec.problem, battery.extremes
    x, name = case_axis(ax, problem.design.cases)
    bar = -ndtri(-np.expm1(np.log1p(-SIZE) / problem.count) / 2)
    ax.scatter(x, y, color=BLUE, rasterized=len(x) > MANY, **dots(problem.design.weights))
    ax.plot(x[np.abs(y) > bar], y[np.abs(y) > bar], "D", color=RED, markersize=4, mew=0)
    for end in (-bar, bar):
        ax.axhline(end, **RULE)
    ax.margins(y=0.08)
    label_points(ax, x, y, largest(np.abs(y) * (np.abs(y) > bar), 4), problem.design.cases)
    name_axes(ax, name, "Tail, as a normal quantile")


def _trend(ax: Axes, battery: Battery) -> None:
    name = battery.steepest
    x = battery.sample.predictors[0] if name is None else battery.along[name]
    along = Variable(name or "Fitted count part (link scale)", x, np.ones(len(x)))
    draw_residuals(ax, along, _residuals(battery), "quantile", 0)


def _basis(ax: Axes, battery: Battery) -> None:
    if (found := battery.tightest) is None:
        return
    weights = np.ones(len(found.residuals))
    name, x = next(iter(found.points.items()))
    ax.axhline(0, **RULE)
    if len(found.points) == 1:
        window = np.hanning(max(len(x) // (2 * found.curve.width), 3) + 2)
        means = np.convolve(found.residuals, window, "same") / np.convolve(weights, window, "same")
        ax.plot(x, means, color=RED, linewidth=1.2)
    else:
        name = "Mean residual of the neighbours"
        x = found.around
        ends = np.array([x.min(), x.max()])
        ax.plot(ends, ends * (x @ found.residuals) / (x @ x), color=RED, linewidth=1.2)
    ax.scatter(x, found.residuals, color=BLUE, rasterized=len(x) > MANY, **dots(weights))
    name_axes(ax, name, f"Residual of {short(found.curve.name)}")


def draw_check(
    ax: Axes, battery: Battery, table: pd.DataFrame, name: str, series: TimeSeries | None = None
) -> None:
    if name == "zeros":
        plot_rootogram(battery.fit, ax=ax)
    elif name == "uniformity":
        draw_envelope(ax, normal_envelope(_residuals(battery), battery.seed), "quantile", 0)
    elif series is not None and name == "autocorrelation":
        sample, pairs = battery.serial(series)
        before, after = pairs.of(sample.residuals[0])
        ax.axhline(0, **RULE)
        ax.scatter(
            before, after, color=BLUE, rasterized=len(after) > MANY, **dots(np.ones(len(after)))
        )
        ends = np.array([before.min(), before.max()])
        ax.plot(ends, ends * table["statistic"][name], color=RED, linewidth=1.2)
        within = f" of its {':'.join(series.factors)}" * bool(series.factors)
        name_axes(ax, f"Residual at the previous {series.time}{within}", "Quantile residual")
    else:
        draw = {"dispersion": _dispersion, "outliers": _outliers, "trend": _trend, "basis": _basis}
        draw[name](ax, battery)
    p_value, passed = table["p_value"][name], table["passed"][name]
    verdict = "too small to matter" if table["negligible"][name] else "passed"
    outcome = f"{verdict if passed else 'FAILED'}, " + (
        "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"
    )
    outcome = "does not apply" if np.isnan(table["statistic"][name]) else outcome
    ax.set_title(
        f"{name.capitalize()}: {outcome}",
        loc="left",
        fontsize="medium",
        color=GREY if passed else RED,
        **LITERAL,
    )


def plot_checks(
    fit: Holder | State,
    *,
    seed: int = 0,
    time: str | None = None,
    ax: Any = None,
    series: SeriesNames = None,
) -> np.ndarray:
    """A panel for each row of `fit.checks`, with its outcome.

    Parameters
    ----------
    fit : PointFit or PosteriorFit
        The fit to show.
    seed, time, series
        As in `fit.checks`.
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
    >>> len(zb.plot_checks(fit))
    5
    """
    battery = battery_of(state_of(fit), chosen_seed(seed))
    table = battery.table(time, series)
    ordered = None if time is None else time_series(battery.fit.spec, time, series)
    axes = panels(ax, len(table))
    for panel, name in zip(axes, table.index, strict=True):
        draw_check(panel, battery, table, name, ordered)
    if ax is None and isinstance(figure := axes[0].figure, Figure):
        # The panels' own legends would lie on top of each other.
        figure.legends.clear()
    return axes
