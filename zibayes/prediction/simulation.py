"""New responses from a fit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from zibayes.errors import warn
from zibayes.prediction.new_rows import (
    case_rows,
    estimable,
    in_own_groups,
    new_rows,
    why_not_estimable,
)
from zibayes.prediction.targets import Groups, Target
from zibayes.prediction.uncertainty import uncertainty_of
from zibayes.state import State


def simulate(fit: State, samples: int, data: object, groups: Groups, seed: int) -> pd.DataFrame:
    spec, family, rng = fit.spec, fit.spec.family, np.random.default_rng(seed)
    design, copies = spec.problem.design, spec.names.copies
    grouped = rows = case_rows(spec, copies)
    if data is not None:
        frame, design, rows = new_rows(spec, data, groups, family.base.needs_trials)
        grouped, copies = in_own_groups(spec, frame.iloc[design.rows], rows), np.arange(len(rows))
    target = Target.of(rows, groups)
    unknown = replace(grouped, slots=np.where(target.rows.slots < 0, grouped.slots, -1))
    theta, known = uncertainty_of(fit).scenarios(10**9)
    values: np.ndarray = np.empty((len(rows), samples), dtype=family.dtype)
    for sample, chosen in enumerate(rng.integers(len(theta), size=samples)):
        predictors = target.rows.predictors(theta[chosen], known[chosen])
        if (unknown.slots >= 0).any():
            unknown.add_effects(predictors, unknown.new_effects(theta[chosen], rng))
        values[:, sample] = family.draw(rng, rows.trials, predictors)
    table = pd.DataFrame(values, design.cases[copies], pd.RangeIndex(1, samples + 1, name="sample"))
    if (lost := ~estimable(design, family.parts)[copies]).any():
        warn(
            [
                f"{lost.sum():,} rows cannot be simulated, and are empty. "
                f"{why_not_estimable(spec, family.parts)}"
            ]
        )
        return table.mask(np.broadcast_to(lost[:, None], table.shape))
    return table
