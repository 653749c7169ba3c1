"""Censoring and truncation for a block of rows, on top of any family."""

import numpy as np

from zibayes.families.base import Array
from zibayes.families.tuned.intervals import KEPT_Y, LOWER, PIVOT, SETTING, UPPER, setting_of
from zibayes.families.tuned.panel import (
    BLOCK,
    PANEL_BYTES,
    PLAN,
    PREDICTORS,
    TRIALS,
    WIDTH,
    Plan,
    Y,
    copy,
    new_panel,
    panel_at,
    scalar_stage,
)
from zibayes.families.zeros import HESSIANS, result_count
from zibayes.support.compiled import call_address, entry, floats_at, inner


@inner
def _log_probabilities(address: int, count: int, order: int) -> None:
    """Of the intervals in the third panel, as a kernel's results."""
    room, width = panel_at(address + 2 * PANEL_BYTES), np.int64(panel_at(address)[PLAN, WIDTH])
    call_address(np.int64(setting_of(address)[SETTING.summing]), (address, count, order))
    for a in range(width if order > 1 else 0):
        for b in range(a, width):
            line, first, second = room[HESSIANS[width, a, b]], room[1 + a], room[1 + b]
            for i in range(count):
                line[i] -= first[i] * second[i]


@scalar_stage
def recorded(address: int, count: int, order: int) -> None:
    """A response of −k stands for the k-th interval."""
    panel, room, setting = (
        panel_at(address),
        panel_at(address + 2 * PANEL_BYTES),
        setting_of(address),
    )
    least, most = setting[SETTING.least_seen], setting[SETTING.most_seen]
    ends = floats_at(np.int64(setting[SETTING.intervals]))
    lines, censored = result_count(order, np.int64(panel[PLAN, WIDTH])), 0
    for i in range(count):
        y = room[KEPT_Y, i] = panel[Y, i]
        room[LOWER, i] = np.nan
        if y < 0:
            place = 2 * np.int64(-1 - y)
            room[LOWER, i], room[UPPER, i] = max(ends[place], least), min(ends[place + 1], most)
            panel[Y, i], censored = 0.0, censored + 1
    if censored < count:
        call_address(np.int64(setting[SETTING.stage]), (address, count, order))
    copy(room[KEPT_Y], 0, panel[Y], 0, count)
    if censored:
        _log_probabilities(address, count, order)
        for line in range(lines):
            own, summed = panel[line], room[line]
            for i in range(count):
                own[i] = summed[i] if room[KEPT_Y, i] < 0 else own[i]
    if least == 0 and most == np.inf:
        return
    for i in range(count):
        room[LOWER, i], room[UPPER, i] = least, most
    _log_probabilities(address, count, order)
    for line in range(lines):
        for i in range(count):
            panel[line, i] -= room[line, i]
    for i in range(count):
        for line in range(lines if 0 <= panel[Y, i] < least or panel[Y, i] > most else 0):
            panel[line, i] = 0.0 if line else -np.inf


@entry
def interval_sums(
    plan: Plan, ends: Array, trials: Array, predictors: Array, wanted: int, out: Array
) -> None:
    """`sum_intervals` for each column. The last line of `out` gets the pivots."""
    panel = new_panel(plan)
    address = np.int64(panel.ctypes.data)
    room = panel_at(address + 2 * PANEL_BYTES)
    for low in range(0, len(trials), BLOCK):
        count = min(BLOCK, len(trials) - low)
        copy(ends[0], low, room[LOWER], 0, count)
        copy(ends[1], low, room[UPPER], 0, count)
        copy(trials, low, panel[TRIALS], 0, count)
        for part in range(plan[WIDTH]):
            copy(predictors[part], low, panel[PREDICTORS + part], 0, count)
        call_address(np.int64(setting_of(address)[SETTING.summing]), (address, count, wanted))
        for line in range(len(out) - 1):
            copy(room[line], 0, out[line], low, count)
        copy(room[PIVOT], 0, out[-1], low, count)
    # The panel must outlive the uses of its bare address.
    panel[0, 0] = 0.0
