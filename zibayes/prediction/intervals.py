"""The columns of an estimate and its interval."""

import numpy as np

from zibayes.likelihood.layout import Array
from zibayes.prediction.limits import quantiles
from zibayes.prediction.quantities import Quantity
from zibayes.support.arguments import normal_quantile, tail_shares

Columns = dict[str, Array]


def joined(blocks: list[Columns]) -> Columns:
    return {name: np.concatenate([one[name] for one in blocks]) for name in blocks[0]}


def wald(estimate: Array, error: Array, level: float) -> Columns:
    reach = normal_quantile(level) * error
    return {
        "estimate": estimate,
        "std_error": error,
        "lower": estimate - reach,
        "upper": estimate + reach,
    }


def from_draws(values: Array, level: float) -> Columns:
    lower, upper = np.quantile(values, tail_shares(level), axis=0)
    error = values.std(axis=0, ddof=1)
    return {"estimate": values.mean(axis=0), "std_error": error, "lower": lower, "upper": upper}


def new_counts(
    quantity: Quantity, trials: Array, predictors: Array, weights: Array, level: float
) -> Columns:
    found = quantiles(quantity.family, trials, predictors, weights, [0.5, *tail_shares(level)])
    return dict(zip(("estimate", "lower", "upper"), found, strict=True))
