"""New responses from a fit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from zibayes.prediction.extension import widened_effects
from zibayes.prediction.gaps import gaps_by_part, gaps_of
from zibayes.prediction.new_rows import (
    NewRows,
    case_rows,
    in_own_groups,
    why_not_estimable,
)
from zibayes.prediction.quantities import Quantity
from zibayes.prediction.targets import Groups, Target
from zibayes.prediction.uncertainty import uncertainty_of
from zibayes.prediction.unseen import Unseen
from zibayes.state import State
from zibayes.support.errors import warn


def simulate(
    fit: State, samples: int, data: object, groups: Groups, seed: int, unseen: Unseen = "raise"
) -> pd.DataFrame:
    spec, family, rng = fit.spec, fit.spec.family, np.random.default_rng(seed)
    design, copies, uncertainty = spec.problem.design, spec.names.copies, uncertainty_of(fit)
    grouped = rows = case_rows(spec, copies)
    new = NewRows.of(spec, data, groups, unseen)
    if data is not None:
        ((design, rows),) = new.blocks(family.base.needs_trials, len(new.frame))
        grouped = in_own_groups(spec, new.frame.iloc[design.rows], design)
        copies = np.arange(len(rows))
    target = Target.of(rows, new.groups)
    unknown = replace(grouped, slots=np.where(target.rows.slots < 0, grouped.slots, -1))
    theta, known = uncertainty.scenarios(10**9)
    values: np.ndarray = np.empty((len(rows), samples), dtype=family.dtype)
    for sample, chosen in enumerate(rng.integers(len(theta), size=samples)):
        given = theta[[chosen]], known[[chosen]]
        (effects,) = widened_effects(spec.problem.layout, rows.layout, *given, rng)
        predictors = target.rows.predictors(theta[chosen], effects)
        if (unknown.slots >= 0).any():
            unknown.add_effects(predictors, unknown.new_effects(theta[chosen], rng))
        values[:, sample] = family.draw(rng, rows.trials, predictors)
    table = pd.DataFrame(values, design.cases[copies], pd.RangeIndex(1, samples + 1, name="sample"))
    by_part = {part: gaps[:, copies] for part, gaps in gaps_by_part(design).items()}
    law = Quantity(family, "count")
    if (lost := gaps_of(law, by_part, rows.predictors(uncertainty.centre)).lost).any():
        warn(
            f"{lost.sum():,} rows cannot be simulated, and are empty. "
            f"{why_not_estimable(spec, family.parts)}"
        )
        table = table.mask(np.broadcast_to(lost[:, None], table.shape))
    if data is not None and new.strangers.skipped.any():
        shown = np.union1d(design.rows, np.flatnonzero(new.strangers.skipped))
        table = table.set_axis(design.rows).reindex(shown).set_axis(new.frame.index[shown])
    table.attrs["unseen"] = 0 if data is None else new.strangers.count
    return table
