"""How a command ends when it is interrupted, or when nobody takes its output."""

import errno
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

INTERRUPTED = 130
_SHOW_CURSOR = b"\x1b[?25h\n"


def _interrupt(number: int, frame: object) -> None:
    """Ends the process here: an exception could be garbled or lost inside a library's C code."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        # Either module may be absent or half imported, and then has nothing to undo.
        with suppress(KeyError, AttributeError):
            sys.modules["zibayes.support.outputs"].discard_unfinished()
        with suppress(KeyError, AttributeError):
            for worker in sys.modules["multiprocessing"].active_children():
                worker.terminate()
        os.write(2, _SHOW_CURSOR * os.isatty(2) + b"Interrupted.\n")
    finally:
        os._exit(INTERRUPTED)


@contextmanager
def quiet_interrupts() -> Iterator[None]:
    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, _interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


class Guarded:
    """A stream that keeps its first failure and discards the rest, so that files are still made."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @contextmanager
    def _catching(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or error
            with open(os.devnull, "wb") as nowhere, suppress(OSError):
                os.dup2(nowhere.fileno(), self._stream.fileno())

    def write(self, text: str) -> int:
        with self._catching():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._catching():
            self._stream.flush()


@contextmanager
def guarded_streams() -> Iterator[None]:
    """A reader that has seen enough is no fault. Output that is lost in any other way is."""
    usual = sys.stdout, sys.stderr
    with open(os.devnull, "w", encoding="utf-8") as nowhere:
        for stream in usual:
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="backslashreplace")
        out, err = (Guarded(stream or nowhere) for stream in usual)
        sys.stdout, sys.stderr = out, err
        try:
            yield
        finally:
            out.flush()
            sys.stdout, sys.stderr = usual
            if out.failure is not None and out.failure.errno != errno.EPIPE:
                err.write(
                    f"Error: Cannot write to standard output: {out.failure.strerror}. What it "
                    "holds is incomplete.\n"
                )
                sys.exit(1)
