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


def probability(link, x):
    """p and 1 − p."""
    if link == "cloglog":
        return -mp.expm1(-mp.exp(x)), mp.exp(-mp.exp(x))
    lower_tail = mp.ncdf if link == "probit" else mp.sigmoid
    return lower_tail(x), lower_tail(-x)


@cache
def com_log_centre(eta, delta):
    """Where the COM-Poisson mean is exp(eta)."""
    phi, mean, step = mp.exp(delta), mp.exp(eta), mp.mpf(10) ** -30

    def miss(natural):
        with mp.workdps(100):
            ends = [com_log_series((natural + sign * step) / phi, delta) for sign in (1, -1)]
            return mp.log((ends[0] - ends[1]) / (2 * step)) - eta

    start = eta + (phi - 1) * mp.log1p(mean)
    return mp.findroot(miss, (start, start - mp.mpf(10) ** -4), tol=1e-80, verify=False) / phi


def base_log_probability(base, y, trials, eta, delta):
    mu, phi = mp.exp(eta), mp.exp(delta)
    p = mu / (1 + mu)
    if base == "nb1":
        return base_log_probability("nb", y, trials, eta, eta + delta)
    if base == "meancomp":
        return base_log_probability("comp", y, trials, com_log_centre(eta, delta), delta)
    if base in ("gamma", "lognormal", "beta") and y == 0:
        return -mp.inf
    if base == "gamma":
        return phi * mp.log(phi * y / mu) - phi * y / mu - mp.log(y) - mp.loggamma(phi)
    if base == "lognormal":
        return mp.log(mp.npdf(mp.log(y), eta - 1 / (2 * phi), 1 / mp.sqrt(phi)) / y)
    if base == "beta":
        a, b = p * phi, (1 - p) * phi
        return (a - 1) * mp.log(y) + (b - 1) * mp.log1p(-y) - log_beta(a, b)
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
    if family.base.link in ("probit", "cloglog"):
        eta = mp.log(mp.fdiv(*probability(family.base.link, eta)))
    counted = base_log_probability(family.base.name, y, trials, eta, delta)
    if family.mechanism == "none":
        return counted
    zero, rest = (0, 1) if family.mechanism == "truncated" else probability(family.link, zeta)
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


def tweedie_log_density(y, eta, delta, z):
    """A Poisson mixture of gammas, term by term."""
    s = mp.sigmoid(z)
    rate, shape = mp.exp((1 - s) * eta - delta) / (1 - s), (1 - s) / s
    if y == 0:
        return -rate
    x = y / (s * mp.exp(delta + s * eta))
    centre = mp.mpf(y) ** (1 - s) * mp.exp(-delta) / (1 - s)
    reach = 16 * mp.sqrt(centre * s) + 60
    terms = (
        mp.exp(j * mp.log(rate * x**shape) - mp.loggamma(j + 1) - mp.loggamma(j * shape))
        for j in range(int(max(centre - reach, 1)), int(centre + reach))
    )
    return mp.log(mp.fsum(terms)) - rate - x - mp.log(y)


def ordered_beta_log_density(y, eta, delta, lower, upper):
    some, full = mp.sigmoid(eta - lower), mp.sigmoid(eta - upper)
    if y in (0, 1):
        return mp.log(full if y else 1 - some)
    return mp.log(some - full) + base_log_probability("beta", mp.mpf(y), 0, eta, delta)
