"""Index plots of case deletion and of local influence."""

import inspect
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from zibayes.diagnostics.criteria.foreign import is_container
from zibayes.diagnostics.criteria.importance import K_FOR_CPO
from zibayes.diagnostics.criteria.pointwise import Over
from zibayes.diagnostics.influence import foreign
from zibayes.diagnostics.influence.divergences import COIN, DIVERGENCES, cook_cutoff, cutoffs
from zibayes.diagnostics.influence.leading import standing_out
from zibayes.diagnostics.influence.measures import influence
from zibayes.diagnostics.influence.perturbations import Scheme, perturb
from zibayes.plots.canvas import (
    BLUE,
    GREY,
    MANY,
    PALE,
    RED,
    RULE,
    legend,
    name_axes,
    note,
    panels,
    short,
)
from zibayes.plots.labels import label_points, largest
from zibayes.plots.variables import case_axis
from zibayes.state import Holder, Optimum, State, state_of
from zibayes.support.arguments import as_list
from zibayes.support.errors import InputError, require_choice, require_whole

POINT_MEASURES = ("cook", "likelihood_distance", "ie", "q_cook")
NAMES = {
    "kl": "K-L divergence",
    "j": "J distance",
    "l1": "L₁ distance",
    "chi2": "χ² divergence",
    "cpo": "−log CPO",
    "pareto_k": "Pareto k",
    "cook": "Cook's distance",
    "likelihood_distance": "Likelihood distance",
    "ie": "IE (mean shift, in se)",
    "q_cook": "Q-function Cook's distance",
    "q_distance": "Q-distance",
    **{
        f"{measure}_{part}": f"{name}, {part} part"
        for measure, name in (("cook", "Cook's distance"), ("ie", "IE"))
        for part in ("count", "zero", "dispersion", "random")
    },
}
_MOST_LABELS = 50
# A cut-off this many times the largest value would flatten the plot, so it is only stated.
_FAR = 5


def _cutoff(measure: str, coin: float) -> float | None:
    if measure == "cpo" or measure.startswith("ie"):
        return None
    # The other distances of a point are all on the scale of Cook's.
    return (cutoffs(coin) | {"pareto_k": K_FOR_CPO}).get(measure, cook_cutoff(coin))


def _marks(table: pd.DataFrame, infinite: np.ndarray) -> list[tuple[str, str, np.ndarray]]:
    """Each case has one shape: its meaning, its marker, and the cases that have it."""

    def flag(name: str, default: bool) -> np.ndarray:
        return table[name].to_numpy(dtype=bool) if name in table else np.full(len(table), default)

    unreliable = ~flag("reliable", True) & ~infinite
    refitted = flag("exact", False) & ~flag("exact", False).all() & ~infinite
    return [
        ("", "o", ~(unreliable | refitted | infinite)),
        ("refitted", "D", refitted),
        ("unreliable estimate", "X", unreliable),
        ("infinite", "^", infinite),
    ]


def _index_plot(
    ax: Axes, table: pd.DataFrame, values: np.ndarray, name: str, cutoff: float | None, labels: int
) -> dict[str, Any]:
    """Draws one panel, and returns the legend's entries."""
    x, axis_name = case_axis(ax, table.index)
    name_axes(ax, axis_name, name)
    if np.isnan(values).all():
        note(ax, "Undefined: these parameters are on a boundary")
        return {}
    top, infinite = values[np.isfinite(values)].max(initial=0), np.isposinf(values)
    if cutoff is not None:
        shown = cutoff < _FAR * top or infinite.any()
        note(ax, f"Cut-off {cutoff:.3g}" + ("" if shown else ", far above every value"))
        if shown:
            ax.axhline(cutoff, **RULE)
            top = max(top, cutoff)
    y = np.where(infinite, 1.25 * (top or 1), values)
    flagged, many = table["influential"].to_numpy(dtype=bool), len(x) > MANY
    if not many:
        ax.vlines(x, 0, y, color=PALE, linewidth=0.7, zorder=1)
    entries, size = {}, float(np.clip(60 / np.sqrt(len(x)), 1.8, 4))
    for meaning, marker, members in _marks(table, infinite):
        for colour, chosen in ((BLUE, members & ~flagged), (RED, members & flagged)):
            if chosen.any():
                grown = 3 * (marker in "X^") + 1.2 * (colour == RED) + 0.6 * (marker == "D")
                style: dict[str, Any] = {"color": colour, "markersize": size + grown, "mew": 0}
                ax.plot(x[chosen], y[chosen], marker, rasterized=many, **style)
        if meaning and members.any():
            entries[meaning] = Line2D([], [], marker=marker, color=GREY, linestyle="", mew=0)
    both, plain = standing_out(table), {"marker": "o", "linestyle": ""}
    if (odd := np.asarray(table.get("unusual", both), dtype=bool)).any():
        ring: dict[str, Any] = {
            "color": "black",
            "markerfacecolor": "none",
            "markersize": size + 6,
            **plain,
        }
        entries = {"unusual": ax.plot(x[odd], y[odd], **ring)[0], **entries}
    if flagged.any():
        entries = {"influential": Line2D([], [], marker="o", color=RED, linestyle=""), **entries}
    ax.margins(y=0.08)
    if infinite.any():
        ticks = [tick for tick in ax.get_yticks() if 0 <= tick <= 1.1 * top]
        ax.set_yticks([*ticks, y[infinite][0]], [*(f"{tick:g}" for tick in ticks), "∞"])
    label_points(
        ax,
        x,
        y,
        [*dict.fromkeys([*largest(np.where(both, values, 0), labels), *largest(values, labels)])][
            :labels
        ],
        table.index,
    )
    return entries


