"""The block call: a family's log-probability and derivatives for many rows at once.

A panel is one array with a column for each row of data. A driver fills in the counts, trials and
predictors, calls `evaluate`, and reads the results, which are laid out as `zeros.row` gives them.
The work is done by stages, which are called by address so that a driver is compiled only once.
The distance between a panel's lines is a constant, so the compiler sees that they cannot overlap.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import carray, types

from zibayes.families.base import SETTING, WORK_SIZE, Array
from zibayes.families.zeros import HESSIANS, MOST_PREDICTORS, MOST_RESULTS, result_count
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

# The panel's lines. The first are the results.
Y, TRIALS, PREDICTORS = range(MOST_RESULTS, MOST_RESULTS + 3)
ETA, ZETA, DELTA, SCALARS = range(PREDICTORS, PREDICTORS + 4)
# Room for the zero mechanism, and for the base.
FOR_ZEROS = PREDICTORS + MOST_PREDICTORS
FOR_BASE = FOR_ZEROS + 7
# A memo that lasts as long as the panel, and whose first line starts as NaN.
MEMO = FOR_BASE + 12
PLAN = MEMO + 6
# The row kernel's work area.
WORK = PLAN + 1
LINES = WORK + -(-WORK_SIZE // _WIDTH)
# For sums over intervals, a second panel follows the first, and a third is room for their work.
PANEL_BYTES = 8 * LINES * _WIDTH

# The addresses of the stages for the whole family, its base and its zero link; a `Code`; the
# number of predictors; and the address of what `intervals` needs to know, or 0.
Plan = tuple[int, int, int, int, int, int, int, int, int]
WHOLE, BASE, LINK, CODE = range(4)
WIDTH, RECORDING = 7, 8

_STAGE = types.void(types.int64, types.int64, types.int64)


@inlined
def panel_at(address: int) -> Array:
    return carray(floats_at(address), (LINES, _WIDTH))


@inlined
def plan_at(numbers: Any) -> Plan:
    first = numbers[0], numbers[1], numbers[2], numbers[3], numbers[4]
    return (*first, numbers[5], numbers[6], numbers[7], numbers[8])


@inlined
def hessian_place(plan: Plan, first: int, second: int) -> int:
    return HESSIANS[plan[WIDTH], first, second]


@inner
def new_panel(plan: Plan) -> Array:
    """One for each pass over the rows, and for each thread."""
    panel = np.empty((3 * LINES if plan[RECORDING] else LINES, _WIDTH))
    for first in range(0, min(len(panel), 2 * LINES), LINES):
        for place in range(len(plan)):
            panel[first + PLAN, place] = plan[place]
        for place in range(BLOCK):
            panel[first + MEMO, place] = np.nan
        work = floats_at(panel[first + WORK].ctypes.data)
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
    """Fill `out` with the results that it has room for, for each column of `predictors`.

    `y` and `trials` repeat.
    """
    order = (len(out) > 1) + (len(out) > result_count(1, plan[WIDTH]))
    panel, case = new_panel(plan), 0
    for low in range(0, predictors.shape[1], BLOCK):
        count, filled = min(BLOCK, predictors.shape[1] - low), 0
        while filled < count:
            run = min(count - filled, len(y) - case)
            copy(y, case, panel[Y], filled, run)
            copy(trials, case, panel[TRIALS], filled, run)
            filled, case = filled + run, 0 if case + run == len(y) else case + run
        for part in range(plan[WIDTH]):
            copy(predictors[part], low, panel[PREDICTORS + part], 0, count)
        evaluate(plan, panel, count, order)
        for place in range(len(out)):
            copy(panel[place], 0, out[place], low, count)
