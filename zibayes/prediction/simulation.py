"""New counts from a fit."""

import numpy as np
import pandas as pd

from zibayes.prediction.new_rows import case_rows, in_own_groups, new_rows
from zibayes.prediction.uncertainty import uncertainty_of
from zibayes.state import State


def simulate(fit: State, samples: int, data: object, groups: str, seed: int) -> pd.DataFrame:
    spec, rng = fit.spec, np.random.default_rng(seed)
    rows, cases = (
        case_rows(fit.spec, spec.names.copies),
        spec.problem.design.cases[spec.names.copies],
    )
    if data is not None:
        frame, design, rows = new_rows(spec, data, groups, spec.family.base.needs_trials)
        cases = design.cases
        if groups == "new":
            rows = in_own_groups(spec, frame.iloc[design.rows], rows)
    theta, known = uncertainty_of(fit).scenarios(10**9)
    counts = np.empty((len(rows), samples), dtype=np.int64)
    for sample, chosen in enumerate(rng.integers(len(theta), size=samples)):
        drawn = known[chosen] if groups == "known" else rows.new_effects(theta[chosen], rng)
        counts[:, sample] = spec.family.draw(
            rng, rows.trials, rows.predictors(theta[chosen], drawn)
        )
    return pd.DataFrame(counts, index=cases, columns=pd.RangeIndex(1, samples + 1, name="sample"))
