"""The test that a smooth is zero, and the law of a weighted sum of chi-squares."""

import numpy as np
from scipy.special import chdtrc

Array = np.ndarray


def smooth_test(
    coefficients: Array, covariance: Array, gram: Array, rank: float
) -> tuple[float, float, float]:
    """The statistic, its reference degrees of freedom and the p-value, for a known scale.

    T = f′V⁻f for the curve f = Xβ, where V⁻ is a pseudo-inverse of its Bayesian covariance, of
    fractional rank k + ν. With z the standardised principal components of f,

        T = z₁² + … + zₖ² + ν zₖ₊₁² + √(2ν(1 − ν)) zₖ zₖ₊₁

    (Wood 2013, Biometrika 100, 221-228). `gram` is X′X, and `rank` is tr(2F − FF) over the term.
    Below a rank of 1, the first component alone is tested. The sign of the last term is
    arbitrary, so as in mgcv the p-value is the mean of those for both signs.
    """
    root = _root(gram)
    variances, vectors = np.linalg.eigh(root @ covariance @ root.T)
    variances = variances[::-1]
    vectors = vectors[:, ::-1]
    # The rest are rounding error.
    usable = int(np.sum(variances > np.finfo(float).eps ** 0.9 * max(variances[0], 0)))
    if not usable:
        return 0.0, 0.0, 1.0
    rank = float(min(max(rank, 0), usable))
    vectors = vectors[:, :usable] * np.where(root[:, 0] @ vectors[:, :usable] < 0, -1, 1)
    z = (root @ coefficients) @ vectors / np.sqrt(variances[:usable])
    k = max(int(rank), 1)
    nu = rank - k
    whole = float(z[:k] @ z[:k])
    if nu <= 0:
        return whole, rank, float(chdtrc(k, whole))
    squares = whole + nu * z[k] ** 2
    cross = np.sqrt(2 * nu * (1 - nu)) * z[k - 1] * z[k]
    # The eigenvalues of the form in zₖ and zₖ₊₁.
    larger = (1 + nu + np.sqrt(1 - nu**2)) / 2
    weights = np.concatenate([np.ones(k - 1), [larger, 1 + nu - larger]])
    p = (mixture_tail(squares + cross, weights) + mixture_tail(squares - cross, weights)) / 2
    return float(squares + cross), rank, p


def _root(gram: Array) -> Array:
    """R with R′R = gram, which may be singular, or have columns of very different sizes."""
    sizes = np.sqrt(np.maximum(np.diag(gram), 0))
    divisors = np.where(sizes > 0, sizes, 1)
    values, vectors = np.linalg.eigh(gram / np.outer(divisors, divisors))
    return np.sqrt(np.maximum(values, 0))[:, None] * vectors.T * sizes


def mixture_tail(statistic: float, weights: Array) -> float:
    """P(Σ wᵢ χ²₁ > q), for weights that are not negative beyond rounding.

    It is ∫ exp(K(s) − sq) / s ds / 2πi, where K(s) = −½ Σ log(1 − 2wᵢs), up a path that crosses
    the real axis right of 0. Through the saddle point nothing cancels, so the error is relative,
    and along a hyperbola the trapezoidal rule converges geometrically (Rice 1980, SIAM J. Sci.
    Stat. Comput. 1, 438-448; Weideman and Trefethen 2007, Math. Comp. 76, 1341-1356).
    """
    w = np.asarray(weights, dtype=float)
    if np.isnan(statistic) or not np.isfinite(w).all():
        return np.nan
    largest = w.max(initial=0)
    if w.min(initial=0) < -1e-6 * largest:
        raise ValueError("The weights of a sum of chi-squares must not be negative.")
    if statistic <= 1e-34 * largest:
        return 1.0
    w = w[w > 0] / largest
    # Chernoff's bound at s = ¼ is then below the least float.
    if statistic > largest * (3_000 + 2 * w.sum()):
        return 0.0
    q = statistic / largest
    # Below the mean the path crosses left of the pole at 0, whose residue is 1.
    upper = q >= w.sum()
    low, high = (0.0, 0.5) if upper else (-(len(w) / 2 + 1) / q, -1 / q)
    for _ in range(30):
        c = (low + high) / 2
        tilted = w / (1 - 2 * w * c)
        low, high = (c, high) if tilted.sum() < q + 1 / c else (low, c)
    width = (2 * tilted @ tilted + c**-2) ** -0.5
    step = 1 / 16
    t = np.arange(step / 2, 7, step)
    z = width * (0.4 * (np.cosh(t) - 1) + 1j * np.sinh(t))
    dz = width * (0.4 * np.sinh(t) + 1j * np.cosh(t))
    real = 1 - 2 * np.outer(z.real, tilted)
    imaginary = -2 * np.outer(z.imag, tilted)
    # Several times quicker than the complex logarithm.
    logs = np.log(real**2 + imaginary**2).sum(axis=1) / 2
    logs = logs + 1j * np.arctan2(imaginary, real).sum(axis=1)
    integral = step / np.pi * np.sum(np.exp(-logs / 2 - z * q) * dz / (c + z)).imag
    tail = np.exp(np.log(abs(integral)) - np.log1p(-2 * w * c).sum() / 2 - c * q)
    return float(tail if upper else 1 - tail)
