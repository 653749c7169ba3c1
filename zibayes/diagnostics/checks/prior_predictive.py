"""What the priors expect of the data, before the model has seen them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from zibayes.bayes.draws import Draws
from zibayes.bayes.prior_draws import draw_prior
from zibayes.likelihood.layout import Array
from zibayes.state.specification import Specification
from zibayes.support.arguments import LEVEL, chosen_seed, tail_shares
from zibayes.support.errors import InputError, require_whole

_MOST_VALUES = 200_000_000
_BLOCK = 500_000


class PriorSample(NamedTuple):
    """`counts` is as (draw, case), and a weighted case is repeated."""

    draws: Draws
    counts: Array


@np.errstate(all="ignore")
def simulate_prior(spec: Specification, draws: int, seed: int | None) -> PriorSample:
    require_whole("draws", draws, 1)
    seed = chosen_seed(seed)
    problem = spec.problem
    if draws * problem.count > _MOST_VALUES:
        raise InputError(
            f"{draws:,} draws of {problem.count:,} cases pass the limit of {_MOST_VALUES:,} "
            "values. Ask for fewer draws."
        )
    rows = problem.rows
    drawn = draw_prior(spec.prior, spec.family, rows, int(draws), seed)
    rng = np.random.default_rng([seed, 1])
    chosen = problem.row_of_case[spec.names.copies]
    counts: Array = np.empty((len(drawn), len(chosen)), dtype=spec.family.dtype)
    step = max(1, _BLOCK // len(chosen))
    for low in range(0, len(drawn), step):
        block = slice(low, low + step)
        predictors = rows.predictors(drawn.theta[block], drawn.effects[block])
        counts[block] = spec.family.draw(rng, rows.trials[chosen], predictors[..., chosen])
    return PriorSample(drawn, counts)


def _statistics(counts: Array) -> dict[str, Array]:
    return {
        "share of zeros": (counts == 0).mean(axis=-1),
        "median": np.median(counts, axis=-1),
        "mean": counts.mean(axis=-1),
        "largest": counts.max(axis=-1),
    }


@np.errstate(all="ignore")
def prior_check(spec: Specification, counts: Array, level: float = LEVEL) -> pd.DataFrame:
    """Statistics of the data, beside their range over simulated data sets."""
    low, high = tail_shares(level)
    design, family = spec.problem.design.take(spec.names.copies), spec.family
    counts = family.typical(family.intervals.recorded(counts, design.recorded), design.trials)
    observed = _statistics(design.y)
    rows = {
        name: [observed[name], *np.quantile(values, [0.5, low, high], method="nearest")]
        for name, values in _statistics(counts).items()
    }
    table = pd.DataFrame(rows, ["observed", "median", "lower", "upper"], dtype=float)
    return table.T.rename_axis("statistic")
