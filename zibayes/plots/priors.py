"""What the priors expect: of the data for a model, and of each parameter for a fit."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator, NullLocator

from zibayes.bayes.prior_draws import draw_parameters
from zibayes.diagnostics.checks.prior_predictive import simulate_prior
from zibayes.likelihood.layout import RANDOM, Array
from zibayes.plots.canvas import BLUE, GREY, LITERAL, PALE, RED, legend, name_axes, panels, short
from zibayes.state import Described, Holder, Posterior, State, specification_of, state_of
from zibayes.state.specification import Specification
from zibayes.support.arguments import as_list, chosen_seed
from zibayes.support.display import WITHOUT_PRIORS
from zibayes.support.errors import InputError, require_whole, suggestion

_MOST_PANELS = 12
PREDICTIVE_SIZE = (8.0, 3.5)
_SIMULATED_SETS = 500
_PARAMETER_DRAWS = 20_000
_BINS = 48
_LARGEST_SHOWN = 1e12


def _draw_tails(ax: Axes, observed: Array, counts: Array) -> dict[str, Any]:
    positive = observed[observed > 0]
    unit = 1.0 if counts.dtype.kind == "i" else float(np.quantile(positive, 0.05))
    reach = np.quantile(counts.max(axis=1), 0.9, method="nearest")
    top = min(max(reach, 2 * observed.max()), _LARGEST_SHOWN * unit)
    grid = np.r_[np.linspace(0, unit, 10, endpoint=False), np.geomspace(unit, top, 150)]
    if counts.dtype.kind == "i":
        grid = np.unique(np.floor(grid))

    def above(values: Array) -> Array:
        return np.asarray(1 - np.searchsorted(np.sort(values), grid, "right") / len(values))

    low, lower, middle, upper, high = np.quantile(
        [above(one) for one in counts], [0.05, 0.25, 0.5, 0.75, 0.95], axis=0
    )
    band: dict[str, Any] = {"color": BLUE, "linewidth": 0, "step": "post"}
    entries = {
        "data": ax.step(grid, above(observed), color=RED, where="post", zorder=3)[0],
        "prior median": ax.step(grid, middle, color=BLUE, where="post")[0],
        "50% of sets": ax.fill_between(grid, lower, upper, alpha=0.3, **band),
        "90%": ax.fill_between(grid, low, high, alpha=0.15, **band),
    }
    ax.set_xscale("symlog", linthresh=unit, linscale=0.4)
    powers = range(math.ceil(math.log10(unit) - 1e-9), int(math.log10(top)) + 1)
    ax.set_xticks([0, *(10.0**power for power in powers[:: len(powers) // 6 + 1])])
    ax.xaxis.set_major_formatter(EngFormatter(sep="") if unit >= 1 else "{x:g}")
    ax.xaxis.set_minor_locator(NullLocator())
    ax.set(xlim=(0, top), ylim=(0, 1.02))
    return entries


def draw_prior_predictive(spec: Specification, counts: Array, ax: Any = None) -> np.ndarray:
    tails, sets = axes = panels(ax, 2, PREDICTIVE_SIZE, 0.9)
    observed = spec.problem.design.y[spec.names.copies]
    entries = _draw_tails(tails, observed, counts)
    response = short(spec.designer.response)
    name_axes(tails, response, "share of cases above it")
    means = counts.mean(axis=1, dtype=float)
    shown = np.clip(means, observed.mean() * 1e-4, observed.mean() * _LARGEST_SHOWN)
    entries["one data set"] = sets.scatter(
        shown, (counts == 0).mean(axis=1), 8, BLUE, alpha=0.35, linewidths=0
    )
    sets.scatter(observed.mean(), np.mean(observed == 0), 45, RED, edgecolors="white", zorder=3)
    sets.set(xscale="log", ylim=(-0.03, 1.03))
    name_axes(sets, f"mean of {response}", "share of zeros")
    legend(tails, entries)
    return axes


def chosen_rows(fit: State, terms: object, most: int) -> list[int]:
    reported = fit.spec.reported
    labels = reported.labels
    if terms is None:
        # φ and α repeat the dispersion's intercept.
        rows = np.flatnonzero(reported.roles != "dispersion")
        if len(rows) <= most:
            return rows.tolist()
        # Variance parameters are the likeliest to rest on their priors; then the clearest effects.
        link = reported.link(_posterior_thetas(fit, np.random.default_rng(0)))[:, rows]
        clearness = np.abs(link.mean(axis=0)) / link.std(axis=0)
        clearness[~reported.is_coefficient[rows]] = np.inf
        return np.sort(rows[np.argsort(-clearness, kind="stable")[:most]]).tolist()
    found = []
    for term in [terms] if terms in labels else as_list(terms):
        matches = [row for row, label in enumerate(labels) if term in (label, label[1])]
        if not matches:
            names = dict.fromkeys(name for _, name in labels)
            raise InputError(f"The fit has no parameter {term!r}. {suggestion(str(term), names)}")
        found += matches
    if not found:
        raise InputError("terms= is empty. Name a row of the summary, or leave it out.")
    return found


def _posterior_thetas(fit: State, rng: np.random.Generator) -> Array:
    if isinstance(fit, Posterior):
        return fit.draws.even.theta
    root = fit.solution.root
    return fit.solution.theta + rng.standard_normal((_PARAMETER_DRAWS, root.shape[1])) @ root.T


class Pair(NamedTuple):
    """Draws of one parameter."""

    name: str
    prior: Array
    posterior: Array


@np.errstate(all="ignore")
def prior_pairs(fit: State, rows: Sequence[int], count: int, seed: int) -> list[Pair]:
    reported = fit.spec.reported
    rng = np.random.default_rng(seed)
    thetas = draw_parameters(fit.spec.prior, count, rng).theta, _posterior_thetas(fit, rng)
    both = [reported.natural(reported.link(theta)) for theta in thetas]
    pairs = []
    for row in rows:
        part, term = reported.labels[row]
        name = term if part == RANDOM else f"{part}: {term}"
        pairs.append(Pair(name, *(one[np.isfinite(one[:, row]), row] for one in both)))
    return pairs


def draw_pair(pair: Pair, ax: Axes) -> dict[str, Any]:
    """Each is scaled to its own peak, since a prior may be a hundred times as wide."""
    title, prior, posterior = pair
    own = np.quantile(posterior, [0.001, 0.999])
    reach = 4 * (own[1] - own[0])
    wide = np.clip(np.quantile(prior, [0.01, 0.99]), own[0] - reach, own[1] + reach)
    ends = min(own[0], wide[0]), max(own[1], wide[1])
    styles: dict[str, tuple[Array, Any, dict[str, Any]]] = {
        "prior": (prior, ends, {"facecolor": PALE, "edgecolor": GREY, "linewidth": 0.6}),
        "posterior": (posterior, own, {"color": BLUE, "alpha": 0.7, "linewidth": 0}),
    }
    entries = {}
    for name, (values, limits, style) in styles.items():
        heights, edges = np.histogram(values, _BINS, tuple(limits))
        kernel = np.array([1, 4, 6, 4, 1])
        smooth = np.convolve(heights, kernel, "same") / np.convolve(np.ones(_BINS), kernel, "same")
        places = np.r_[edges[0], (edges[1:] + edges[:-1]) / 2, edges[-1]]
        shape = np.pad(smooth, 1, "edge") / (smooth.max() or 1)
        entries[name] = ax.fill_between(places, shape, **style)
    ax.set(xlim=ends, ylim=(0, 1.05), yticks=[])
    ax.set_xlabel(short(title, 44), **LITERAL)
    ax.spines["left"].set_visible(False)
    ax.xaxis.set_major_locator(MaxNLocator(5))
    return entries


def plot_prior(
    source: Described | Holder | State,
    *,
    terms: str | tuple[str, str] | Sequence[str | tuple[str, str]] | None = None,
    draws: int | None = None,
    seed: int = 0,
    ax: Any = None,
) -> np.ndarray:
    """A model's prior predictive law against its data, or a fit's priors beside its posteriors.

    For a fit, each density is scaled to its own peak, and a very wide prior is cut off.

    Parameters
    ----------
    source : Model, PosteriorFit or PointFit
        A point fit must be by "map", and shows its normal approximation.
    terms : str, (part, term) or a list of them, optional
        The rows of a fit's summary to show. By default all, or of more than 12 the variance
        parameters and the clearest effects.
    draws : int, optional
        From the prior: by default 500 data sets for a model, and 20,000 values for a fit.
    seed : int
        Of those draws.
    ax : array of Axes, optional
        Two for a model, and one for each parameter of a fit.

    Returns
    -------
    numpy.ndarray
        The Axes.

    Examples
    --------
    >>> model = zb.Model("articles ~ mentor", zb.load_dataset("articles"), priors="regularising")
    >>> before = zb.plot_prior(model)
    >>> after = zb.plot_prior(model.fit("map"), terms="mentor")
    """
    if isinstance(source, Described):
        if terms is not None:
            raise InputError(
                "terms= chooses among a fit's parameters. Pass a fit, or leave it out."
            )
        spec = specification_of(source)
        sample = simulate_prior(spec, _SIMULATED_SETS if draws is None else draws, seed)
        return draw_prior_predictive(spec, sample.counts, ax)
    fit = state_of(source)
    if fit.method in WITHOUT_PRIORS:
        raise InputError(
            f"The method {fit.method!r} uses no priors. Pass fit.model to see what they expect "
            "of the data, or fit with the method 'nuts' or 'map'."
        )
    count = _PARAMETER_DRAWS if draws is None else draws
    require_whole("draws", count, 100, 10_000_000)
    fit.spec.prior.require_proper()
    pairs = prior_pairs(fit, chosen_rows(fit, terms, _MOST_PANELS), count, chosen_seed(seed))
    axes = panels(ax, len(pairs), shrink=0.36)
    entries: dict[str, Any] = {}
    for pair, one in zip(pairs, axes, strict=True):
        entries |= draw_pair(pair, one)
    if not isinstance(fit, Posterior):
        entries["posterior, normal at the mode"] = entries.pop("posterior")
    legend(axes[0], entries)
    return axes
