"""A quantity for each of the fitted cases or of new rows, with its interval."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from zibayes.arguments import LEVEL, tail_shares
from zibayes.errors import InputError, warn
from zibayes.prediction.new_rows import estimable, new_rows, why_not_estimable
from zibayes.prediction.quantities import Kind, Quantity
from zibayes.prediction.targets import Groups, Target
from zibayes.prediction.uncertainty import uncertainty_of
from zibayes.state import State


def predict(
    fit: State,
    data: object = None,
    kind: Kind = "mean",
    *,
    count: int | Iterable[int] | None = None,
    exposure: float | None = None,
    groups: Groups = "known",
    level: float = LEVEL,
) -> pd.DataFrame:
    tail_shares(level)
    several = isinstance(count, Iterable) and not isinstance(count, str)
    counts: list = list(count) if several else [count]  # type: ignore[arg-type]
    if not counts:
        raise InputError("count= is an empty list. Give at least one count.")
    quantities = [Quantity(fit.spec.family, kind, one) for one in counts]
    frame, design, rows = new_rows(fit.spec, data, groups, quantities[0].needs_trials, exposure)
    (target, places), tables, empty = Target.of(rows, groups).distinct(), [], set()
    for quantity in quantities:
        table = pd.DataFrame(uncertainty_of(fit).predict(quantity, target, level)).take(places)
        lost = ~estimable(design, quantity.parts)
        table.iloc[lost] = np.nan
        empty |= {*design.rows[lost]}
        table = table.set_axis(design.cases if data is None else design.rows)
        tables.append(
            table if data is None else table.reindex(range(len(frame))).set_axis(frame.index)
        )
    if empty:
        warn(
            [
                f"The data cannot estimate this for case {frame.index[min(empty)]} ({len(empty):,} "
                f"in all), so it is empty. {why_not_estimable(fit.spec, fit.spec.family.parts)}"
            ]
        )
    if not several:
        return tables[0]
    stacked = pd.concat(tables, keys=counts, names=["count"])
    by_case = np.arange(len(stacked)).reshape(len(counts), -1).T.ravel()
    return stacked.take(by_case).reorder_levels([*range(1, stacked.index.nlevels), 0])
