"""Compiled code on disk: a file for each function, argument types and processor.

numba's own cache does not notice that a callee has changed, trusts a damaged file, and shares an
index between processes without a lock. Here a file is named by a hash of all that went into it,
carries a checksum, and appears by one rename. Any failure means that the function is compiled.
"""

import hashlib
import inspect
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys
from platformdirs import user_cache_dir

_CHECKSUM_BYTES = 32
# numba's settings that change the code that it makes.
_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")


def cache_folder() -> Path:
    chosen = os.environ.get("ZIBAYES_CACHE")
    return Path(os.path.expanduser(chosen or user_cache_dir("zibayes"))) / "compiled"


def _code_objects(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_objects(constant)


def _described(value: Any, names: set[str], seen: dict[Any, int]) -> Any:
    """What compiled code sees of a value. `names` are the attributes that it may read."""
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, tuple):
        return [_described(one, names, seen) for one in value]
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    if isinstance(value, CodeType):
        return value.co_name
    if isinstance(value, type):
        return value.__module__, value.__qualname__, getattr(value, "_fields", None)
    if isinstance(value, ModuleType):
        if not value.__name__.startswith("zibayes") or value in seen:
            return value.__name__
        seen[value] = len(seen)
        read = [
            _described(vars(value)[name], names, seen) for name in sorted(names & {*dir(value)})
        ]
        del seen[value]
        return read
    # A dispatcher, an intrinsic, or a plain function.
    function = getattr(value, "py_func", None) or getattr(value, "_defn", None) or value
    if not inspect.isfunction(function):
        return repr(value)
    if function.__module__.partition(".")[0] in ("numba", "numpy", "llvmlite"):
        return function.__qualname__
    return _ordered(getattr(value, "targetoptions", {})), _source(function, seen)


def _ordered(options: dict[str, Any]) -> list[Any]:
    return [(key, sorted(one) if isinstance(one, set) else one) for key, one in options.items()]


def _source(function: Any, seen: dict[Any, int]) -> Any:
    """A function's instructions and all that they refer to, but not its place in a file."""
    if function in seen:
        return seen[function]
    seen[function] = len(seen)
    codes = list(_code_objects(function.__code__))
    names = {name for code in codes for name in code.co_names}
    values = (
        tuple((code.co_code, code.co_names, code.co_varnames, code.co_consts) for code in codes),
        tuple(function.__globals__.get(name) for name in sorted(names)),
        tuple(cell.cell_contents for cell in function.__closure__ or ()),
        function.__defaults__,
    )
    return function.__module__, function.__qualname__, _described(values, names, seen)


@cache
def _versions() -> str:
    settings = [str(getattr(numba.config, name, None)) for name in _SETTINGS]
    return repr((sys.version, numba.__version__, llvmlite.__version__, np.__version__, settings))


class CompileCache(caching.NullCache):
    """Takes the place of numba's cache in a dispatcher or a C function."""

    def __init__(self, function: Callable, options: dict[str, Any]) -> None:
        self._function, self._options = function, _ordered(options)

    def _path(self, signature: Any, context: Any) -> Path:
        processor = context.codegen().magic_tuple()
        key = (_source(self._function, {}), self._options, str(signature), processor, _versions())
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:32]
        return cache_folder() / f"{self._function.__name__}-{digest}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            stored = self._path(sig, target_context).read_bytes()
        except OSError:
            return None
        checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() != checksum:
            return None
        # Finished code needs numba's runtime, but not its compiler, which is slow to set up.
        rtsys.initialize(target_context)
        try:
            pieces = pickle.loads(payload)
        except (ImportError, AttributeError):
            return None
        return compiler.CompileResult._rebuild(target_context, *pieces)

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:
            return
        path, payload = self._path(sig, cres.target_context), serialize.dumps(cres._reduce())
        unfinished = path.with_suffix(f".{uuid.uuid4().hex}")
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                unfinished.write_bytes(hashlib.sha256(payload).digest() + payload)
                unfinished.replace(path)
            finally:
                unfinished.unlink(missing_ok=True)
