"""Every family as a PyMC distribution, and six of them in their natural parameters."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import _support_point
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.logprob.abstract import _logcdf, _logprob

from zibayes.bayes.libraries import random_variable
from zibayes.bayes.ops import CountRV, Key, RowOp
from zibayes.families import family_of

_LARGEST_PREDICTOR = 700.0


def _variable(cls: type, *parameters: Any, key: Key, **options: Any) -> Any:
    return random_variable(CountRV(key), parameters, options)


def _tensors(*parameters: Any) -> list[Any]:
    return [pt.as_tensor_variable(one).astype("float64") for one in parameters]


# PyMC looks for `rv_op` in a class's own body, so these two cannot share a parent that has it.
class Counts(pm.Discrete):
    """A family of counts, given the parameters of `CountRV`."""

    rv_type, rv_op = CountRV, classmethod(_variable)  # type: ignore[var-annotated]

    @classmethod
    def dist(cls, *parameters: Any, key: Key, **options: Any) -> Any:
        return super().dist(_tensors(*parameters), key=key, **options)


class Amounts(pm.Continuous):
    """The same for a family of amounts."""

    rv_op = classmethod(_variable)  # type: ignore[var-annotated]

    @classmethod
    def dist(cls, *parameters: Any, key: Key, **options: Any) -> Any:
        return super().dist(_tensors(*parameters), key=key, **options)


def _attainable(key: Key, value: Any) -> Any:
    return pt.floor(value) if family_of(key).base.whole else value


def _checked(op: RowOp, value: Any, parameters: tuple[Any, ...], below_zero: float) -> Any:
    family = family_of(op.key)
    y, *given = pt.broadcast_arrays(pt.maximum(_attainable(op.key, value), 0), *parameters)
    if family.is_censored and not op.cumulative:
        y = pt.switch(given[-1] > 0, -given[-1], y)
    places = [0, 1, 2, *range(4, family.width + 1)]
    predictors = pt.stack([given[place].ravel() for place in places])
    result = op(y.ravel(), given[3].ravel(), predictors)[0].reshape(y.shape, ndim=y.ndim)
    result = pt.switch(pt.lt(value, 0), below_zero, result)
    valid = [~pt.isnan(parameters[place]) for place in places]
    return check_parameters(
        result, *valid, msg="mu, phi and any others in their ranges, 0 <= zero_probability <= 1"
    )


@_logprob.register(CountRV)
def _log_probability(
    op: CountRV, values: Any, rng: Any, size: Any, *parameters: Any, **_: Any
) -> Any:
    (value,) = values
    result = _checked(RowOp(op.key), value, parameters, -np.inf)
    return pt.switch(pt.eq(value, _attainable(op.key, value)), result, -np.inf)


@_logcdf.register(CountRV)
def _log_cdf(op: CountRV, value: Any, rng: Any, size: Any, *parameters: Any, **_: Any) -> Any:
    return _checked(RowOp(op.key, cumulative=True), value, parameters, -np.inf)


@_support_point.register(CountRV)
def _likely_count(op: CountRV, variable: Any, rng: Any, size: Any, *parameters: Any) -> Any:
    eta, _, _, trials, *_ = pt.broadcast_arrays(*parameters)
    family = family_of(op.key)
    share = pt.sigmoid(eta) * pt.maximum(trials, 1)
    mean = pt.exp(pt.minimum(eta, 30)) if family.base.link == "log" else share
    count = pt.maximum(_attainable(op.key, mean), int(family.mechanism == "truncated"))
    count = pt.clip(count, *family.limits) if family.is_limited else count
    return count if rv_size_is_none(size) else pt.full(size, count)


def _log(value: Any) -> Any:
    """NaN unless the value is above 0, which is how a parameter out of range is marked."""
    value = pt.as_tensor_variable(value).astype("float64")
    return pt.switch(value > 0, pt.log(value), np.nan)


def _logit(probability: Any) -> Any:
    p = pt.as_tensor_variable(probability).astype("float64")
    inside = pt.clip(pt.log(p) - pt.log1p(-p), -_LARGEST_PREDICTOR, _LARGEST_PREDICTOR)
    return pt.switch((p >= 0) & (p <= 1), inside, np.nan)


class COMPoisson(pm.Discrete):
    """Counts with P(y) ∝ (mu^y / y!)^phi.

    Parameters
    ----------
    mu : tensor_like
        The centre, above 0. It is not the mean.
    phi : tensor_like
        Above 0. At 1 the counts are Poisson, and above 1 they vary less.
    **options
        As for any PyMC distribution.

    Examples
    --------
    >>> import pymc as pm
    >>> counts = zb.distributions.COMPoisson.dist(mu=2, phi=1)
    >>> round(float(pm.math.exp(pm.logp(counts, 0)).eval()), 4)
    0.1353
    """

    rv_type = None

    @classmethod
    def dist(cls, mu: Any, phi: Any, **options: Any) -> Any:
        return Counts.dist(_log(mu), 0, _log(phi), 0, key=("comp", "logit", None), **options)


class Waring(pm.Discrete):
    """Counts with a very long tail.

    Parameters
    ----------
    mu : tensor_like
        The mean, above 0.
    phi : tensor_like
        Above 1. The variance is `phi * mu * (mu + 1)`.
    **options
        As for any PyMC distribution.

    Examples
    --------
    >>> import pymc as pm
    >>> counts = zb.distributions.Waring.dist(mu=2, phi=3)
    >>> round(float(pm.math.exp(pm.logp(counts, 0)).eval()), 4)
    0.4286
    """

    rv_type = None

    @classmethod
    def dist(cls, mu: Any, phi: Any, **options: Any) -> Any:
        delta = _log(pt.as_tensor_variable(phi) - 1)
        return Counts.dist(_log(mu), 0, delta, 0, key=("waring", "logit", None), **options)


class ZeroInflatedCOMPoisson(pm.Discrete):
    """A structural zero, or else `COMPoisson`.

    Parameters
    ----------
    mu : tensor_like
        The centre, above 0. It is not the mean.
    phi : tensor_like
        Above 0. At 1 the counts are Poisson, and above 1 they vary less.
    zero_probability : tensor_like
        The probability of a structural zero. PyMC's `psi` is 1 minus that.
    **options
        As for any PyMC distribution.

    Examples
    --------
    >>> import pymc as pm
    >>> counts = zb.distributions.ZeroInflatedCOMPoisson.dist(2, 1, zero_probability=0.5)
    >>> round(float(pm.math.exp(pm.logp(counts, 0)).eval()), 4)
    0.5677
    """

    rv_type = None

    @classmethod
    def dist(cls, mu: Any, phi: Any, *, zero_probability: Any, **options: Any) -> Any:
        predictors = _log(mu), _logit(zero_probability), _log(phi)
        return Counts.dist(*predictors, 0, key=("zicomp", "logit", None), **options)


class ZeroInflatedWaring(pm.Discrete):
    """A structural zero, or else `Waring`.

    Parameters
    ----------
    mu : tensor_like
        The mean, above 0.
    phi : tensor_like
        Above 1. The variance is `phi * mu * (mu + 1)`.
    zero_probability : tensor_like
        The probability of a structural zero. PyMC's `psi` is 1 minus that.
    **options
        As for any PyMC distribution.

    Examples
    --------
    >>> import pymc as pm
    >>> counts = zb.distributions.ZeroInflatedWaring.dist(2, 3, zero_probability=0.5)
    >>> round(float(pm.math.exp(pm.logp(counts, 0)).eval()), 4)
    0.7143
    """

    rv_type = None

    @classmethod
    def dist(cls, mu: Any, phi: Any, *, zero_probability: Any, **options: Any) -> Any:
        predictors = _log(mu), _logit(zero_probability), _log(pt.as_tensor_variable(phi) - 1)
        return Counts.dist(*predictors, 0, key=("ziwaring", "logit", None), **options)


class Tweedie(pm.Continuous):
    """Amounts with zeros: mean `mu` and variance `phi * mu**power`.

    Parameters
    ----------
    mu, phi : tensor_like
        The mean and the dispersion, both above 0.
    power : tensor_like
        Between 1 and 2.
    **options
        As for any PyMC distribution.

    Examples
    --------
    >>> import pymc as pm
    >>> from zibayes.distributions import Tweedie
    >>> round(float(pm.logp(Tweedie.dist(mu=4, phi=2, power=1.5), 0).eval()), 6)
    -2.0
    """

    rv_type = None

    @classmethod
    def dist(cls, mu: Any, phi: Any, power: Any, **options: Any) -> Any:
        power = pt.as_tensor_variable(power).astype("float64")
        logit = _log(power - 1) - _log(2 - power)
        key = "tweedie", "logit", None
        return Amounts.dist(_log(mu), 0, _log(phi), 0, logit, key=key, **options)


class OrderedBeta(pm.Continuous):
    """Shares from 0 to 1, with both ends (Kubinec, 2023).

    Parameters
    ----------
    mu, phi : tensor_like
        The mean, between 0 and 1, and the precision of the shares between the ends.
    lower_cut, upper_cut : tensor_like
        On the logit scale, P(Y > 0) is `logit(mu) - lower_cut` and P(Y = 1) is
        `logit(mu) - upper_cut`. The lower one must be the smaller.
    **options
        As for any PyMC distribution.

    Examples
    --------
    >>> import pymc as pm
    >>> from zibayes.distributions import OrderedBeta
    >>> shares = OrderedBeta.dist(mu=0.5, phi=3, lower_cut=-2, upper_cut=0)
    >>> round(float(pm.math.exp(pm.logp(shares, 1)).eval()), 6)
    0.5
    """

    rv_type = None

    @classmethod
    def dist(cls, mu: Any, phi: Any, lower_cut: Any, upper_cut: Any, **options: Any) -> Any:
        lower, upper = _tensors(lower_cut, upper_cut)
        cuts, key = (lower, pt.switch(lower < upper, upper, np.nan)), ("ordbeta", "logit", None)
        return Amounts.dist(_logit(mu), 0, _log(phi), 0, *cuts, key=key, **options)
