"""One group's integrand, and its mode.

With standard normal u, a row's predictor gains m_k u_k in the part of effect column k. A group's
log integrand is f(u) = Σ w l − |u|²/2, with mode û and curvature H.
"""

from typing import NamedTuple

import numpy as np

from zibayes.families.tuned.panel import (
    BLOCK,
    DELTA,
    ETA,
    TRIALS,
    ZETA,
    Plan,
    Y,
    copy,
    evaluate,
    new_panel,
)
from zibayes.families.zeros import HESSIAN
from zibayes.likelihood.algebra import cholesky, solve
from zibayes.support.compiled import borrowing, inner

Array = np.ndarray
# y, trials, weights, predictors without effects, m, and the part of each effect column.
Data = tuple[Array, Array, Array, Array, Array, Array]


class Room(NamedTuple):
    """Work areas. A point is a u followed by shifts of the count and the zero predictor.

    `results` are the kernel's, for one point after another; `peak` keeps those at the mode.
    """

    plan: Plan
    panel: Array
    points: Array
    results: Array
    peak: Array
    curvature: Array
    lower: Array
    slope: Array
    step: Array


@inner
def new_room(plan: Plan, starts: Array, width: int) -> Room:
    longest = BLOCK
    for g in range(len(starts) - 1):
        longest = max(longest, starts[g + 1] - starts[g])
    return Room(
        plan,
        new_panel(plan),
        np.zeros((2 * longest, width + 2)),
        np.zeros((10, 2 * longest)),
        np.zeros((13, longest)),
        np.zeros((width, width)),
        np.zeros((width, width)),
        np.zeros(width),
        np.zeros(width),
    )


@borrowing
def at_points(room: Room, data: Data, low: int, high: int, count: int, order: int) -> None:
    """Evaluate the rows low:high at each of the first `count` points."""
    y, trials, _, predictors, m, parts = data
    panel, points, width, total = room.panel, room.points, len(parts), count * (high - low)
    point, r = 0, low
    for done in range(0, total, BLOCK):
        size = min(BLOCK, total - done)
        for i in range(size):
            eta = predictors[0, r] + points[point, width]
            zeta = predictors[1, r] + points[point, width + 1]
            for k in range(width):
                move = m[k, r] * points[point, k]
                eta, zeta = (eta, zeta + move) if parts[k] else (eta + move, zeta)
            panel[Y, i], panel[TRIALS, i] = y[r], trials[r]
            panel[ETA, i], panel[ZETA, i], panel[DELTA, i] = eta, zeta, predictors[2, r]
            point, r = (point + 1, low) if r + 1 == high else (point, r + 1)
        # Filled up to whole vectors, since the rows that are left over would go one at a time.
        filled = (size + 3) & ~3
        for i in range(size, filled):
            for line in range(Y, DELTA + 1):
                panel[line, i] = panel[line, size - 1]
        evaluate(room.plan, panel, filled, order)
        for place in range((1, 4, 10)[order]):
            for i in range(size):
                room.results[place, done + i] = panel[place, i]


@borrowing
def _integrand(room: Room, data: Data, low: int, high: int, u: Array) -> float:
    """f(u), with its gradient and H left in the room."""
    _, _, weights, _, m, parts = data
    value, width, results = 0.0, len(u), room.results
    for k in range(width):
        room.points[0, k] = u[k]
    at_points(room, data, low, high, 1, 2)
    for r in range(low, high):
        value += weights[r] * results[0, r - low] if weights[r] else 0.0
    for k in range(width):
        value -= u[k] * u[k] / 2
        slope = -u[k]
        for r in range(low, high):
            slope += weights[r] * m[k, r] * results[1 + parts[k], r - low] if weights[r] else 0.0
        room.slope[k] = slope
        for j in range(k + 1):
            bend, place = 1.0 if j == k else 0.0, HESSIAN[parts[k], parts[j]]
            for r in range(low, high):
                if weights[r]:
                    bend -= weights[r] * m[k, r] * m[j, r] * results[place, r - low]
            room.curvature[k, j] = bend
    return value


@borrowing
def find_mode(room: Room, data: Data, low: int, high: int, u: Array) -> float:
    """Climb from u; f at the mode, whose results go to `peak` and H's factor to `lower`."""
    width, m, step = len(u), data[4], room.step
    value, last_gain = _integrand(room, data, low, high, u), np.inf
    for iteration in range(200):
        ridge = 0.0
        while not cholesky(room.curvature, ridge, room.lower):
            ridge = 4 * ridge + 0.25
            if ridge > 1e200:
                return np.nan
        solve(room.lower, room.slope, step)
        gain = reach = 0.0
        for k in range(width):
            gain += step[k] * room.slope[k]
            for r in range(low, high):
                reach = max(reach, abs(step[k] * m[k, r]))
        if gain < 1e-21 or last_gain < 1e-11:
            break
        last_gain, size, before = gain, min(1.0, 3 * 1.5**iteration / reach), value
        for k in range(width):
            u[k] += size * step[k]
        for _ in range(50):
            value = _integrand(room, data, low, high, u)
            if value >= before or (gain < 1e-5 and value > before - 1e-3):
                break
            size /= 2
            for k in range(width):
                u[k] -= size * step[k]
    for place in range(10):
        copy(room.results[place], 0, room.peak[place], 0, high - low)
    return value
