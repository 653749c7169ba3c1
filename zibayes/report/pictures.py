"""The report's plots, drawn without pyplot and embedded as SVG images."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import matplotlib.style
from matplotlib.figure import Figure

from zibayes.diagnostics.influence.divergences import DIVERGENCES
from zibayes.errors import InputError
from zibayes.plots.canvas import detached_axes
from zibayes.plots.checks import draw_envelope, plot_residuals, plot_rootogram
from zibayes.plots.groups import draw_effects, effect_tables, height_for
from zibayes.plots.influence import NAMES, POINT_MEASURES, plot_influence
from zibayes.plots.predictions import covariates, plot_predictions
from zibayes.report.evidence import Evidence

# Each plot is one small figure, so that its text stays legible on a phone.
_WIDTH, _HEIGHT = 4.5, 3.4
_MOST_COVARIATES = 8
_MOST_EFFECTS = 6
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


def _picture(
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
        figure.savefig(image, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    encoded = base64.b64encode(image.getvalue()).decode()
    return Picture(name, caption, f"data:image/svg+xml;base64,{encoded}")


def _checks(evidence: Evidence) -> Iterator[Picture]:
    fit = evidence.fit
    yield _picture(
        "Rootogram",
        partial(plot_rootogram, fit),
        "Each bar hangs from its expected frequency. One that passes below 0 is a count that the "
        "model expects too seldom, and one that stops short is expected too often.",
    )
    if (envelope := evidence.envelope) is not None:
        yield _picture(
            "QQ plot",
            partial(draw_envelope, table=envelope, kind="quantile", labels=3),
            f"Outside the band: {envelope['outside'].sum():,} of {len(envelope):,} residuals. It "
            "holds for each point alone, and neighbours are strongly correlated, so whole runs "
            "leave it by chance: that number is no test.",
        )
    yield _picture(
        "Residuals against fitted means",
        partial(plot_residuals, fit),
        "Under the model, these scatter evenly about 0 with a standard deviation of 1.",
    )
    yield _picture(
        "Residuals against case",
        partial(plot_residuals, fit, "case"),
        "Unless the rows are sorted by their count, a pattern points to something left out.",
    )


def galleries(evidence: Evidence) -> Iterator[Gallery]:
    if not evidence.usable:
        return
    fit = evidence.fit
    yield Gallery("Fit", "", list(_checks(evidence)))
    if names := covariates(fit.spec):
        note = "The overall mean, through all parts of the model, along each covariate."
        if len(names) > _MOST_COVARIATES:
            note += f" These are the first {_MOST_COVARIATES} of {len(names)}."
        pictures = [
            _picture(f"Predictions along {name}", partial(plot_predictions, fit, name))
            for name in names[:_MOST_COVARIATES]
        ]
        yield Gallery("Predictions", note, pictures)
    judge = evidence.of_cases
    pictures = [
        _picture(NAMES[measure], partial(plot_influence, judge.influence, measure))
        for measure in (DIVERGENCES if judge.sampled else POINT_MEASURES)
    ]
    yield Gallery("Influence", "How much the fit changes when each one is left out.", pictures)
    if fit.run["groups"]:
        found = effect_tables(fit)
        note = "How far each group lies from the average, on the link scale."
        if len(found) > _MOST_EFFECTS:
            note += f" These are the first {_MOST_EFFECTS} of {len(found)} effects."
        pictures = [
            _picture(
                f"Effects of {key[1]}",
                partial(draw_effects, key=key, table=table),
                height=height_for(table),
            )
            for key, table in found[:_MOST_EFFECTS]
        ]
        yield Gallery("Groups", note, pictures)
