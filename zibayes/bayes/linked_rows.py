"""The row kernel for the code that PyTensor compiles with numba.

That code finds the kernel by a symbol, which each process defines anew. So it holds no address
and can be cached, and a sampler's threads never wait for Python.
"""

import hashlib
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import carray, types
from numba.extending import intrinsic

from zibayes.bayes.inputs import address
from zibayes.families import family_of
from zibayes.families.tuned.panel import WIDTH, block_derivatives, plan_at
from zibayes.families.zeros import result_count
from zibayes.support.compiled import Callback, call_address, floats_at, integers_at

Array = np.ndarray

# Change it with `evaluate` below, of which PyTensor keeps compiled copies under this name.
_REVISION = 2


def _rows(table: int, count: int, lines: int, y: int, trials: int, given: int, out: int) -> None:
    plan = plan_at(integers_at(table + 8))
    block_derivatives(
        plan,
        carray(floats_at(y), count),
        carray(floats_at(trials), count),
        carray(floats_at(given), (plan[WIDTH], count)),
        carray(floats_at(out), (lines, count)),
    )


_ROWS = Callback(_rows, types.void(*[types.int64] * 7))


@cache
def _table(key: tuple) -> tuple[str, Array]:
    """A symbol, and what it stands for: the kernel's address and then the family's plan."""
    symbol = f"zibayes_{_REVISION}_{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}"
    table = np.array([_ROWS.address, *family_of(key).plan], dtype=np.int64)
    binding.add_symbol(symbol, table.ctypes.data)
    return symbol, table


def linked_rows(key: tuple, order: int) -> tuple[Callable, str]:
    """What `RowOp.perform` does, as a numba function; and a key for PyTensor's cache."""
    symbol = _table(key)[0]
    width = family_of(key).width
    lines = result_count.py_func(order, width)

    @intrinsic
    def table_address(typing_context: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            word = ir.IntType(64)
            module = builder.module
            found = module.globals.get(symbol) or ir.GlobalVariable(module, word, symbol)
            return builder.ptrtoint(found, word)

        return types.int64(), generate

    @numba.njit(no_cfunc_wrapper=True)
    def evaluate(y: Array, trials: Array, predictors: Array) -> tuple[Array, Array]:
        count = len(y)
        if len(trials) != count or predictors.shape != (width, count):
            raise ValueError("The counts and the predictors differ in length.")
        # The inputs go below the results, so that they live until the kernel has returned.
        out = np.empty((lines + 2 + width, count))
        for i in range(count):
            out[lines, i] = y[i]
            out[lines + 1, i] = trials[i]
            for part in range(width):
                out[lines + 2 + part, i] = predictors[part, i]
        table = table_address()  # type: ignore[call-arg]
        given = (address(out[lines]), address(out[lines + 1]), address(out[lines + 2]))
        call_address(integers_at(table)[0], (table, count, np.int64(lines), *given, address(out)))
        return out[0], out[1:lines]

    return evaluate, f"{symbol}_{order}"
