"""Distributions for your own PyMC models, with logp, logcdf, draws and a support point."""

from zibayes.bayes.distributions import (
    COMPoisson,
    OrderedBeta,
    Tweedie,
    Waring,
    ZeroInflatedCOMPoisson,
    ZeroInflatedWaring,
)

__all__ = [
    "COMPoisson",
    "OrderedBeta",
    "Tweedie",
    "Waring",
    "ZeroInflatedCOMPoisson",
    "ZeroInflatedWaring",
]
