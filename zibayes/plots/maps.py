"""Maps of predictions, spatial effects, residuals and influence."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from textwrap import fill
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import FormatStrFormatter, MaxNLocator, NullFormatter

from zibayes.data import coordinates
from zibayes.data.formulas.categories import level_label, match_levels
from zibayes.data.frames import as_frame, find_column
from zibayes.diagnostics.checks.residuals import residuals
from zibayes.diagnostics.influence import measures
from zibayes.diagnostics.influence.leading import main_measure
from zibayes.likelihood.layout import Array, Block
from zibayes.plots.canvas import LITERAL, MANY, PALE, RED, note, panels, short
from zibayes.plots.influence import NAMES
from zibayes.prediction.drawn import drawn_predictions
from zibayes.prediction.predictions import Request
from zibayes.prediction.quantities import Kind, Quantity
from zibayes.prediction.surfaces import spatial_terms, surface_of
from zibayes.state import Holder, State, state_of
from zibayes.support.arguments import LEVEL
from zibayes.support.errors import InputError, listing, require_choice

Shown = Literal["estimate", "std_error", "exceedance", "residual", "influence", "effect"]
_MOST_PANELS = 24
_DRAWS = 1_000


class Layer(NamedTuple):
    """A value for each row of `frame`. The rows that are `marked` get a ring."""

    frame: pd.DataFrame
    values: Array
    title: str
    scale: Literal["positive", "centred", "share"]
    marked: Array | None = None


def _predicted(
    fit: State,
    what: str,
    data: object,
    kind: Kind,
    count: float | None,
    above: float | None,
    exposure: float | None,
) -> Layer:
    frame = fit.spec.used if data is None else as_frame(data)
    request = Request.of(fit, frame.reset_index(drop=True), kind, count, exposure, "known", "raise")
    quantity = Quantity(fit.spec.family, kind, count)
    title = quantity.title(
        short(fit.spec.designer.response)
    ) + f", exposure {exposure or 0:g}" * bool(exposure)
    if what == "exceedance":
        drawn = drawn_predictions(fit, request, _DRAWS).to_numpy().reshape(-1, len(frame))
        shares = np.where(np.isnan(drawn).all(axis=0), np.nan, (drawn > above).mean(axis=0))
        return Layer(frame, shares, f"P({title[0].lower()}{title[1:]} > {above:g})", "share")
    values = request.table(fit, LEVEL)[what].to_numpy()
    return Layer(
        frame, values, title if what == "estimate" else f"Standard error: {title}", "positive"
    )


def influence_layer(fit: State, table: pd.DataFrame) -> Layer:
    name = main_measure(table)
    return Layer(
        fit.spec.used,
        table[name].to_numpy(),
        NAMES[name],
        "positive",
        table["unusual"].to_numpy(dtype=bool),
    )


def effect_layer(fit: State, name: str, block: Block) -> Layer:
    return Layer(*surface_of(fit, block), f"{name}, on the link scale", "centred")


def _norm(layer: Layer) -> tuple[Normalize, str]:
    values = layer.values[np.isfinite(layer.values)]
    if layer.scale == "share":
        return Normalize(0, 1), "RdBu_r"
    if layer.scale == "centred":
        return CenteredNorm(0, np.abs(values).max(initial=1e-9)), "RdBu_r"
    positive = values[values > 0]
    if len(positive) and positive.max() > 30 * np.quantile(positive, 0.05):
        return LogNorm(
            max(np.quantile(positive, 0.01), 1e-4 * positive.max()), positive.max(), clip=True
        ), "viridis"
    return Normalize(*((values.min(), values.max()) if len(values) else (0, 1))), "viridis"


def _on_grid(line: Array) -> tuple[Array, Array] | None:
    """Even values that hold these, and the place of each."""
    if not 2 < len(seen := np.unique(line)) < 1_000:
        return None
    step = np.diff(seen).min()
    places = (line - seen[0]) / step
    if places.max() > 2_000 or np.abs(places - np.rint(places)).max() > 1e-3:
        return None
    return seen[0] + step * np.arange(np.rint(places.max()) + 1), np.rint(places).astype(int)


def _draw_points(ax: Axes, points: Array, values: Array, style: dict[str, Any]) -> Any:
    """A grid is filled in. Rows at one place are averaged."""
    places, codes = np.unique(points.T, axis=0, return_inverse=True)
    means = pd.Series(values).groupby(codes.ravel()).mean().to_numpy()
    across, along = map(_on_grid, places.T)
    if across and along and len(places) > 0.25 * len(across[0]) * len(along[0]):
        image = np.full((len(along[0]), len(across[0])), np.nan)
        image[along[1], across[1]] = means
        return ax.pcolormesh(across[0], along[0], image, rasterized=True, **style)
    order = np.argsort(np.nan_to_num(np.abs(means)), kind="stable")
    size = float(np.clip(5_000 / len(places), 3, 45)) * min(
        ax.get_window_extent().width / ax.figure.dpi / 4, 1
    )
    edges: dict[str, Any] = {"edgecolors": "#777777", "linewidths": 0.3 * (len(places) < 500)}
    return ax.scatter(
        places[order, 0],
        places[order, 1],
        size,
        means[order],
        rasterized=len(places) > MANY,
        **edges,
        **style,
    )


def _outline(shape: Any) -> Path:
    shape = getattr(shape, "__geo_interface__", shape)
    if not isinstance(shape, Mapping) or shape.get("type") not in ("Polygon", "MultiPolygon"):
        raise InputError("shapes= takes a polygon for each area, from Shapely or as in GeoJSON.")
    polygons = shape["coordinates"] if shape["type"] == "MultiPolygon" else [shape["coordinates"]]
    rings = (np.array(ring, dtype=float)[:, :2] for polygon in polygons for ring in polygon)
    return Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))


def _draw_shapes(
    ax: Axes, areas: pd.Series, values: Array, shapes: Any, style: dict[str, Any]
) -> Any:
    means = pd.Series(values).groupby(areas.to_numpy()).mean()
    labels, outlines = zip(
        *((label, _outline(shape)) for label, shape in shapes.items()), strict=True
    )
    places = np.array(match_levels(means.index.tolist(), list(labels)))
    if (places < 0).any():
        absent = (repr(level_label(one)) for one in means.index[places < 0])
        raise InputError(
            f"shapes= has no polygon for {listing(absent, 4)}. Index it by {areas.name!r}."
        )
    filled = np.full(len(labels), np.nan)
    filled[places] = means
    drawn = PatchCollection(
        [*map(PathPatch, outlines)], edgecolors="#777777", linewidths=0.3, **style
    )
    drawn.set_array(filled)
    ax.add_collection(drawn)
    ax.autoscale_view()
    return drawn


def axes_of(fit: State, frame: pd.DataFrame, space: Sequence[str] | None) -> list[str] | None:
    """The columns of coordinates: as given, a field's, or those that are named as degrees."""
    if space is not None:
        if isinstance(space, str) or len(space) != 2:
            raise InputError(
                f"space= takes two columns of coordinates, as in ('x', 'y'): got {space!r}."
            )
        return [find_column(name, frame.columns) for name in space]
    for block in fit.spec.problem.layout.blocks:
        if block.geography and block.geography.coordinates:
            return [find_column(name, frame.columns) for name in block.geography.coordinates]
    names = [str(name) for name in frame.columns if frame[name].dtype.kind in "if"]
    return next(
        ([x, y] for x in names for y in names if coordinates.named_as_degrees([x, y])), None
    )


