"""A fit's source of intervals: the delta method for a point, or its draws."""

import math

from zibayes.inference.reference import Df, Reference, checked_df, reference_of
from zibayes.prediction.intervals import Columns, from_draws, wald
from zibayes.prediction.of_draws import DrawUncertainty
from zibayes.prediction.of_points import PointUncertainty
from zibayes.state import Posterior, State
from zibayes.state.clusters import Cluster
from zibayes.support.errors import InputError

__all__ = [
    "Columns",
    "DrawUncertainty",
    "PointUncertainty",
    "Uncertainty",
    "from_draws",
    "uncertainty_of",
    "wald",
]

Uncertainty = PointUncertainty | DrawUncertainty


def uncertainty_of(fit: State, cluster: Cluster | None = None, df: Df = math.inf) -> Uncertainty:
    """By default, with the fit's own estimates and the normal."""
    given = checked_df(df)
    if isinstance(fit, Posterior):
        if cluster is not None:
            raise InputError(
                "cluster= is for the sandwich of a point fit. Draws take a random effect."
            )
        if given not in (None, math.inf):
            raise InputError("df= is for a point fit. Draws already allow for few groups.")
        return DrawUncertainty(fit.draws, fit.spec.problem.layout, fit.sampling.seed)

    def made() -> PointUncertainty:
        if fit.kept is not None:
            reference = Reference(fit.solution, fit.kept.root, math.inf, "")
            return PointUncertainty(fit.objective, fit.solution, reference)
        return PointUncertainty(fit.objective, fit.solution, reference_of(fit, None, cluster, df))

    return fit.remembered(("uncertainty", given), made) if cluster is None else made()
