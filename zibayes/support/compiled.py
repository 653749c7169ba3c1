"""How numerical code is compiled by numba."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import event
from numba.core.ccallback import CFunc
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.extending import intrinsic

from zibayes.support.compile_cache import CompileCache

_OPTIONS = {"error_model": "numpy"}


def flat(values: np.ndarray) -> np.ndarray:
    """Values as the one kind of vector that compiled code takes."""
    values = np.ascontiguousarray(values, np.float64).reshape(-1)
    return values if values.flags.writeable else values.copy()


def _cached(function: Callable, **more: Any) -> Any:
    options = {"nogil": True, "no_cfunc_wrapper": True, **_OPTIONS, **more}
    dispatcher = numba.njit(**options)(function)
    dispatcher._cache = CompileCache(function, options)
    return dispatcher


def entry(function: Callable) -> Any:
    """Compile a function that Python calls. Pass it writable C-ordered arrays only."""
    return _cached(function)


class _ForLinking(JITCodeLibrary):
    """Code that is only ever linked into a caller, and is optimised and made machine code there."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _CalleeCompiler(Compiler):
    def compile_extra(self, func: Callable) -> Any:
        self.state.flags.no_compile = True
        self.state.library = _ForLinking(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)


class _Callee(CPUDispatcher):
    """A function that is compiled as a part of its callers.

    An ordinary numba function is optimised and made machine code again at each depth of calls,
    and for each constant that it is given. Leaving that out halves the first run's wait.
    """

    def add_overload(self, cres: Any) -> None:
        self.overloads[tuple(cres.signature.args)] = cres = cres._replace(entry_point=object())
        self.targetctx.insert_user_function(cres.entry_point, cres.fndesc, [cres.library])

    def get_call_template(self, args: Any, kws: Any) -> Any:
        plain = {name: types.unliteral(kind) for name, kind in kws.items()}
        return super().get_call_template(tuple(map(types.unliteral, args)), plain)

    @cached_property
    def _for_python(self) -> Any:
        return _cached(self.py_func, fastmath=self.targetoptions["fastmath"])

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._for_python(*arguments, **keywords)


def _callee(
    function: Callable, inline: bool, fastmath: set[str] | bool = False, owns: bool = True
) -> Any:
    # An option that is left out would be inherited from whichever caller is compiled first.
    options = {"forceinline": inline, "fastmath": fastmath, "nopython": True, **_OPTIONS}
    options["_nrt"] = owns
    wrappers = {"no_cfunc_wrapper": True, "no_cpython_wrapper": True}
    return _Callee(function, targetoptions=options | wrappers, pipeline_class=_CalleeCompiler)


def inner(function: Callable) -> Any:
    """Compile a function for compiled code to call; it is cached as part of its callers."""
    return _callee(function, inline=False)


def borrowing(function: Callable) -> Any:
    """As `inner`, for a function that makes no array, and gets none from those that it calls.

    It counts no references, which for a small group of rows would take longer than the sums.
    """
    return _callee(function, inline=False, owns=False)


def inlined(function: Callable) -> Any:
    """As `inner`, for a small function in a hot loop."""
    return _callee(function, inline=True)


def fused(function: Callable) -> Any:
    """As `inlined`, with leave to multiply and add in one instruction."""
    return _callee(function, inline=True, fastmath={"contract"})


def vectorised(function: Callable) -> Any:
    """As `borrowing`, with leave to reorder sums so that they use vector instructions."""
    return _callee(function, inline=False, fastmath={"reassoc", "contract"}, owns=False)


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


@intrinsic
def call_address(typing_context: Any, address: Any, integers: Any) -> Any:
    """Call a C function whose arguments are a tuple of integers or addresses."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = [builder.extract_value(arguments[1], place) for place in range(len(integers))]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), values)
        return context.get_dummy_value()

    return types.void(types.int64, types.UniTuple(types.int64, len(integers))), generate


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
