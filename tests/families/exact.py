"""Log-probabilities straight from their definitions, in mpmath's arbitrary precision."""

from functools import cache

import mpmath as mp

mp.mp.dps = 60


@cache
def com_log_series(eta, delta):
    phi, mode = mp.exp(delta), int(mp.floor(mp.exp(eta)))
    total = mp.mpf(1)
    for sign in (1, -1):
        j, log_term = mode, mp.mpf(0)
        while j + sign >= 0 and log_term > -110:
            log_term += sign * phi * (eta - mp.log(max(j, j + sign)))
            total += mp.exp(log_term)
            j += sign
    return phi * (mode * eta - mp.loggamma(mode + 1)) + mp.log(total)


def log_beta(a, b):
    return mp.loggamma(a) + mp.loggamma(b) - mp.loggamma(a + b)


def base_log_probability(base, y, trials, eta, delta):
    mu, phi = mp.exp(eta), mp.exp(delta)
    p = mu / (1 + mu)
    if base == "poisson":
        return y * eta - mu - mp.loggamma(y + 1)
    if base == "geometric":
        return y * mp.log(p) + mp.log(1 - p)
    if base == "nb":
        ways = mp.loggamma(y + phi) - mp.loggamma(phi) - mp.loggamma(y + 1)
        return ways + y * mp.log(mu / (mu + phi)) + phi * mp.log(phi / (mu + phi))
    if base == "comp":
        return phi * (y * eta - mp.loggamma(y + 1)) - com_log_series(eta, delta)
    if base == "waring":
        a = 2 * (1 + phi) / phi
        return log_beta(a + 1, mu * (a - 1) + y) - log_beta(a, mu * (a - 1))
    ways = mp.log(mp.binomial(trials, y))
    if base == "binomial":
        return ways + y * mp.log(p) + (trials - y) * mp.log(1 - p)
    assert base == "betabinomial"
    a, b = p * phi, (1 - p) * phi
    return ways + log_beta(a + y, b + trials - y) - log_beta(a, b)


def log_probability(family, y, trials, eta, zeta, delta):
    eta, zeta, delta = map(mp.mpf, (eta, zeta, delta))
    counted = base_log_probability(family.base.name, y, trials, eta, delta)
    if family.mechanism == "none":
        return counted
    zero, rest = {
        "logit": (1 / (1 + mp.exp(-zeta)), 1 / (1 + mp.exp(zeta))),
        "probit": (mp.ncdf(zeta), mp.ncdf(-zeta)),
        "cloglog": (-mp.expm1(-mp.exp(zeta)), mp.exp(-mp.exp(zeta))),
    }[family.link]
    if family.mechanism == "inflated":
        return mp.log(zero * (y == 0) + rest * mp.exp(counted))
    if y == 0:
        return mp.log(zero)
    base_zero = base_log_probability(family.base.name, 0, trials, eta, delta)
    return mp.log(rest) + counted - mp.log(-mp.expm1(base_zero))


def derivatives(family, y, trials, point):
    """Value, gradient and upper Hessian, by central differences at high precision."""
    step = mp.mpf(10) ** -12

    def at(*moves):
        shifted = [mp.mpf(x) for x in point]
        for axis, sign in moves:
            shifted[axis] += sign * step
        return log_probability(family, y, trials, *shifted)

    gradient = [(at((a, 1)) - at((a, -1))) / (2 * step) for a in range(3)]
    hessian = [
        sum(s * t * at((a, s), (b, t)) for s in (1, -1) for t in (1, -1)) / (4 * step**2)
        for a in range(3)
        for b in range(a, 3)
    ]
    return [float(x) for x in (at(), *gradient, *hessian)]
