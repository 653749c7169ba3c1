"""Whether a curve of a point fit is flat."""

import numpy as np

from zibayes.inference.reference import Reference
from zibayes.inference.smooth_test import mixture_tail, smooth_test
from zibayes.likelihood.layout import PlacedCurve
from zibayes.state import Optimum
from zibayes.support.errors import InputError


def _variance_test(fit: Optimum, curve: PlacedCurve) -> tuple[float, float, float]:
    """For a curve that is all penalised (Wood, 2013b): the size of its estimate, if it is 0.

    That comes from the score, which keeps its digits where the estimate has shrunk to nothing.
    """
    smoothness = fit.smoothness
    theta = fit.solution.theta
    information = smoothness.own_information(curve)
    score = fit.objective.without_prior(theta, 1).gradient[curve.places]
    score += information @ theta[curve.places]
    layout = smoothness.layout
    sds = layout.precisions(theta)[layout.penalised.searchsorted(curve.places)] ** -0.5
    sizes, vectors = np.linalg.eigh(information * np.outer(sds, sds))
    kept = sizes > 1e-9 * sizes.max()
    if not kept.any():
        raise InputError("The data cannot estimate it beside the other terms.")
    squares = (vectors[:, kept].T @ (sds * score)) ** 2 / sizes[kept]
    weights = (sizes[kept] / (1 + sizes[kept])) ** 2
    # Scaled to the χ² with the same mean and variance.
    weights *= weights.sum() / np.square(weights).sum()
    statistic = float(weights @ squares)
    return statistic, float(weights.sum()), mixture_tail(statistic, weights)


def curve_test(
    fit: Optimum, curve: PlacedCurve, reference: Reference
) -> tuple[float, float, float]:
    """The statistic, its degrees of freedom and the p-value."""
    layout = fit.smoothness.layout
    # The user's coefficients, since θ mixes a curve's line with the part's other columns.
    rows = layout.transform[curve.places]
    if reference.solution.undetermined(rows).any():
        raise InputError("It is on a boundary, where it has no standard error. Lower its k.")
    if not curve.unpenalised and not fit.spec.uses_sandwich:
        return _variance_test(fit, curve)
    columns = np.linalg.inv(layout.transform[: layout.fixed, : layout.fixed])[:, curve.places]
    gram = columns.T @ fit.smoothness.information @ columns
    root = rows @ reference.root
    return smooth_test(rows @ reference.theta, root @ root.T, gram, fit.smoothness.test_rank(curve))
