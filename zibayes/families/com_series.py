"""The COM-Poisson series Σ (μ^j / j!)^φ, summed outward from its largest term.

Only the products φ log μ and φ log j! enter, so the sums stay sound as φ → 0 with log μ → −∞.
Where the terms change slowly, a Gauss rule sums a whole block of them from three points, which
bounds the work at any μ. `terms` is a fixed number of terms, or 0 for the whole series.
"""

import math

import numpy as np

from zibayes.families.special import LOG_FACTORIALS, TABLE_SIZE, block_rule, log_factorial, rising
from zibayes.families.tuned.elementary import exp
from zibayes.support.compiled import entry, inlined, inner, vectorised

Sums = tuple[float, float, float, float, float, float, float, float, float]
_NO_SUMS = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)

# The terms are log-concave, so those after one this far down add less than e^−36 of the sum.
_NEGLIGIBLE = -36.0
# Past this log μ, neighbouring counts are hardly distinct floats, and the terms are a normal curve.
_NORMAL_FROM = 30.0
_MOST_STEPS = 100_000
# A series of up to this many terms is summed from 0 with vector instructions, eight at a time.
_SHORT, _STRIDE = 400, 8
_COUNTS = np.arange(float(_SHORT + _STRIDE))


@inlined
def _log_ratio(gap: float, at_j: float, at_mode: float, eta: float, phi: float) -> float:
    """From the two log factorials. It is apart so that no caller reorders its sums."""
    return phi * (gap * eta - (at_j - at_mode))


@inner
def log_term(j: float, mode: float, eta: float, phi: float) -> float:
    """The logarithm of term j over the term at the mode."""
    if max(j, mode) < TABLE_SIZE:
        return _log_ratio(j - mode, log_factorial(j), log_factorial(mode), eta, phi)
    low, gap = min(j, mode) + 1, abs(j - mode)
    climb = phi * (gap * (eta - math.log(low)) - rising(low, gap)[0])
    return climb if j > mode else -climb


@inlined
def _added(sums: Sums, weight: float, u: float, w: float) -> Sums:
    s, su, sw, suu, suw, sww, suuu, suuw, suww = sums
    wu, ww = weight * u, weight * w
    second = suu + wu * u, suw + wu * w, sww + ww * w
    third = suuu + wu * u * u, suuw + wu * u * w, suww + wu * w * w
    return (s + weight, su + wu, sw + ww, *second, *third)


@inner
def _block_width(j: float, room: float, drop: float, eta: float, phi: float) -> float:
    """How many terms from j on are smooth enough for one rule. Small terms need fewer digits."""
    scale = 1 / max(abs(phi * (eta - math.log(j + 0.5))), math.sqrt(phi / j))
    width = min(0.2 * j, room, scale * min(0.2 * math.exp(-drop / 7), 2.0))
    return float(np.floor(width))


@inner
def _side(start: float, end: float, sign: float, mode: float, eta: float, phi: float) -> Sums:
    """Σ t (1, u, w, u², uw, w², u³, u²w, uw²) over a range, for u = j − mode and w = log t."""
    sums, j, first = _NO_SUMS, start, np.nan
    for step in range(_MOST_STEPS):
        room = (end - j) * sign + 1
        if room < 1:
            return sums
        w = log_term(j, mode, eta, phi)
        first = w if step == 0 else first
        if not w - first >= _NEGLIGIBLE:
            return sums
        width = _block_width(j, room, w - first, eta, phi) if j >= 64 else 1.0
        if width < 8:
            sums = _added(sums, math.exp(w), j - mode, w)
            j += sign
            continue
        distance, outer = block_rule(width)
        for place in (-1, 0, 1):
            node = j + sign * (width - 1) / 2 + place * distance
            w = log_term(node, mode, eta, phi)
            weight = outer if place else width - 2 * outer
            sums = _added(sums, weight * math.exp(w), node - mode, w)
        j += sign * width
    return _added(sums, np.nan, 0.0, 0.0)


@inlined
def _last(terms: float) -> float:
    return terms - 1 if terms > 0 else np.inf


