"""Residuals, their envelope, and the fitted frequencies of the counts."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, get_args

import numpy as np
import pandas as pd
from scipy.special import ndtri

from zibayes.arguments import chosen_seed
from zibayes.diagnostics.checks.predictive import Predictive, predictive_of
from zibayes.errors import InputError, require_choice, require_whole
from zibayes.likelihood.layout import Array
from zibayes.likelihood.search import refit
from zibayes.prediction.new_rows import case_rows
from zibayes.prediction.uncertainty import PointUncertainty
from zibayes.state import Optimum, State
from zibayes.state.reported import LEVEL

Residual = Literal["quantile", "pearson", "raw"]


def residuals(fit: State, kind: Residual = "quantile", seed: int = 0) -> pd.Series:
    require_choice("kind of residual", kind, get_args(Residual))
    rows, rng = case_rows(fit.spec), np.random.default_rng(chosen_seed(seed))
    values = predictive_of(fit, rows).residuals(kind, rows.y, rng)
    return pd.Series(values, index=fit.spec.problem.design.cases, name=kind)


def _refitted_residuals(
    fit: Optimum, kind: Residual, samples: int, rng: np.random.Generator
) -> Iterator[Array]:
    copies, family = fit.spec.problem.rows.each_copy(), fit.spec.family
    for _ in range(samples):
        rows = copies.simulated(family, fit.solution.theta, rng)
        objective = replace(fit.objective, rows=rows)
        scenario = PointUncertainty(objective, refit(objective, fit.solution)).scenarios(1)
        yield Predictive(family, rows, *scenario).residuals(kind, rows.y, rng)[copies.weights > 0]


def envelope(
    fit: State, kind: Residual = "quantile", samples: int = 199, refit: bool = False, seed: int = 0
) -> pd.DataFrame:
    require_choice("kind of residual", kind, get_args(Residual))
    require_whole("samples", samples, 19)
    copies, rng = fit.spec.names.copies, np.random.default_rng(chosen_seed(seed))
    predictive = predictive_of(fit, case_rows(fit.spec, copies))
    observed = predictive.residuals(kind, predictive.rows.y, rng)
    simulated: Iterator[Array]
    if not refit:
        simulated = (predictive.simulated_residuals(kind, rng) for _ in range(samples))
    elif isinstance(fit, Optimum):
        simulated = _refitted_residuals(fit, kind, samples, rng)
    else:
        raise InputError("An envelope with refits needs a point fit. Leave refit out.")
    return _envelope_table(observed, fit.spec.problem.design.cases[copies], simulated)


def frequencies(fit: State, largest: int | None = None) -> pd.DataFrame:
    if largest is not None:
        require_whole("largest", largest, 1)
    return predictive_of(fit).frequencies(largest)


def _envelope_table(residuals: Array, cases: pd.Index, simulated: Iterator[Array]) -> pd.DataFrame:
    """Sorted residuals, with the pointwise band of sorted simulated ones (Atkinson, 1981)."""
    order, count = np.argsort(residuals, kind="stable"), len(residuals)
    # For many cases the band is kept at fewer ranks, dense in the tails, and interpolated.
    ranks = np.arange(count)
    if count > 5_000:
        tail = np.geomspace(1, count / 2, 2_000).astype(int)
        ranks = np.unique(np.r_[tail - 1, count - tail])
    sorted_runs = np.array([np.sort(one)[ranks] for one in simulated])
    band = np.nanquantile(
        sorted_runs, [(1 - LEVEL) / 2, 0.5, (1 + LEVEL) / 2], axis=0, method="weibull"
    )
    lower, median, upper = (np.interp(np.arange(count), ranks, line) for line in band)
    ordered = residuals[order]
    columns = {
        "theoretical": ndtri((np.arange(count) + 0.625) / (count + 0.25)),
        "residual": ordered,
        "lower": lower,
        "median": median,
        "upper": upper,
        "outside": (ordered < lower) | (ordered > upper),
    }
    return pd.DataFrame(columns, index=cases[order])
