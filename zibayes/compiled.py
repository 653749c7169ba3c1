"""How numerical code is compiled by numba and cached on disk.

numba does not notice that a callee in another file has changed, and writes beside the source. So
each module gets a cache folder of the user's, named by a hash of all the source that it can call.
"""

import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numba
from numba import types
from numba.core import event
from numba.extending import intrinsic
from platformdirs import user_cache_dir

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(r"^from (zibayes[\w.]*) import", re.MULTILINE)
_COMPILES = re.compile(r"zibayes\.compiled|@row_kernel|import numba")
_OPTIONS = {"error_model": "numpy"}


@cache
def _source_hash(module: str) -> str:
    path = _PACKAGE.parent.joinpath(*module.split(".")).with_suffix(".py")
    text = path.read_text(encoding="utf-8") if path.is_file() else ""
    if not _COMPILES.search(text):
        return ""
    callees = "".join(_source_hash(name) for name in _IMPORT.findall(text))
    return hashlib.sha256((text + callees).encode()).hexdigest()[:16]


@cache
def _cache_root() -> Path:
    root = Path(os.environ.get("ZIBAYES_CACHE") or user_cache_dir("zibayes")) / "compiled"
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:
        return Path(tempfile.mkdtemp(prefix="zibayes-"))
    return root


@contextmanager
def _cache_folder(function: Callable) -> Iterator[None]:
    before, module = numba.config.CACHE_DIR, function.__module__
    numba.config.CACHE_DIR = str(_cache_root() / f"{module}-{_source_hash(module)}")
    try:
        yield
    finally:
        numba.config.CACHE_DIR = before


def entry(function: Callable) -> Any:
    """Compile a function that Python calls. Pass it writable C-ordered arrays only."""
    with _cache_folder(function):
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)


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
        with _cache_folder(self._function):
            return numba.cfunc(self._signature, cache=True, **_OPTIONS)(self._function)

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