def _table(fit: Any, by: str | None, exact: bool | None, coin: float, over: Over) -> pd.DataFrame:
    if is_container(fit):
        if by is not None or exact or over != "shared":
            raise InputError(
                "by=, exact= and over= need a zibayes fit, since ArviZ's data cannot be refitted. "
                "Leave them out."
            )
        return foreign.influence(fit, coin=coin)
    if not isinstance(fit, pd.DataFrame):
        return influence(state_of(fit), by, exact, coin, over=over)
    if "influential" not in fit or fit.empty or not {"kl", "cook"} & {*fit.columns}:
        raise InputError("This is no table of influence. Pass a fit, or what influence() returns.")
    if by is not None or exact is not None or over != "shared":
        raise InputError(
            "by=, exact= and over= need a fit. Pass them to the call that made the table."
        )
    return fit


def default_measures(table: pd.DataFrame) -> list[str]:
    if "kl" in table:
        return list(DIVERGENCES)
    return [one for one in POINT_MEASURES if one != "q_cook" or table[one].notna().any()]


def plot_influence(
    fit: Any,
    measures: Any = None,
    *,
    by: str | None = None,
    exact: bool | None = None,
    coin: float = COIN,
    labels: int = 4,
    ax: Any = None,
    over: Over = "shared",
) -> np.ndarray:
    """An index plot of each measure of influence, with its cut-off.

    Unusual cases are ringed, and named first if they are influential.

    Parameters
    ----------
    fit : fit, DataFrame, InferenceData or DataTree
        A fit, the table from its `influence`, or any draws with a log-likelihood.
    measures : str or list of str, optional
        Columns of that table. By default the four divergences for draws, and "cook",
        "likelihood_distance", "ie" and "q_cook" for a point.
    by, exact, coin, over
        As in `fit.influence`.
    labels : int
        How many of the largest are named.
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
    >>> axes = zb.plot_influence(fit, "cook", labels=3)
    """
    require_whole("labels", labels, 0, _MOST_LABELS)
    chosen = [] if measures is None else as_list(measures)
    for measure in chosen:
        require_choice("measure", measure, NAMES)
    cutoffs(coin)
    table = _table(fit, by, exact, coin, over)
    chosen = chosen or default_measures(table)
    for measure in chosen:
        require_choice("measure for this fit", measure, (one for one in NAMES if one in table))
    axes = panels(ax, len(chosen))
    entries: dict[str, Any] = {}
    for panel, measure in zip(axes, chosen, strict=True):
        values = table[measure].to_numpy(dtype=float)
        if measure == "cpo":
            with np.errstate(divide="ignore"):
                values = -np.log(values)
        entries |= _index_plot(panel, table, values, NAMES[measure], _cutoff(measure, coin), labels)
    legend(axes[0], entries)
    return axes


def plot_local_influence(
    fit: Holder | State,
    scheme: Scheme | None = None,
    *,
    labels: int = 4,
    ax: Any = None,
    **arguments: Any,
) -> np.ndarray:
    """Index plots of each case's curvature, and of its part in the worst direction.

    Parameters
    ----------
    fit : PointFit
        The fit to perturb.
    scheme : str, optional
        As in `fit.local_influence`.
    labels : int
        How many of the largest are named.
    ax : Axes or list of Axes, optional
        One for each panel. By default, those of a new figure.
    **arguments
        The other arguments of `fit.local_influence`.

    Returns
    -------
    numpy.ndarray
        Two Axes.

    Examples
    --------
    >>> data = zb.load_dataset("articles")
    >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
    >>> axes = zb.plot_local_influence(fit, covariate="mentor")
    """
    fit = state_of(fit)
    if not isinstance(fit, Optimum):
        raise InputError(
            "Local influence needs a point fit. Fit by 'ml' or 'map', or use plot_influence."
        )
    require_whole("labels", labels, 0, _MOST_LABELS)
    for name in arguments:
        require_choice("argument", name, [*inspect.signature(perturb).parameters][1:])
    result = perturb(fit, scheme, **arguments)
    axes, table = panels(ax, 2), result.table
    curvature, direction = table["curvature"].to_numpy(), table["d_max"].abs().to_numpy()
    entries = _index_plot(axes[0], table, curvature, "Curvature Cᵢ", result.cutoff, labels)
    _index_plot(axes[1], table, direction, "|d_max|", None, labels)
    note(
        axes[0],
        f"{fill(short(f'Perturbed: {result.title}', 140), 52)}\nCut-off {result.cutoff:.3g}",
    )
    note(axes[1], f"Largest curvature {result.c_max:.3g}")
    legend(axes[0], dict(zip(["above twice the mean curvature"], entries.values(), strict=False)))
    return axes
