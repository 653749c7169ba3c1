"""Tables that say how large the effects are."""

import numpy as np
import pandas as pd

from zibayes.arguments import LEVEL
from zibayes.data.design import Design
from zibayes.errors import InputError, listing, warn
from zibayes.likelihood.layout import Array
from zibayes.likelihood.rows import Rows
from zibayes.parallel import in_threads
from zibayes.prediction.averages import Average
from zibayes.prediction.changes import changes_of
from zibayes.prediction.new_rows import design_with, estimable, why_not_estimable
from zibayes.prediction.quantities import Quantity
from zibayes.prediction.uncertainty import uncertainty_of
from zibayes.state import State

_CERTAIN_ZERO = 1e-6


def _mean_is_known(fit: State, design: Design, rows: Rows) -> bool:
    """A row that is 0 for certain has its mean, whatever the other parts lack."""
    family, known = fit.spec.family, estimable(design, Quantity(fit.spec.family).parts)
    if "zero" in family.parts and not known.all():
        counted = family.zero_shares(rows.predictors(uncertainty_of(fit).centre))[1]
        known |= (counted < _CERTAIN_ZERO) & estimable(design, ("zero",))
    return bool(known.all())


def marginal_effects(fit: State, level: float = LEVEL, cluster: str | None = None) -> pd.DataFrame:
    spec, mean, uncertainty = fit.spec, Quantity(fit.spec.family), uncertainty_of(fit, cluster)
    weights = spec.problem.case_weights / spec.problem.case_weights.sum()
    labels, averages, known = [], [], []
    for column in dict.fromkeys(
        name for names in spec.designer.variables.values() for name in names
    ):
        for change in changes_of(spec, column):
            labels.append((column, change.name))
            for values in (change.low, change.high):
                design = design_with(spec, {column: values})
                rows = Rows.build(design, spec.problem.layout)
                averages.append(Average.of(mean, rows, weights / change.gap, "average"))
                known.append(_mean_is_known(fit, design, rows))

    def differences(thetas: Array) -> Array:
        values = np.reshape(in_threads(lambda one: one(thetas), averages), (-1, 2, len(thetas)))
        return (values[:, 1] - values[:, 0]).T

    index = pd.MultiIndex.from_arrays(
        [[one[i] for one in labels] for i in range(2)], names=["variable", "contrast"]
    )
    cost = sum(one.cost for one in averages)
    table = pd.DataFrame(uncertainty.of_function(differences, level, cost), index=index)
    if (lost := ~np.reshape(known, (-1, 2)).all(axis=1)).any():
        table[lost] = np.nan
        names = listing(dict.fromkeys(repr(name) for name, _ in index[lost]))
        warn(
            [
                f"Effects of {names} are empty, since the data cannot estimate them. "
                f"{why_not_estimable(spec, mean.parts)}"
            ]
        )
    return table


def group_effects(fit: State, level: float = LEVEL) -> pd.DataFrame:
    problem, layout = fit.spec.problem, fit.spec.problem.layout
    if not layout.blocks:
        raise InputError("The model has no random effects. Add a term such as (1|site).")
    labels = [
        (block.part, block.group, column, name)
        for block in layout.blocks
        for column in block.columns
        for name in block.levels
    ]
    index = pd.MultiIndex.from_tuples(labels, names=["part", "group", "term", "level"])
    table = pd.DataFrame(uncertainty_of(fit).of_effects(level), index=index)
    # A level that a deletion has emptied is no longer a group of the fit.
    return table.iloc[np.unique(problem.rows.slots[:, problem.rows.weights > 0])]
