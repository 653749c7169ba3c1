"""A family's probabilities for given parameters."""

from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from zibayes.families import Family, find_family
from zibayes.plots.canvas import PALETTE, legend, name_axes, note, panels
from zibayes.prediction.limits import quantiles
from zibayes.support.errors import InputError, require_between, require_whole

_MOST_MARKS = 60
_DASHES = ("-", "--", "-.", ":")


def _predictors(family: Family, given: dict[str, ArrayLike | None]) -> tuple[np.ndarray, list[str]]:
    """For each combination of the values, and its name."""
    base, values = family.base, {}
    ranges = {
        "count": (0, np.inf if base.link == "log" else 1),
        "zero": (0, 1),
        "dispersion": (base.phi_floor, np.inf),
    }
    for (part, ends), (name, value) in zip(ranges.items(), given.items(), strict=True):
        if (value is None) == (part in family.parts):
            raise InputError(
                f"The family {family.name!r} {'needs' if value is None else 'takes no'} {name}=."
            )
        values[part] = [np.nan] if value is None else np.ravel(value).tolist()
        for one in values[part] if value is not None else ():
            require_between(name, one, *ends)
    mu, zero, phi = combined = np.array([*product(*values.values())], dtype=float).reshape(-1, 3).T
    if not 0 < len(mu) <= len(PALETTE):
        raise InputError(
            f"The values make {len(mu)} curves, and the plot can show from 1 to {len(PALETTE)}."
        )
    lines = [
        base.predictor(mu),
        family.zero_predictor(np.nan_to_num(zero, nan=0.5)),
        np.log(phi - base.phi_floor),
    ]
    symbols = "π" if base.needs_trials else "μ", "p", "φ"
    names = [
        ", ".join(f"{s} = {v:g}" for s, v in zip(symbols, one, strict=True) if v == v)
        for one in combined.T
    ]
    return np.nan_to_num(lines), names


def _scalars(family: Family, power: float | None, cuts: tuple[float, float] | None) -> list[float]:
    scalars = family.base.scalars
    if (len(scalars) == 1) != (power is not None) or (len(scalars) == 2) != (cuts is not None):
        needs = {1: "needs power=", 2: "needs cuts="}.get(len(scalars), "takes no cuts=")
        raise InputError(f"The family {family.name!r} {needs}.")
    if cuts is not None and not (np.shape(cuts) == (2,) and cuts[0] < cuts[1]):
        raise InputError(f"cuts must be two numbers, the lower first, but it is {cuts!r}.")
    values = [power] if cuts is None else cuts
    return [one.predictor(value) for one, value in zip(scalars, values, strict=False)]


def plot_family(
    family: str,
    mu: ArrayLike,
    *,
    zero: ArrayLike | None = None,
    phi: ArrayLike | None = None,
    trials: int | None = None,
    largest: float | None = None,
    ax: Axes | None = None,
    power: float | None = None,
    cuts: tuple[float, float] | None = None,
) -> Axes:
    """A family's probabilities or density, with a curve for each combination of the values.

    Parameters
    ----------
    family : str
        As in `Model`.
    mu : number or list
        The count part's parameter.
    zero : number or list, optional
        The zero part's probability.
    phi : number or list, optional
        The dispersion.
    trials : int, optional
        For a binomial family.
    largest : float, optional
        Where the axis ends.
    ax : Axes, optional
        By default, those of a new figure.
    power : float, optional
        The Tweedie's.
    cuts : (float, float), optional
        The ordered beta's.

    Returns
    -------
    Axes

    Examples
    --------
    >>> ax = zb.plot_family("zinb", 5, zero=0.2, phi=[0.5, 2, 10])
    """
    found = find_family(family, power=power)
    scalars = _scalars(found, power, cuts)
    if (trials is None) == found.base.needs_trials:
        raise InputError(
            f"The family {found.name!r} {'needs' if trials is None else 'takes no'} trials=."
        )
    if trials is not None:
        require_whole("trials", trials, 1)
    predictors, names = _predictors(found, {"mu": mu, "zero": zero, "phi": phi})
    predictors = np.vstack([predictors, np.outer(scalars, np.ones(len(names)))])
    sizes, whole = np.full(len(names), trials or 0.0), found.base.whole
    if largest is None:
        largest = max(
            quantiles(found.counted, sizes, predictors[:, None], np.ones(1), [0.99]).max(),
            3 * whole,
        )
    require_between("largest", largest, 0, np.inf)
    end = min(largest, found.base.ceiling(sizes)[0])
    y = np.unique(np.linspace(0, end, 400).round()) if whole else np.linspace(0, end, 402)[1:-1]
    values = np.exp(
        found.log_probability(y[:, None], sizes, predictors[:, None].repeat(len(y), axis=1))
    )
    ax, entries = panels(ax, 1)[0], {}
    for number, (name, line) in enumerate(zip(names, values.T, strict=True)):
        marker = "o" if whole and len(y) <= _MOST_MARKS else ""
        (entries[name],) = ax.plot(
            y,
            line,
            marker=marker,
            markersize=4,
            color=PALETTE[number],
            linestyle=_DASHES[number % 4],
            linewidth=1.1,
        )
    ax.xaxis.set_major_locator(MaxNLocator(8, integer=whole))
    ax.set_ylim(bottom=0)
    name_axes(ax, *(("Count", "Probability") if whole else ("Amount", "Density")))
    note(
        ax,
        found.title[0].upper()
        + found.title[1:]
        + "; the rest, p, is at 0" * (zero is not None and not whole)
        + f"; the rest is at {' and '.join(f'{one:g}' for one in found.base.point_masses)}"
        * bool(scalars),
    )
    legend(ax, entries)
    return ax
