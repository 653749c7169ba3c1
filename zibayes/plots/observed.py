"""The data, or the partial residuals, on the scale of a plot of means."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes

from zibayes.plots.canvas import MANY
from zibayes.plots.variables import dots
from zibayes.prediction.predictions import predict
from zibayes.state import State
from zibayes.support.errors import InputError, require_choice

Points = Literal["data", "residuals"] | None
WORDS = {"data": "Points are the data", "residuals": "Points are partial residuals"}
_MOST_SHOWN = 5_000


def check_points(points: Points, kind: str) -> None:
    if points is not None:
        require_choice("value of points", points, tuple(WORDS))
        if kind != "mean":
            raise InputError(
                f"Points are responses, which are not on the scale of the kind {kind!r}. Use "
                "kind='mean', or leave points= out."
            )


def heights(fit: State, points: Points, shown: np.ndarray, held: Mapping[str, Any]) -> np.ndarray:
    """For each case, where the plot shows the mean `shown` at the exposure or trials `held`.

    A partial residual is what the case would be had the other terms been as in the plot.
    """
    spec, design = fit.spec, fit.spec.problem.design
    exposure, trials = spec.designer.exposure, held.get(spec.designer.trials or "")
    size: Any = 1.0
    if spec.family.base.needs_trials:
        size = np.average(design.trials, weights=design.weights).round()
        size = size if trials is None else float(trials)
    divisor = np.maximum(design.trials, 1) if spec.family.base.needs_trials else 1
    if points == "data":
        if exposure is not None and exposure in held:
            size = float(held[exposure]) / spec.used[exposure].to_numpy(dtype=float)
        return design.y * size / divisor
    fitted = predict(fit, spec.used)["estimate"].to_numpy()
    if spec.family.base.needs_trials or spec.family.base.support == "shares":
        return np.clip(shown + (design.y - fitted) * size / divisor, 0, size)
    return np.where(design.y > 0, shown * design.y / np.maximum(fitted, 1e-300), 0)


def scatter(
    ax: Axes, x: np.ndarray, y: np.ndarray, weights: np.ndarray, colour: Any, flip: bool = False
) -> None:
    kept = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
    if len(kept := kept[:: len(kept) // _MOST_SHOWN + 1]):
        style: dict[str, Any] = dots(weights[kept]) | {
            "color": colour,
            "zorder": 0,
            "rasterized": len(kept) > MANY,
        }
        style["alpha"] *= 0.5
        first, second = (y, x) if flip else (x, y)
        ax.scatter(first[kept], second[kept], **style)