@inlined
def _short_length(mode: float, eta: float, phi: float, terms: float) -> int:
    """How many terms from 0 on hold the whole series; or 0 if it is long, or could overflow."""
    if not (mode < _SHORT / 2 and phi * (abs(eta) + 1) < 1e6):
        return 0
    peak = int(mode)
    floor = phi * ((peak + 1) * eta - LOG_FACTORIALS[peak + 1]) + _NEGLIGIBLE
    for length in range((peak + 2 * _STRIDE) // _STRIDE * _STRIDE, _SHORT, _STRIDE):
        if phi * (length * eta - LOG_FACTORIALS[length]) < floor:
            return min(length, int(terms)) if terms > 0 else length
    return 0


@vectorised
def _short_sums(length: int, mode: float, eta: float, phi: float) -> Sums:
    """Those of `_side`, for both sides at once."""
    s = su = sw = suu = suw = sww = suuu = suuw = suww = 0.0
    at_mode = LOG_FACTORIALS[int(mode)]
    for j in range(length):
        u = _COUNTS[j] - mode
        w = _log_ratio(u, LOG_FACTORIALS[j], at_mode, eta, phi)
        term = exp(w) if u != 0 else 0.0
        tu, tw = term * u, term * w
        s, su, sw = s + term, su + tu, sw + tw
        suu, suw, sww = suu + tu * u, suw + tu * w, sww + tw * w
        suuu, suuw, suww = suuu + tu * u * u, suuw + tu * u * w, suww + tu * w * w
    return s, su, sw, suu, suw, sww, suuu, suuw, suww


@inner
def summarise(eta: float, phi: float, terms: float) -> tuple[float, ...]:
    """The mode, log Σ t, E u, E w, and the central moments from u² to uw² that `_side` lists."""
    mode, nan = min(np.floor(math.exp(eta)), _last(terms)), np.nan
    if not (0 < phi < np.inf and abs(eta) < np.inf):
        return mode, nan, nan, nan, nan, nan, nan, nan, nan, nan
    if eta > _NORMAL_FROM and terms == 0:
        log_total, spread = 0.5 * (eta + math.log(2 * math.pi / phi)), mode / phi
        return mode, log_total, 0.0, -0.5, spread, 0.0, 0.5, spread / phi, -spread, 0.0
    length = _short_length(mode, eta, phi, terms)
    if length > 0:
        up, down = _short_sums(length, mode, eta, phi), _NO_SUMS
    else:
        up = _side(mode + 1, _last(terms), 1.0, mode, eta, phi)
        down = _side(mode - 1, 0.0, -1.0, mode, eta, phi)
    share = 1 / (1 + up[0] + down[0])
    u, w = (up[1] + down[1]) * share, (up[2] + down[2]) * share
    uu, uw = (up[3] + down[3]) * share - u * u, (up[4] + down[4]) * share - u * w
    ww = (up[5] + down[5]) * share - w * w
    uuu = (up[6] + down[6]) * share - u * (3 * uu + u * u)
    uuw = (up[7] + down[7]) * share - 2 * u * uw - w * (uu + u * u)
    uww = (up[8] + down[8]) * share - 2 * w * uw - u * (ww + w * w)
    return mode, math.log1p(up[0] + down[0]), u, w, uu, uw, ww, uuu, uuw, uww


@entry
def series_moments(eta: np.ndarray, phi: np.ndarray, terms: float) -> np.ndarray:
    moments = np.empty((2, len(eta)))
    for i in range(len(eta)):
        if i and eta[i] == eta[i - 1] and phi[i] == phi[i - 1]:
            moments[0, i], moments[1, i] = moments[0, i - 1], moments[1, i - 1]
            continue
        mode, _, shift, _, variance = summarise(eta[i], phi[i], terms)[:5]
        moments[0, i], moments[1, i] = mode + shift, variance
    return moments


@entry
def series_tails(y: np.ndarray, eta: np.ndarray, phi: np.ndarray, terms: float) -> np.ndarray:
    tails = np.empty((2, len(eta)))
    for i in range(len(eta)):
        mode, log_total = summarise(eta[i], phi[i], terms)[:2]
        upper = y[i] >= mode
        if upper:
            far = _side(y[i] + 1, _last(terms), 1.0, mode, eta[i], phi[i])[0]
        else:
            far = _side(y[i], 0.0, -1.0, mode, eta[i], phi[i])[0]
        far *= math.exp(-log_total)
        tails[0, i], tails[1, i] = (1 - far, far) if upper else (far, 1 - far)
    return tails


@entry
def series_draws(
    rng: np.random.Generator, eta: np.ndarray, phi: np.ndarray, terms: float
) -> np.ndarray:
    """Devroye's (1987) rejection sampler for log-concave counts: about four tries each."""
    draws = np.empty(len(eta))
    for i in range(len(eta)):
        mode, log_total = summarise(eta[i], phi[i], terms)[:2]
        peak = math.exp(-log_total)
        flat = 1 + peak / 2
        draws[i] = mode
        while peak > 0 and mode < 1e13:
            reach = rng.random() * flat
            if rng.random() * (1 + flat) > flat:
                reach = flat - math.log1p(-rng.random())
            j = mode + np.rint(reach / peak) * (1 if rng.random() < 0.5 else -1)
            height = math.log1p(-rng.random()) + min(0.0, flat - reach)
            if 0 <= j <= _last(terms) and height <= log_term(j, mode, eta[i], phi[i]):
                draws[i] = j
                break
    return draws
