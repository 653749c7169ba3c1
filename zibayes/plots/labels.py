"""Names beside points, placed when the figure is drawn so that they overlap at no size."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.text import Annotation, Text
from matplotlib.transforms import Bbox

from zibayes.plots.canvas import GREY, LITERAL, short

# Offsets in points, nearest first.
_RINGS = ((5, 0), (4, 8), (12, 16), (24, 8), (16, 28), (36, 20), (20, 40))
_OFFSETS = list(
    dict.fromkeys((side * x, sign * y) for x, y in _RINGS for sign in (1, -1) for side in (-1, 1))
)
_NEAR = 10


class _Placer(Artist):
    """Draws nothing. It runs before the labels do, when the axes have their final size."""

    zorder = -1

    def __init__(self, ax: Axes, labels: list[Annotation], marks: np.ndarray) -> None:
        super().__init__()
        self._ax, self._labels, self._marks = ax, labels, marks
        self.set_in_layout(False)

    def draw(self, renderer: Any) -> None:
        marks, pad = self._ax.transData.transform(self._marks), renderer.points_to_pixels(1.5)
        frame, taken = self._ax.bbox.padded(0, 2 * pad), []
        if (box := self._ax.get_legend()) is not None:
            taken.append(box.get_window_extent(renderer))
        for label in self._labels:
            best: tuple[float, tuple[int, int], Bbox] | None = None
            label.set_visible(True)
            for rank, offset in enumerate(_OFFSETS):
                _move(label, offset)
                label.update_positions(renderer)
                area = Text.get_window_extent(label, renderer).padded(pad)
                if frame.count_contains(area.corners()) < 4 or area.count_overlaps(taken):
                    continue
                cost = rank + 8 * min(area.padded(pad / 2).count_contains(marks), 3)
                if best is None or cost < best[0]:
                    best = cost, offset, area
                if cost == rank:
                    break
            label.set_visible(best is not None)
            if best is not None:
                _move(label, best[1])
                taken.append(best[2])


def _move(label: Annotation, offset: tuple[int, int]) -> None:
    label.xyann = offset
    label.set_horizontalalignment("left" if offset[0] > 0 else "right")
    if label.arrow_patch is not None:
        label.arrow_patch.set_visible(np.hypot(*offset) > _NEAR)


def label_points(ax: Axes, x: np.ndarray, y: np.ndarray, chosen: Iterable[int], names: Any) -> None:
    """Name the `chosen` points, the most important first. One with no free place is hidden."""
    line = {"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "shrinkA": 0, "shrinkB": 3}
    labels = [
        ax.annotate(
            short(names[i], 16),
            (x[i], y[i]),
            _OFFSETS[0],
            textcoords="offset points",
            fontsize="small",
            verticalalignment="center",
            arrowprops=line,
            in_layout=False,
            **LITERAL,
        )
        for i in chosen
    ]
    ax.add_artist(_Placer(ax, labels, np.column_stack([x, y]).astype(float)))


def largest(values: np.ndarray, count: int) -> np.ndarray:
    """The positions of the largest values above 0, in falling order."""
    order = np.argsort(-values, kind="stable")[:count]
    return order[values[order] > 0]
