"""How many degrees of freedom each curve uses (Wood, 2017, section 6.1.2)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zibayes.likelihood.layout import Array, Layout, PlacedCurve
from zibayes.likelihood.penalised import CurvePenalty
from zibayes.likelihood.problem import Problem
from zibayes.support import budgets

# Keeps a coefficient on a boundary, which has no information, from making a system singular.
_RIDGE = 1e-7
_BLOCK_CELLS = 2_000_000


@dataclass(frozen=True)
class Smoothness:
    """At θ. `information` is on the coefficients, without their penalty."""

    layout: Layout
    theta: Array
    information: Array

    @classmethod
    @np.errstate(all="ignore")
    def at(cls, problem: Problem, theta: Array) -> "Smoothness":
        # mgcv's is the expected one, which is costly, and in many rows makes no difference.
        family = problem.family
        expected = family.information_cost(problem.rows.y) < budgets.EXPECTED_INFORMATION
        information = problem.joint.coefficient_information(
            theta, expected and not family.is_censored
        )
        return cls(problem.layout, theta, np.nan_to_num(information))

    @cached_property
    def precisions(self) -> Array:
        """The penalty's, for every coefficient."""
        return CurvePenalty.at(self.layout, self.theta).precisions[: self.layout.fixed]

    @cached_property
    def _total(self) -> Array:
        return self.information + np.diag(self.precisions + _RIDGE)

    def own_information(self, curve: PlacedCurve) -> Array:
        """On its penalised coefficients, less what all others take up."""
        own = curve.places[curve.unpenalised :]
        others = np.setdiff1d(np.arange(self.layout.fixed), own)
        cross = self.information[np.ix_(others, own)]
        taken = cross.T @ np.linalg.solve(self._total[np.ix_(others, others)], cross)
        return self.information[np.ix_(own, own)] - taken

    def edf(self, thetas: Array) -> Array:
        """As (θs, curves): tr F, for F = (I + P)⁻¹ I under each θ's own penalty for that curve."""
        found = []
        for curve in self.layout.curves:
            information = self.own_information(curve)
            own = self.layout.penalised.searchsorted(curve.places[curve.unpenalised :])
            sds = self.layout.precisions(thetas)[:, own] ** -0.5
            if len(curve.margins) == 1:
                shape = sds[0] / sds[0, 0]
                sizes = sds[:, :1] ** 2 * np.linalg.eigvalsh(information * np.outer(shape, shape))
            else:
                blocks = np.array_split(sds, 1 + sds.size * len(own) // _BLOCK_CELLS)
                scaled = (information * one[:, None] * one[..., None] for one in blocks)
                sizes = np.vstack([*map(np.linalg.eigvalsh, scaled)])
            sizes = np.maximum(sizes, 0)
            found.append(curve.unpenalised + (sizes / (1 + sizes)).sum(axis=1).round(8))
        return np.reshape(found, (-1, len(thetas))).T

    def test_rank(self, curve: PlacedCurve) -> float:
        """tr(2F − F²), which allows for the penalty's bias."""
        hat = np.linalg.solve(self._total, self.information)
        own = curve.places[curve.unpenalised :]
        return curve.unpenalised + float(np.sum(2 * hat[own, own] - (hat[own] * hat.T[own]).sum(1)))
