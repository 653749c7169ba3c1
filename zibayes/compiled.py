"""How numerical code is compiled by numba."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numba
from numba import types
from numba.core import event
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from zibayes.compile_cache import CompileCache

_OPTIONS = {"error_model": "numpy"}


def entry(function: Callable) -> Any:
    """Compile a function that Python calls. Pass it writable C-ordered arrays only."""
    options = {"nogil": True, "no_cfunc_wrapper": True, **_OPTIONS}
    dispatcher = numba.njit(**options)(function)
    dispatcher._cache = CompileCache(function, options)
    return dispatcher


def inner(function: Callable) -> Any:
    """Compile a function that only compiled code calls; it is cached as part of its callers."""
    return numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(function)


def inlined(function: Callable) -> Any:
    """As `inner`, for a small function in a hot loop."""
    return numba.njit(no_cfunc_wrapper=True, forceinline=True, **_OPTIONS)(function)


def vectorised(function: Callable) -> Any:
    """As `inner`, with leave to reorder sums so that they use vector instructions."""
    fast = {"reassoc", "contract"}
    return numba.njit(no_cfunc_wrapper=True, fastmath=fast, **_OPTIONS)(function)


class Callback:
    """A function with C's calling convention, compiled when its address is first needed.

    Code that calls it by address is compiled and cached once, whichever function it is given.
    """

    def __init__(self, function: Callable, signature: Any) -> None:
        self._function, self._signature = function, signature

    @cached_property
    def _compiled(self) -> Any:
        signature = self._signature.args, self._signature.return_type
        compiled = CFunc(self._function, signature, locals={}, options=dict(_OPTIONS))
        compiled._cache = CompileCache(self._function, _OPTIONS)
        compiled.compile()
        return compiled

    @property
    def address(self) -> int:
        return int(self._compiled.address)


def _pointer_to(element: Any) -> Any:
    pointer = types.CPointer(element)

    @intrinsic
    def convert(typing_context: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(pointer))

        return pointer(types.int64), generate

    return convert


floats_at = _pointer_to(types.float64)
integers_at = _pointer_to(types.int64)


class _CompilationNotice(event.Listener):
    shown = False

    def on_start(self, started: Any) -> None:
        if not _CompilationNotice.shown:
            _CompilationNotice.shown = True
            print("Compiling for this machine. Later runs skip this step.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        """Nothing to add."""


@contextmanager
def announce_compilation(wanted: bool) -> Iterator[None]:
    """Explain the wait, once, if anything inside has to be compiled."""
    if not wanted:
        yield
        return
    with event.install_listener("numba:compile", _CompilationNotice()):
        yield