def _new_panels(count: int, ratio: float) -> np.ndarray:
    import matplotlib.pyplot as plt

    columns = int(np.clip(round(math.sqrt(count * ratio * 1.3)), 1, min(count, 5)))
    rows, width = math.ceil(count / columns), min(4.4, 7.2 / columns, 4.6 / ratio)
    figure = plt.figure(
        figsize=(max(columns * width, 1.5) + 1.6, rows * (width * ratio + 0.3) + 0.7),
        layout="constrained",
    )
    axes = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    for place in range(count, len(axes)):
        axes[place].remove()
        axes[place - columns].tick_params(labelbottom=True)
    return axes[:count]


def draw_layer(
    fit: State,
    layer: Layer,
    by: str | None = None,
    space: Sequence[str] | None = None,
    shapes: Any = None,
    ax: Any = None,
) -> np.ndarray:
    frame, names = layer.frame, axes_of(fit, layer.frame, space)
    areas = [
        b.indices[0] for b in spatial_terms(fit.spec.problem.layout).values() if len(b.indices) == 1
    ]
    if shapes is not None and not (areas and hasattr(shapes, "items")):
        raise InputError(
            "shapes= maps the areas of a bym2() term to polygons, as a GeoSeries does."
        )
    if shapes is None and names is None:
        raise InputError(
            "A map needs space=('x', 'y'), the columns of coordinates, or for areas shapes=."
        )
    points = (
        frame[names].apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float).T
        if names
        else np.zeros((2, len(frame)))
    )
    placed = np.isfinite(points).all(axis=0) | (shapes is not None)
    if not placed.any():
        raise InputError(f"The columns {listing(names or [])} hold no coordinates.")
    in_degrees = bool(names and coordinates.named_as_degrees(names))
    aspect = 1 / math.cos(math.radians(min(abs(np.nanmean(points[1])), 80))) if in_degrees else 1.0
    codes, levels = (
        (np.zeros(len(frame)), [""])
        if by is None
        else pd.factorize(frame[find_column(by, frame.columns)], sort=True)
    )
    if len(levels) > _MOST_PANELS:
        raise InputError(
            f"{by!r} has {len(levels):,} values, and a map can have {_MOST_PANELS} panels. "
            "Pass some in data=."
        )
    spans = np.nanmax(points, axis=1) - np.nanmin(points, axis=1)
    ratio = float(np.clip(aspect * spans[1] / spans[0], 0.3, 3)) if spans[0] > 0 else 0.7
    axes = _new_panels(len(levels), ratio) if ax is None else panels(ax, len(levels))
    style = dict(zip(("norm", "cmap"), _norm(layer), strict=True))
    for number, (panel, label) in enumerate(zip(axes, levels, strict=True)):
        own = (codes == number) & placed
        if shapes is None:
            drawn = _draw_points(panel, points[:, own], layer.values[own], style)
        else:
            drawn = _draw_shapes(
                panel,
                frame[find_column(areas[0], frame.columns)][own],
                layer.values[own],
                shapes,
                style,
            )
        if names and layer.marked is not None and (ringed := own & layer.marked).any():
            panel.scatter(
                *points[:, ringed], 110, facecolors="none", edgecolors=RED, linewidths=1.2
            )
        panel.set(aspect=aspect)
        panel.spines[:].set(color=PALE, visible=True)
        panel.tick_params(labelsize="small")
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_locator(MaxNLocator("auto" if len(axes) == 1 else 3))
        note(panel, short(level_label(label)) if by else "")
    if names and len(axes) == 1:
        axes[0].set_xlabel(short(names[0]), **LITERAL)
        axes[0].set_ylabel(short(names[1]), **LITERAL)
    bar = axes[0].figure.colorbar(drawn, ax=list(axes), shrink=0.85, aspect=25)
    rings = "; rings are unusual" * bool(layer.marked is not None and layer.marked.any())
    bar.set_label(fill(short(layer.title + rings, 90), 42), fontsize="small", **LITERAL)
    if isinstance(style["norm"], LogNorm):
        bar.ax.yaxis.set(major_formatter=FormatStrFormatter("%g"), minor_formatter=NullFormatter())
    return axes


