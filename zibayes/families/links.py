"""Links for a probability p: the zero part's, and the binomial bases' own."""

import math

import numpy as np
from scipy.special import logit, ndtri

from zibayes.families.special import LOG_ROOT_TWO_PI, logistic
from zibayes.support.compiled import entry, flat, inlined, inner

LINKS = ("logit", "probit", "cloglog")
Six = tuple[float, float, float, float, float, float]


@inner
def _log_normal_cdf(x: float) -> tuple[float, float, float]:
    if x < -30:
        s = 1 / (x * x)
        shortfall = s * (1 - 3 * s * (1 - 5 * s * (1 - 7 * s * (1 - 9 * s))))
        slope = -x / (1 - shortfall)
        return -x * x / 2 - LOG_ROOT_TWO_PI - math.log(slope), slope, -slope * slope * shortfall
    tail = 0.5 * math.erfc(abs(x) / math.sqrt(2))
    value = math.log(tail) if x < 0 else math.log1p(-tail)
    slope = math.exp(-x * x / 2 - LOG_ROOT_TWO_PI - value)
    return value, slope, -slope * (x + slope)


@inner
def _other_link(link: int, x: float) -> Six:
    if link == 1:
        value, slope, bend = _log_normal_cdf(-x)
        return (*_log_normal_cdf(x), value, -slope, bend)
    rate = math.exp(min(x, 600.0))
    if x < -36:
        return x, 1.0, -rate / 2, -rate, -rate, -rate
    slope = rate / math.expm1(rate)
    value = math.log(-math.expm1(-rate)) if rate < 1 else math.log1p(-math.exp(-rate))
    return value, slope, slope * (1 - rate - slope), -rate, -rate, -rate


@inlined
def link_terms(link: int, x: float) -> Six:
    """log p with its two derivatives, then log(1 − p) with its own."""
    if link:
        return _other_link(link, x)
    p, q, log_p, log_q = logistic(x)
    return log_p, q, -p * q, log_q, -p, -p * q


@entry
def _link_derivatives(link: int, zeta: np.ndarray) -> np.ndarray:
    """Rows log p, its two derivatives, log(1 − p) and its two."""
    out = np.empty((6, len(zeta)))
    for i in range(len(zeta)):
        results = link_terms(link, zeta[i])
        for place in range(6):
            out[place, i] = results[place]
    return out


def link_derivatives(link: str, x: np.ndarray) -> np.ndarray:
    return _link_derivatives(LINKS.index(link), flat(x)).reshape(6, *np.shape(x))


def probability_of(link: str, x: np.ndarray) -> np.ndarray:
    return np.exp(link_derivatives(link, x)[0])


def predictor_of(link: str, probability: np.ndarray | float) -> np.ndarray:
    if link == "cloglog":
        return np.log(-np.log1p(-np.asarray(probability)))
    return (logit if link == "logit" else ndtri)(probability)
