"""The `zibayes` command. The numerical stack is imported only once a command runs."""

import atexit
import gc
import sys

from zibayes.cli.endings import INTERRUPTED, guarded_streams, quiet_interrupts


def _collect_seldom() -> None:
    """Imports make many objects and little garbage, and searching them takes a quarter of a run."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


def _run() -> None:
    from zibayes.cli.commands import app
    from zibayes.cli.doubts import telling_warnings
    from zibayes.support.errors import InputError

    try:
        with telling_warnings():
            app(prog_name="zibayes")
    except InputError as error:
        _fail(f"Error: {error}", 2)
    except MemoryError:
        _fail("Error: out of memory. Use fewer rows, terms or draws.", 1)
    except KeyboardInterrupt:
        _fail("Interrupted.", INTERRUPTED)


def _fail(message: str, status: int) -> None:
    print(message, file=sys.stderr)
    sys.exit(status)


def main() -> None:
    _collect_seldom()
    with quiet_interrupts(), guarded_streams():
        _run()