def plot_map(
    fit: Holder | State,
    what: Shown = "estimate",
    data: object = None,
    *,
    kind: Kind = "mean",
    count: float | None = None,
    above: float | None = None,
    exposure: float | None = None,
    term: str | None = None,
    by: str | None = None,
    space: Sequence[str] | None = None,
    shapes: Any = None,
    ax: Any = None,
) -> Any:
    """A map of predictions, of a spatial term, or of the cases' residuals or influence.

    Parameters
    ----------
    fit : PointFit or PosteriorFit
        Any fit whose data have coordinates.
    what : {"estimate", "std_error", "exceedance", "effect", "residual", "influence"}
        The first two are columns of `fit.predict`, and "exceedance" is the probability that the
        prediction lies `above` a value. "effect" is a spatial term's own, on the link scale.
    data : table, optional
        The cells to predict for; by default the fitted rows. Rows at one place are averaged.
    kind, count, exposure
        As in `fit.predict`. With `exposure=1`, a mean is a rate or a relative risk.
    above : float, optional
        For "exceedance".
    term : str, optional
        For "effect": its name, as in "zero field(x, y)". By default the first.
    by : str, optional
        A column with a panel for each value, such as the year.
    space : pair of str, optional
        The columns of coordinates. By default a field's, or those named like lon and lat.
    shapes : GeoSeries or dict, optional
        A polygon for each area of a `bym2` term, by label.
    ax : Axes or list of Axes, optional
        One for each panel.

    Returns
    -------
    Axes
        Or an array of them, if there are several panels.

    Examples
    --------
    >>> fit = zb.Model("ONOV ~ water + field(x, y)", zb.load_dataset("mites"), "poisson").fit("ml")
    >>> ax = zb.plot_map(fit, "effect")
    """
    fit = state_of(fit)
    require_choice("thing to map", what, get_args(Shown))
    if (what == "exceedance") != (above is not None) or not isinstance(above or 0, Real):
        raise InputError(
            "The map 'exceedance' needs above=, a number, and no other map takes that."
        )
    if what in ("estimate", "std_error", "exceedance"):
        layer = _predicted(fit, what, data, kind, count, above, exposure)
    elif data is not None:
        raise InputError(f"The map {what!r} is of the fit's own places. Leave data out.")
    elif what == "residual":
        layer = Layer(fit.spec.used, residuals(fit).to_numpy(), "Quantile residual", "centred")
    elif what == "influence":
        layer = influence_layer(fit, measures.influence(fit, None, None))
    elif terms := spatial_terms(fit.spec.problem.layout):
        require_choice("spatial term", term := term or next(iter(terms)), terms)
        layer, others = effect_layer(fit, term, terms[term]), terms[term].indices[2:]
        by = by or (others[0] if others else None)
    else:
        raise InputError("The model has no spatial term. Add field(x, y) or bym2(area, graph=W).")
    axes = draw_layer(fit, layer, by, space, shapes, ax)
    return axes[0] if len(axes) == 1 else axes
