"""Warnings for a terminal: each is told once, and none is lost."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from zibayes.support.errors import FitWarning
from zibayes.support.text import paragraph, printable

_told: set[str] = set()


def mark_told(messages: Iterable[str]) -> None:
    """For warnings that a command prints in a place of its own."""
    _told.update(map(printable, messages))


@contextmanager
def telling_warnings() -> Iterator[None]:
    """Holds every FitWarning back, and at the end prints those that were not told."""
    held: dict[str, None] = {}
    usual = warnings.showwarning

    def hold(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, FitWarning):
            held.update(dict.fromkeys(str(message).splitlines()))
        else:
            usual(message, category, *place, **more)

    _told.clear()
    with warnings.catch_warnings():
        warnings.simplefilter("always", FitWarning)
        warnings.showwarning = hold
        try:
            yield
        finally:
            for line in (one for one in held if one not in _told):
                print(paragraph(line, "Warning: "), file=sys.stderr)
