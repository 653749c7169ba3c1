"""A finding, and the numbers and names in its sentences."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import pandas as pd

from zibayes.plots.canvas import short
from zibayes.support.errors import listing


@dataclass(frozen=True)
class Finding:
    """`tone` is "good", "doubt", "bad" or "plain". `points` are a list, and `notes` are caveats."""

    question: str
    answer: str
    tone: str = "plain"
    text: str = ""
    points: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    command: str = ""


def figure(value: float) -> str:
    """Three significant digits."""
    if not math.isfinite(value):
        return "undefined" if math.isnan(value) else "infinity" if value > 0 else "minus infinity"
    if value == 0:
        return "0"
    return (f"{value:,.0f}" if 99.95 <= abs(value) < 1e9 else f"{value:#.3g}").replace("-", "−")


def ratio(value: float) -> str:
    """With enough digits to tell it from 1."""
    gap = abs(value - 1)
    if not 0 < gap < 0.1:
        return figure(value)
    return f"{value:.{min(1 - math.floor(math.log10(gap)), 12)}f}"


def interval(row: pd.Series, word: Callable[[float], str] = figure) -> str:
    """An estimate at a limit has an interval on one side only."""
    estimate, lower, upper = row["estimate"], row["lower"], row["upper"]
    if math.isnan(estimate):
        return "undefined"
    if math.isnan(lower) or math.isnan(upper):
        ends = "no interval"
    elif upper == math.inf:
        ends = f"at least {word(lower)}" if lower > 0 else "the data set no bound"
    elif estimate == lower == 0 < upper:
        ends = f"at most {word(upper)}"
    else:
        ends = f"{word(lower)} to {word(upper)}"
    return f"{word(estimate)} ({ends})"


def p_value(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.2g}"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def names(items: Iterable[object], most: int = 8) -> str:
    texts = [short(item, 60) for item in items]
    if 1 < len(texts) <= most:
        return f"{', '.join(texts[:-1])} and {texts[-1]}"
    return listing(texts, most)
