"""The block call: a family's log-probability and derivatives for many rows at once.

A panel is one array with a column for each row of data. A driver fills in the counts, trials and
predictors, calls `evaluate`, and reads the results, which are laid out as `zeros.row` gives them.
The work is done by stages, which are called by address so that a driver is compiled only once.
The distance between a panel's lines is a constant, so the compiler sees that they cannot overlap.
"""

from collections.abc import Callable

import numpy as np
from numba import carray, types

from zibayes.families.base import SETTING, WORK_SIZE, Array
from zibayes.support.compiled import (
    Callback,
    borrowing,
    call_address,
    entry,
    floats_at,
    fused,
    inlined,
    inner,
)

BLOCK = 256
# Not a power of 2, at which the lines would compete for the same places in the processor's cache.
_WIDTH = BLOCK + 8

# The panel's lines. The first ten are the results.
Y, TRIALS, PREDICTORS = 10, 11, 12
ETA, ZETA, DELTA = range(PREDICTORS, PREDICTORS + 3)
# Room for the zero mechanism, and for the base.
FOR_ZEROS, FOR_BASE = 15, 22
# A memo that lasts as long as the panel, and whose first line starts as NaN.
MEMO = 34
PLAN = 40
# The row kernel's work area.
WORK = 41
_LINES = WORK + -(-WORK_SIZE // _WIDTH)

# The addresses of the stages for the whole family, its base and its zero link; then a `Code`.
Plan = tuple[int, int, int, int, int, int, int]
WHOLE, BASE, LINK, CODE = range(4)

_STAGE = types.void(types.int64, types.int64, types.int64)


@inlined
def panel_at(address: int) -> Array:
    return carray(floats_at(address), (_LINES, _WIDTH))


@inner
def new_panel(plan: Plan) -> Array:
    """One for each pass over the rows, and for each thread."""
    panel = np.empty((_LINES, _WIDTH))
    for place in range(len(plan)):
        panel[PLAN, place] = plan[place]
    for place in range(BLOCK):
        panel[MEMO, place] = np.nan
    work = floats_at(panel[WORK].ctypes.data)
    for place in range(WORK_SIZE):
        work[place] = np.nan
    work[SETTING] = plan[CODE + 3]
    return panel


@inlined
def evaluate(plan: Plan, panel: Array, count: int, order: int) -> None:
    """Results up to `order` for the first `count` columns. The inputs are kept."""
    call_address(plan[WHOLE], (np.int64(panel.ctypes.data), count, order))


@inlined
def run_stage(which: int, panel: Array, count: int, order: int) -> None:
    call_address(np.int64(panel[PLAN, which]), (np.int64(panel.ctypes.data), count, order))


def scalar_stage(function: Callable[[int, int, int], None]) -> Callback:
    """Compile `function(the panel's address, count, order)`."""
    return Callback(function, _STAGE)


def stage(function: Callable[[Array, int, int], None]) -> Callback:
    """Compile `function(panel, count, order)` once for each order, so that no loop tests it."""
    body = fused(function)

    def call(address: int, count: int, order: int) -> None:
        panel, count = panel_at(address), min(count, BLOCK)
        if order == 0:
            body(panel, count, 0)
        elif order == 1:
            body(panel, count, 1)
        else:
            body(panel, count, 2)

    # The linker tells functions apart by name.
    call.__module__, call.__qualname__ = function.__module__, f"{function.__qualname__}_stage"
    return scalar_stage(call)


@inlined
def put(
    panel: Array,
    i: int,
    order: int,
    value: float,
    by_eta: float,
    by_delta: float,
    by_eta_eta: float,
    by_eta_delta: float,
    by_delta_delta: float,
) -> None:
    """Hand back a base's log-probability and its derivatives, as `store` does for a row."""
    panel[0, i] = value
    if order > 0:
        panel[1, i], panel[3, i] = by_eta, by_delta
    if order > 1:
        panel[4, i], panel[6, i], panel[9, i] = by_eta_eta, by_eta_delta, by_delta_delta


@borrowing
def copy(source: Array, start: int, target: Array, place: int, count: int) -> None:
    """target[place:][:count] = source[start:][:count], without numba's checks for overlap."""
    reading = floats_at(np.int64(source.ctypes.data) + 8 * start)
    writing = floats_at(np.int64(target.ctypes.data) + 8 * place)
    for i in range(count):
        writing[i] = reading[i]


@entry
def block_derivatives(plan: Plan, y: Array, trials: Array, predictors: Array, out: Array) -> None:
    """Fill the 1, 4 or 10 lines of `out`, for each column of `predictors`. `y` repeats."""
    panel, order, case = new_panel(plan), (len(out) > 1) + (len(out) > 4), 0
    for low in range(0, predictors.shape[1], BLOCK):
        count, filled = min(BLOCK, predictors.shape[1] - low), 0
        while filled < count:
            run = min(count - filled, len(y) - case)
            copy(y, case, panel[Y], filled, run)
            copy(trials, case, panel[TRIALS], filled, run)
            filled, case = filled + run, 0 if case + run == len(y) else case + run
        for part in range(3):
            copy(predictors[part], low, panel[PREDICTORS + part], 0, count)
        evaluate(plan, panel, count, order)
        for place in range(len(out)):
            copy(panel[place], 0, out[place], low, count)
