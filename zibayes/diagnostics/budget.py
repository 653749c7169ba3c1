"""A limit on the work of several fits. It is counted, not timed, so that results repeat."""

from dataclasses import dataclass

import numpy as np

from zibayes.likelihood.meter import Meter, OverBudgetError
from zibayes.likelihood.objective import Objective
from zibayes.likelihood.search import search
from zibayes.state.optimum import Optimum, objective_of
from zibayes.state.specification import Specification

# A Hessian of this many parameters costs about as much as the kernel of the same rows.
_NARROW = 25
# Past this count a COM-Poisson series no longer fits the vectorised sum, and costs this much more.
_LONG_FROM, _LONG_COST = 10, 10
# Hardly any search ends in fewer evaluations.
_FEWEST_STEPS = 8


def width_cost(objective: Objective) -> float:
    """How many times dearer a Newton step is than in a model of few parameters."""
    return max(objective.layout.size / _NARROW, 1) ** 2


def series_cost(spec: Specification) -> float:
    """The same for counts so large that the family's series is long."""
    rows = spec.problem.rows
    if not spec.family.base.sums_series:
        return 1.0
    # One huge count flattens the series of every row.
    y = spec.family.typical(rows.y, rows.trials)
    long = np.maximum(y, np.average(y, weights=rows.weights)) > _LONG_FROM
    # Where large counts are cut off, nothing keeps a search from means whose series is huge.
    family = spec.family
    if family.limits[1] < np.inf or np.isinf(family.intervals.ends).any():
        return _LONG_COST * (_LONG_COST if spec.problem.layout.blocks else 1)
    return 1 + (_LONG_COST - 1) * float(long.mean())


@dataclass
class Budget:
    """In calls of a simple kernel, of which ten to twenty million take a second."""

    left: float

    def fit(self, spec: Specification, nodes: int | None, share: float) -> Optimum:
        """By maximum likelihood, for at most this share of what is left."""
        objective = objective_of(spec, "ml", nodes)
        size, kernel = objective.layout.size, objective.effort * series_cost(spec)
        products = len(objective.rows) * size / _NARROW
        gradient = kernel + products / 10 + size**3 / 1000
        hessian = gradient * 2 * size if objective.costly else gradient + products * size / 100
        meter = Meter(gradient, hessian, self.left * share)
        if _FEWEST_STEPS * gradient + hessian > meter.allowed:
            raise OverBudgetError
        try:
            objective, solution = search(objective.with_prior(meter))
        finally:
            self.left -= min(meter.spent[0], meter.allowed)
        return Optimum(spec, "ml", nodes, objective.with_prior(None), solution)
