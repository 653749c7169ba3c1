"""A progress bar for terminals and notebooks. It appears only once a job proves slow."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from html import escape
from threading import Lock

_QUIET_SECONDS = 0.7


def in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def watched() -> bool:
    return in_notebook() or (sys.stderr is not None and sys.stderr.isatty())


def wanted(progress: bool | None) -> bool:
    """None means: when a person is watching."""
    return watched() if progress is None else bool(progress)


@contextmanager
def _rich_bar(title: str, total: int, done: int) -> Iterator[Callable[[int], None]]:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    text, bar, _, time_left = Progress.get_default_columns()
    # A pipe cannot redraw, so it gets the finished bar alone, as one line.
    with Progress(
        *(text, bar, MofNCompleteColumn(), time_left),
        console=Console(stderr=True),
        transient=watched(),
        redirect_stdout=False,
        redirect_stderr=False,
        refresh_per_second=5,
    ) as shown:
        yield partial(shown.advance, shown.add_task(title, total=total, completed=done))


@contextmanager
def _notebook_bar(title: str, total: int, done: int) -> Iterator[Callable[[int], None]]:
    """Rich would need ipywidgets here."""
    from IPython.display import display

    handle, drawn = display({"text/plain": title}, raw=True, display_id=True), 0.0

    def advance(count: int) -> None:
        nonlocal done, drawn
        done += count
        if time.monotonic() - drawn > 0.2:
            bar = f'{escape(title)} <progress max="{total}" value="{done}"></progress>'
            handle.update({"text/plain": f"{title} {done}/{total}", "text/html": bar}, raw=True)
            drawn = time.monotonic()

    try:
        yield advance
    finally:
        handle.update({"text/plain": ""}, raw=True)


@contextmanager
def progress_bar(title: str, total: int, progress: bool | None) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with each amount of work done."""
    started, done, show = time.monotonic(), 0, wanted(progress)
    shown: Callable[[int], None] | None = None
    # Threads report too, and each would open a bar of its own.
    lock = Lock()

    def advance(count: int) -> None:
        nonlocal done, shown
        with lock:
            done += count
            if shown is not None:
                shown(count)
            elif show and time.monotonic() - started > _QUIET_SECONDS:
                bar = _notebook_bar if in_notebook() else _rich_bar
                shown = stack.enter_context(bar(title, total, done))

    with ExitStack() as stack:
        yield advance
