"""The report's plots, drawn without pyplot and embedded as SVG images."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import matplotlib.style
import pandas as pd
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.layout_engine import LayoutEngine

from zibayes.data.formulas.categories import level_label
from zibayes.diagnostics.checks.battery import battery_of
from zibayes.diagnostics.checks.residuals import residuals
from zibayes.diagnostics.influence.leading import main_measure
from zibayes.plots.battery import draw_check
from zibayes.plots.canvas import detached_axes
from zibayes.plots.groups import draw_effects, effect_tables, height_for
from zibayes.plots.influence import NAMES, default_measures, plot_influence
from zibayes.plots.maps import Layer, draw_layer, effect_layer, influence_layer
from zibayes.plots.means import plot_means
from zibayes.plots.predictions import plot_predictions
from zibayes.plots.priors import chosen_rows, draw_pair, prior_pairs
from zibayes.plots.terms import draw_term
from zibayes.prediction.surfaces import spatial_terms
from zibayes.report.evidence import Evidence
from zibayes.support.display import WITHOUT_PRIORS
from zibayes.support.errors import InputError

# Each plot is one small figure, so that its text stays legible on a phone.
_WIDTH, _HEIGHT = 4.5, 3.4
_MOST_EFFECTS = 6
_MOST_PRIORS = 6
_PRIOR_DRAWS = 10_000
# Text stays text, so that the browser's fonts supply any script that Matplotlib's lack.
_STYLE: Any = ["default", {"svg.fonttype": "none", "svg.hashsalt": "zibayes"}]


@dataclass(frozen=True)
class Picture:
    """`source` is empty if it could not be drawn, and the caption then says why."""

    name: str
    caption: str
    source: str


@dataclass(frozen=True)
class Gallery:
    title: str
    note: str
    pictures: list[Picture]


def picture_of(
    name: str, draw: Callable[..., object], caption: str = "", height: float = _HEIGHT
) -> Picture:
    image = io.BytesIO()
    with matplotlib.style.context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        ax = detached_axes((_WIDTH, height))
        try:
            draw(ax=ax)
        except InputError as error:
            return Picture(name, f"{name} could not be drawn. {error}", "")
        figure = cast(Figure, ax.figure)
        # Laid out here, the figure is drawn once and not twice.
        figure.set_dpi(72)
        FigureCanvasSVG(figure)
        cast(LayoutEngine, figure.get_layout_engine()).execute(figure)
        figure.set_layout_engine(None)
        figure.savefig(image, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    encoded = base64.b64encode(image.getvalue()).decode()
    return Picture(name, caption, f"data:image/svg+xml;base64,{encoded}")


_CAPTIONS = {
    "zeros": "Each bar hangs from its expected frequency. One that passes below 0 is a value that "
    "the model expects too seldom, and one that stops short is expected too often.",
    "dispersion": "Under the model, the residuals follow the curve.",
    "uniformity": "The band holds for each point alone, so whole runs leave it by chance.",
    "outliers": "Under the model, 19 of 20 data sets have no case beyond the lines.",
    "trend": "Under the model, the means lie along 0.",
    "basis": "For the smooth that comes nearest to needing a larger basis. If it is large enough, "
    "the line stays near 0.",
}
_TERM_CAPTIONS = {
    "line": "The band includes the uncertainty of the intercept. Dots are partial residuals, "
    "larger where they say more, and squares are their means. Ticks mark the data.",
    "surface": "Dots mark the data, and the map is blank far from them.",
    "levels": "Dots are partial residuals, larger where they say more.",
    "series": "Dots are partial residuals, and ticks mark the times.",
}


def term_pictures(evidence: Evidence) -> list[Picture]:
    if not evidence.parts.begin("plots"):
        return []
    return [
        picture_of(
            f"The term {name}",
            partial(draw_term, term=term, level=evidence.level),
            _TERM_CAPTIONS[term.shape] * ("residual" in term.cases or term.shape == "surface"),
        )
        for name, term in evidence.terms.items()
    ]


def map_pictures(evidence: Evidence) -> list[Picture]:
    fit, pictures = evidence.fit, []
    if not (evidence.usable and evidence.space and evidence.parts.begin("plots")):
        return []

    def add(name: str, layer: Layer, caption: str) -> None:
        pictures.append(picture_of(name, partial(draw_layer, fit, layer), caption))

    for name, block in spatial_terms(fit.spec.problem.layout).items():
        layer, caption = effect_layer(fit, name, block), "What the other terms leave unexplained."
        if others := block.indices[2:]:
            last = layer.frame[others].sort_values(others).iloc[-1:]
            own = (layer.frame[others] == last.to_numpy()).all(axis=1).to_numpy()
            layer = layer._replace(frame=layer.frame[own], values=layer.values[own])
            shown = ", ".join(f"{one} {level_label(last[one].tolist()[0])}" for one in others)
            caption += f" This is {shown}; zb.plot_map shows all."
        add(f"Map of {name}", layer, caption)
    layer = Layer(fit.spec.used, residuals(fit).to_numpy(), "Quantile residual", "centred")
    add("Map of the residuals", layer, "Under the model, the colours are scattered at random.")
    if evidence.judges and evidence.by is None:
        add(
            "Map of influence",
            influence_layer(fit, evidence.judges[0].influence),
            "How much the fit rests on each place.",
        )
    return pictures


def total_pictures(evidence: Evidence, totals: pd.DataFrame | None) -> list[Picture]:
    if totals is None or len(totals) < 2 or not evidence.parts.begin("plots"):
        return []
    return [picture_of("The totals", partial(plot_means, totals))]


def effect_pictures(evidence: Evidence) -> list[Picture]:
    if not evidence.parts.begin("plots"):
        return []
    pictures, fit = [], evidence.fit
    drawn: set[frozenset] = set()
    # A number's curves show its interaction with a category better than that category's means.
    for one in sorted(evidence.comparisons, key=lambda one: not (one.is_number and one.within)):
        if (shown := frozenset(filter(None, (one.name, one.within)))) in drawn:
            continue
        drawn.add(shown)
        if one.is_number:
            draw = partial(
                plot_predictions, fit, one.name, by=one.within, level=evidence.level, df=evidence.df
            )
            pictures.append(picture_of(f"Predictions along {one.name}", draw))
        else:
            table = one.means.swaplevel() if one.within else one.means
            pictures.append(
                picture_of(
                    f"{'Means' if one.counts is None else 'Shares'} by {one.name}",
                    partial(plot_means, table),
                )
            )
    return pictures


def _prior_gallery(evidence: Evidence) -> Gallery:
    fit = evidence.fit
    rows = chosen_rows(fit, None, _MOST_PRIORS)
    note = (
        "Each prior is grey and its posterior blue, and both are scaled to their own peak. Where "
        "they look alike, the data have added little."
    )
    if fit.method == "map":
        note += " The posterior is its normal approximation at the mode."
    if len(rows) < (total := sum(fit.spec.reported.roles != "dispersion")):
        note += f" These are {len(rows)} of {total}: variance parameters, and the clearest effects."
    pictures = [
        picture_of(f"Prior and posterior of {pair.name}", partial(draw_pair, pair), height=1.7)
        for pair in prior_pairs(fit, rows, _PRIOR_DRAWS, 0)
    ]
    return Gallery("Priors and posteriors", note, pictures)


def galleries(evidence: Evidence) -> Iterator[Gallery]:
    if not (evidence.usable and evidence.parts.begin("plots")):
        return
    fit = evidence.fit
    if evidence.checks is not None:
        draw = partial(draw_check, battery=battery_of(fit, 0), table=evidence.checks)
        pictures = [
            picture_of(f"Check of {name}", partial(draw, name=name), text)
            for name, text in _CAPTIONS.items()
            if name in evidence.checks.index
        ]
        yield Gallery("Checks", "", pictures)
    if evidence.judges:
        first, *others = evidence.judges
        shown = [(first, name) for name in default_measures(first.influence)[:2]]
        shown += [(judge, main_measure(judge.influence)) for judge in others]
        pictures = [
            picture_of(NAMES[name], partial(plot_influence, one.influence, name))
            for one, name in shown
        ]
        yield Gallery("Influence", "How much the fit changes when each one is left out.", pictures)
    if fit.run["groups"] and (found := effect_tables(fit, evidence.level)):
        note = "How far each group lies from the average, on the link scale."
        if len(found) > _MOST_EFFECTS:
            note += f" These are the first {_MOST_EFFECTS} of {len(found)} effects."
        pictures = [
            picture_of(
                f"Effects of {key[1]}",
                partial(draw_effects, key=key, table=table, level=evidence.level),
                height=height_for(table),
            )
            for key, table in found[:_MOST_EFFECTS]
        ]
        yield Gallery("Groups", note, pictures)
    if fit.method not in WITHOUT_PRIORS and not fit.spec.prior.flat_terms:
        yield _prior_gallery(evidence)
