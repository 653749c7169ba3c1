"""cut(): a number put into classes, with R's labels and defaults."""

from itertools import pairwise
from typing import Any

import numpy as np

from zibayes.data.formulas.bases import State
from zibayes.data.formulas.categories import Categories
from zibayes.data.formulas.table import Table
from zibayes.support.errors import InputError

_MOST_CLASSES = 1_000


def _breaks(label: str, given: Any, x: np.ndarray) -> np.ndarray:
    if type(given) is int and 2 <= given <= _MOST_CLASSES and np.ptp(x) > 0:
        breaks = np.linspace(x.min(), x.max(), given + 1)
        breaks[[0, -1]] += np.ptp(x) * np.array([-0.001, 0.001])
        return breaks
    numbers = isinstance(given, list) and all(type(one) in (int, float) for one in given)
    if not numbers or not 2 < len({*given}) == len(given):
        raise InputError(
            f"{label} needs three or more different breaks, as in cut(age, c(0, 18, 65, Inf)), or "
            "a number of classes from 2 up."
        )
    return np.sort(np.array(given, dtype=float))


def learn_classes(label: str, x: np.ndarray, settings: dict[str, Any]) -> State:
    """The breaks are kept as text, since JSON has no infinity."""
    breaks = _breaks(label, settings.get("breaks"), x)
    right, lowest = bool(settings.get("right", True)), bool(settings.get("include.lowest"))
    written = (
        [format(one, f".{digits}g").replace("inf", "Inf") for one in breaks]
        for digits in range(6 if isinstance(settings["breaks"], list) else 3, 18)
    )
    ends = next(one for one in written if len({*one}) == len(one))
    labels = [f"{'(' if right else '['}{a},{b}{']' if right else ')'}" for a, b in pairwise(ends)]
    if lowest:
        closed = 0 if right else -1
        labels[closed] = f"[{labels[closed][1:-1]}]"
    labels = settings.get("labels", labels)
    if not isinstance(labels, list) or not len({*labels}) == len(labels) == len(breaks) - 1:
        raise InputError(f"{label} needs {len(breaks) - 1} different labels, one for each class.")
    return {
        "breaks": [*map(repr, breaks.tolist())],
        "right": right,
        "lowest": lowest,
        "labels": labels,
    }


def in_classes(label: str, x: np.ndarray, state: State, table: Table) -> Categories:
    breaks, right = np.array(state["breaks"], dtype=float), state["right"]
    codes = np.searchsorted(breaks, x, "left" if right else "right") - 1
    if state["lowest"]:
        codes[x == breaks[0 if right else -1]] = 0 if right else len(breaks) - 2
    if (outside := (codes < 0) | (codes > len(breaks) - 2)).any():
        raise InputError(
            f"{label} has no class for some rows: {table.first_fault(outside, x)}. Widen the "
            "breaks, with -Inf or Inf if need be, or write include.lowest=True."
        )
    return Categories(codes, state["labels"])
