"""Tables that say how large the effects are."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from zibayes.errors import InputError
from zibayes.likelihood.layout import Array
from zibayes.likelihood.rows import Rows
from zibayes.prediction.new_rows import rows_around, rows_with
from zibayes.prediction.quantities import Quantity, effect_spread
from zibayes.prediction.uncertainty import uncertainty_of
from zibayes.state import State
from zibayes.state.specification import Specification


def _contrasts(spec: Specification) -> Iterator[tuple[str, str, Rows, Rows, Array | float]]:
    designer = spec.designer
    for column in dict.fromkeys(name for names in designer.variables.values() for name in names):
        values = spec.used[column]
        if column not in designer.levels and values.nunique() > 2:
            yield column, "slope", *rows_around(spec, column)
            continue
        first, *others = designer.levels.get(column) or sorted(values.unique().tolist())
        rows = [
            rows_with(
                spec,
                column,
                pd.Categorical([level] * len(values)) if isinstance(level, str) else level,
            )
            for level in (first, *others)
        ]
        for level, changed in zip(others, rows[1:], strict=True):
            yield column, f"{level} - {first}", rows[0], changed, 1.0


def marginal_effects(fit: State) -> pd.DataFrame:
    spec, uncertainty = fit.spec, uncertainty_of(fit)
    contrasts, mean = list(_contrasts(spec)), Quantity(spec.family)
    weights = spec.problem.design.weights / spec.problem.count

    def means(rows: Rows, theta: Array) -> Array:
        spread = effect_spread(rows, theta) if rows.layout.blocks else None
        return mean(rows.trials, rows.predictors(theta), spread)

    def averages(theta: Array) -> Array:
        return np.array(
            [
                (means(high, theta) - means(low, theta)) / gap @ weights
                for *_, low, high, gap in contrasts
            ]
        )

    labels = [[one[i] for one in contrasts] for i in range(2)]
    index = pd.MultiIndex.from_arrays(labels, names=["variable", "contrast"])
    return pd.DataFrame(uncertainty.of_function(averages), index=index)


def group_effects(fit: State) -> pd.DataFrame:
    layout, uncertainty = fit.spec.problem.layout, uncertainty_of(fit)
    if not layout.blocks:
        raise InputError("The model has no random effects. Add a term such as (1|site).")
    labels = [
        (block.part, block.group, column, level)
        for block in layout.blocks
        for column in block.columns
        for level in block.levels
    ]
    scales = np.repeat(layout.scales[layout.sd_places], np.diff(layout.effect_starts))
    index = pd.MultiIndex.from_tuples(labels, names=["part", "group", "term", "level"])
    return pd.DataFrame({k: v / scales for k, v in uncertainty.of_effects().items()}, index=index)
