"""Axes, colours, legends and literal text, shared by all plots."""

import math
from collections.abc import Mapping, Sequence
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from zibayes.support.errors import InputError
from zibayes.support.text import printable

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
BLUE, RED, GREY, PALE = PALETTE[0], PALETTE[1], "#666666", "#D4D4D4"
# Users' words must not be read as mathematics.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
RULE: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "linestyle": "--", "zorder": 1}
# Past this many marks, a vector file holds them as one image.
MANY = 2_000
SINGLE = (5.6, 3.8)
_OURS = "zibayes"
_MOST_TICKS = 40
# The characters in a line of a label at the side.
_SIDE = 44


def _fill(figure: Figure, count: int) -> np.ndarray:
    columns = min(count, 2)
    # The mark says that the margins are ours, so that a legend may go there.
    figure.set_gid(_OURS)
    axes = [figure.add_subplot(math.ceil(count / columns), columns, i + 1) for i in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return np.array(axes, dtype=object)


def detached_axes(size: tuple[float, float]) -> Axes:
    """Axes that pyplot does not know, and that need no display."""
    return _fill(Figure(size, layout="constrained"), 1)[0]


def detached_panels(size: tuple[float, float], count: int) -> np.ndarray:
    """The same for several, in two columns."""
    return _fill(Figure(size, layout="constrained"), count)


def panels(
    ax: Any, count: int, size: tuple[float, float] = SINGLE, shrink: float = 0.7
) -> np.ndarray:
    """The user's axes, or a new figure's. `size` is of a lone panel; several `shrink` it."""
    if ax is None:
        import matplotlib.pyplot as plt

        if count > 1:
            size = (8.0, 0.4 + shrink * size[1] * math.ceil(count / 2))
        return _fill(plt.figure(figsize=size, layout="constrained"), count)
    given = np.array(ax, dtype=object).ravel()
    if len(given) != count or not all(isinstance(one, Axes) for one in given):
        wanted = "one Matplotlib Axes" if count == 1 else f"{count} Matplotlib Axes, one a panel"
        kinds = " and ".join(dict.fromkeys(type(one).__name__ for one in given))
        raise InputError(
            f"ax= must be {wanted}, but it holds {len(given)} {kinds}. Leave it out, or make them "
            f"with plt.subplots({count if count > 1 else ''})."
        )
    return given


def colour_of(number: int, count: int) -> Any:
    """Past the palette, evenly along one scale of colours."""
    if count <= len(PALETTE):
        return PALETTE[number]
    return colormaps["turbo"](0.05 + 0.9 * number / (count - 1))


def facets(ax: Any, count: int, size: tuple[float, float]) -> np.ndarray:
    """Panels of this size, with the same axes."""
    if ax is not None or count == 1:
        return panels(ax, count, size)
    import matplotlib.pyplot as plt

    inches = 1.4 * size[0], 0.6 + 0.8 * size[1] * math.ceil(count / 2)
    axes = _fill(plt.figure(figsize=inches, layout="constrained"), count)
    for other in axes[1:]:
        other.sharex(axes[0])
        other.sharey(axes[0])
    return axes


def whole(text: object, width: int = 28) -> str:
    """A label on as many lines as it needs."""
    return fill(short(text, 200), width)


def small_print(axes: np.ndarray, text: str, share: float = 1) -> None:
    """Above a lone panel, or above all of them."""
    figure = axes[0].figure
    if len(axes) == 1:
        width = 15 * share * axes[0].get_window_extent().width / figure.dpi
        note(axes[0], fill(text, max(int(width), 20)))
    elif figure.get_gid() == _OURS:
        style: dict[str, Any] = {"x": 0.01, "ha": "left", "fontsize": "small", "color": GREY}
        figure.suptitle(fill(text, int(14 * figure.get_figwidth())), **style, **LITERAL)


def short(text: object, most: int = 24) -> str:
    """A label of bounded length. Both ends are kept, since names often differ only at the end."""
    pieces = text if isinstance(text, tuple) else (text,)
    # A date as a label prints with the time of midnight.
    plain = printable("/".join(str(one).removesuffix(" 00:00:00") for one in pieces))
    tail = (most - 1) // 2
    return plain if len(plain) <= most else f"{plain[: most - 1 - tail]}…{plain[-tail:]}"


def name_axes(ax: Axes, x: str, y: str) -> None:
    ax.set_xlabel(short(x, 56), **LITERAL)
    ax.set_ylabel(short(y, 44), **LITERAL)


def note(ax: Axes, text: str) -> None:
    """Small print above the axes, which leaves the central title to the user."""
    ax.set_title(text, loc="left", fontsize="small", color=GREY, **LITERAL)


def name_levels(ax: Axes, labels: Sequence[object], start: int = 0) -> None:
    """Ticks for categories at start, start + 1, ..., turned and thinned until they fit."""
    room = ax.get_window_extent().width / ax.figure.dpi
    step = math.ceil(len(labels) / min(_MOST_TICKS, max(room * 7.5, 2)))
    texts = [short(label, 18) for label in labels[::step]]
    crowded = max(map(len, texts)) * len(texts) > 10 * room
    turned: dict[str, Any] = {"rotation": 90, "fontsize": "small"} if crowded else {}
    ax.set_xticks(range(start, start + len(labels), step), texts, **LITERAL, **turned)
    ax.set_xlim(start - 0.6, start + len(labels) - 0.4)


def runs_down(labels: Sequence[str]) -> bool:
    """Whether levels are too many or too long to be read whole along the foot."""
    longest = max(map(len, labels))
    return len(labels) > 24 or (longest > 5 and longest * len(labels) > 56) or longest > 18


def size_for(labels: Sequence[str], series: int, flip: bool) -> tuple[float, float]:
    """With room for every level."""
    if not flip:
        return max(SINGLE[0], min(0.07 * series * len(labels), 14)), SINGLE[1]
    lines = max(whole(one, _SIDE).count("\n") + 1 for one in labels)
    height = len(labels) * max(0.05 + 0.14 * lines, 0.09 * series)
    return 4.4 + 0.06 * min(max(map(len, labels)), _SIDE), min(max(1.6 + height, 3), 150)


def name_all_levels(ax: Axes, labels: Sequence[str], flip: bool) -> None:
    if not flip:
        name_levels(ax, labels)
        return
    texts = [whole(one, _SIDE) for one in labels]
    ax.set_yticks(range(len(labels)), texts, fontsize="small", **LITERAL)
    ax.set_ylim(len(labels) - 0.4, -0.6)


def rug(ax: Axes, values: np.ndarray) -> None:
    """Ticks along the foot, which show where the data are thin."""
    seen = np.unique(values)
    seen = seen[np.linspace(0, len(seen) - 1, min(len(seen), 300)).astype(int)]
    ax.vlines(seen, 0, 0.02, color=GREY, linewidth=0.5, transform=ax.get_xaxis_transform())


def legend(
    ax: Axes, entries: Mapping[str, Any], title: str | None = None, inside: bool = False
) -> None:
    """Below our own figure; or in the axes, if they are the user's or it is to be `inside`."""
    if not entries:
        return
    # Matplotlib drops a label that starts with an underscore, so the words go in afterwards.
    handles, blanks = list(entries.values()), ["label"] * len(entries)
    style: dict[str, Any] = {"fontsize": "small", "title_fontsize": "small", "title": title}
    figure = ax.figure
    if isinstance(figure, Figure) and figure.get_gid() == _OURS and not inside:
        fitting = int(
            figure.get_figwidth()
            // (0.55 + 0.065 * max(len(line) for one in entries for line in one.split("\n")))
        )
        style |= {"ncols": max(fitting, 1), "frameon": False, "columnspacing": 1.2}
        lines = sum(one.count("\n") + 1 for one in entries) / style["ncols"]
        figure.set_figheight(figure.get_figheight() + 0.25 * max(lines - 2, 0))
        box = figure.legend(handles, blanks, loc="outside lower center", **style)
    else:
        box = ax.legend(handles, blanks, loc="best", **style)
    for text, words in zip(box.get_texts(), entries, strict=True):
        text.set(text=words, **LITERAL)
    box.get_title().set(**LITERAL)
