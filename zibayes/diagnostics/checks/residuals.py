"""Residuals, their envelope, and the fitted frequencies of the counts."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, get_args

import numpy as np
import pandas as pd
from scipy.special import ndtri

from zibayes.diagnostics.checks.predictive import (
    checking_law,
    checking_rng,
    law_at,
    predictive_of,
)
from zibayes.diagnostics.randomness import case_order
from zibayes.likelihood.layout import Array
from zibayes.likelihood.search import refit
from zibayes.prediction.new_rows import case_rows, estimable
from zibayes.state import Optimum, State
from zibayes.support.arguments import LEVEL, tail_shares
from zibayes.support.errors import InputError, require_choice, require_whole

Residual = Literal["quantile", "pearson", "raw", "deviance"]


def _order(fit: State) -> Array:
    theta = fit.solution.theta if isinstance(fit, Optimum) else fit.draws.even.theta.mean(axis=0)
    return case_order(fit.spec, theta)


def residuals(fit: State, kind: Residual = "quantile", seed: int = 0) -> pd.Series:
    require_choice("kind of residual", kind, get_args(Residual))
    design, rng = fit.spec.problem.design, checking_rng(fit, seed)
    order = _order(fit) if kind == "quantile" else np.arange(len(design.y))
    rows = case_rows(fit.spec, order)
    law = checking_law(fit, rows, rng) if kind == "quantile" else predictive_of(fit, rows)
    values = np.empty(len(order))
    values[order] = law.residuals(kind, rows.y, rng)
    if kind != "quantile":
        values[~estimable(design, fit.spec.family.parts)] = np.nan
    return pd.Series(values, index=design.cases, name=kind)


def _refitted_residuals(
    fit: Optimum, kind: Residual, samples: int, rng: np.random.Generator
) -> Iterator[Array]:
    copies, family = fit.spec.problem.rows.each_copy(), fit.spec.family
    for _ in range(samples):
        rows = copies.simulated(family, fit.solution.theta, rng)
        theta = refit(replace(fit.objective, rows=rows), fit.solution).theta
        law = law_at(replace(fit.spec.problem, rows=rows), theta, rows, rng)
        yield law.residuals(kind, rows.y, rng)[copies.weights > 0]


def envelope(
    fit: State,
    kind: Residual = "quantile",
    samples: int = 199,
    refit: bool = False,
    seed: int = 0,
    level: float = LEVEL,
) -> pd.DataFrame:
    require_choice("kind of residual", kind, get_args(Residual))
    require_whole("samples", samples, 19)
    order, rng = _order(fit), checking_rng(fit, seed)
    copies = order.repeat(fit.spec.problem.design.weights[order].astype(int))
    predictive = checking_law(fit, case_rows(fit.spec, copies), rng)
    observed = predictive.residuals(kind, predictive.rows.y, rng)
    simulated: Iterator[Array]
    if not refit:
        simulated = (predictive.simulated_residuals(kind, rng) for _ in range(samples))
    elif isinstance(fit, Optimum):
        fit.spec.require_likelihood("An envelope with refits")
        simulated = _refitted_residuals(fit, kind, samples, rng)
    else:
        raise InputError("An envelope with refits needs a point fit. Leave refit out.")
    return _envelope_table(
        observed, fit.spec.problem.design.cases[copies], simulated, tail_shares(level)
    )


def normal_envelope(residuals: pd.Series, seed: int) -> pd.DataFrame:
    """For quantile residuals that are at hand."""
    rng = np.random.default_rng(seed)
    simulated = (rng.standard_normal(len(residuals)) for _ in range(199))
    return _envelope_table(residuals.to_numpy(), residuals.index, simulated, tail_shares(LEVEL))


def frequencies(fit: State, largest: int | None = None) -> pd.DataFrame:
    if largest is not None:
        require_whole("largest", largest, 1)
    rows, rng = fit.spec.problem.rows, np.random.default_rng(0)
    table = checking_law(fit, rows, rng, int(np.clip(10_000 // len(rows), 2, 16))).frequencies(
        largest
    )
    if fit.spec.designer.sampling_weights is not None:
        # Weighted frequencies vary more than the test allows for.
        table.attrs["p_value"] = np.nan
    return table


def _envelope_table(
    residuals: Array, cases: pd.Index, simulated: Iterator[Array], shares: tuple[float, float]
) -> pd.DataFrame:
    """Sorted residuals, with the pointwise band of sorted simulated ones (Atkinson, 1981)."""
    order, count = np.argsort(residuals, kind="stable"), len(residuals)
    # For many cases the band is kept at fewer ranks, dense in the tails, and interpolated.
    ranks = np.arange(count)
    if count > 5_000:
        tail = np.geomspace(1, count / 2, 2_000).astype(int)
        ranks = np.unique(np.r_[tail - 1, count - tail])
    sorted_runs = np.array([np.sort(one)[ranks] for one in simulated])
    sorted_runs = sorted_runs[~np.isnan(sorted_runs).any(axis=1)]
    band = np.quantile(sorted_runs, [shares[0], 0.5, shares[1]], axis=0, method="weibull")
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
