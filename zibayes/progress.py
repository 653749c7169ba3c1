"""A progress bar for terminals and notebooks. It appears only once a job proves slow."""

import html
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_QUIET_SECONDS = 0.7
_REDRAW_SECONDS = 0.2
_BAR_WIDTH = 30


def in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def wanted(progress: bool | None) -> bool:
    """None means: when a person is watching."""
    if progress is None:
        return in_notebook() or (sys.stderr is not None and sys.stderr.isatty())
    return bool(progress)


class _Bar:
    def __init__(self, title: str, total: int) -> None:
        self.title, self.total, self.done = title, total, 0
        self.started = self.drawn = time.monotonic()
        self.shown: Any = None

    def advance(self, count: int = 1) -> None:
        self.done += count
        now = time.monotonic()
        if now - self.started > _QUIET_SECONDS and now - self.drawn > _REDRAW_SECONDS:
            left = (now - self.started) * (self.total / max(self.done, 1) - 1)
            self._draw(f"{self.done:,}/{self.total:,}, {left:.0f} s left")
            self.drawn = now

    def _draw(self, status: str) -> None:
        if in_notebook():
            from IPython.display import HTML, display

            bar = f'<progress max="{self.total}" value="{self.done}"></progress>'
            content = HTML(f"{html.escape(self.title)} {bar} {status}")
            self.shown = self.shown or display(content, display_id=True)
            self.shown.update(content)
            return
        bar = "#" * (_BAR_WIDTH * self.done // self.total)
        line = f"{self.title} [{bar:<{_BAR_WIDTH}}] {status}"
        print(f"\r{line:<79}", end="", file=sys.stderr, flush=True)
        self.shown = True

    def close(self) -> None:
        if self.shown is True:
            print(f"\r{'':<79}\r", end="", file=sys.stderr, flush=True)
        elif self.shown is not None:
            from IPython.display import HTML

            self.shown.update(HTML(""))


@contextmanager
def progress_bar(title: str, total: int, progress: bool | None) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with each amount of work done."""
    bar = _Bar(title, total)
    try:
        yield bar.advance if wanted(progress) else lambda count: None
    finally:
        bar.close()
