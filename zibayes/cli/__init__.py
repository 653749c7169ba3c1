"""The `zibayes` command. The numerical stack is imported only once a command runs."""

import atexit
import gc
import os
import sys

from zibayes.cli.doubts import telling_warnings
from zibayes.errors import InputError
from zibayes.text import printable


def _fail(message: str, status: int) -> None:
    print("\n".join(map(printable, message.splitlines())), file=sys.stderr)
    sys.exit(status)


def _collect_seldom() -> None:
    """Imports make many objects and little garbage, and searching them takes a quarter of a run."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


def main() -> None:
    _collect_seldom()
    from zibayes.cli.commands import app

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with telling_warnings():
            app(prog_name="zibayes")
    except InputError as error:
        _fail(f"Error: {error}", 2)
    except MemoryError:
        _fail("Error: out of memory. Use fewer rows, terms or draws.", 1)
    except KeyboardInterrupt:
        _fail("Interrupted.", 130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
