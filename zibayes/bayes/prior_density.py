"""The log prior: independent laws on linear functions of θ."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zibayes.families.laws import BOUNDED, OF_SD, Law
from zibayes.families.special import logistic
from zibayes.likelihood.layout import Array, Layout
from zibayes.likelihood.objective import Evaluation
from zibayes.support.compiled import entry

KINDS = ("flat", "penalised", "normal", "student_t", *OF_SD, *BOUNDED)
_NORMAL, _STUDENT, _HALF_NORMAL, _HALF_STUDENT, _EXPONENTIAL, _LKJ, _BETA = range(2, len(KINDS))


@entry
def log_laws(table: Array, values: Array) -> Array:
    """Rows of the log density and its two derivatives. `table` is as `Prior.table` gives it."""
    out = np.zeros((3, len(values)))
    for j in range(len(values)):
        kind, location, scale, shape, other_shape, log_constant = table[j]
        of_sd = _HALF_NORMAL <= kind <= _EXPONENTIAL
        x = ((math.exp(values[j]) if of_sd else values[j]) - location) / scale
        value = first = second = 0.0
        if kind in (_NORMAL, _HALF_NORMAL):
            value, first, second = -x * x / 2, -x, -1.0
        elif kind in (_STUDENT, _HALF_STUDENT):
            share = (shape + 1) / (shape + x * x)
            value = -(shape + 1) / 2 * math.log1p(x * x / shape)
            first, second = -share * x, -share * (shape - x * x) / (shape + x * x)
        elif kind == _EXPONENTIAL:
            value, first = -x, -1.0
        elif kind >= _LKJ:
            p, q, log_p, log_q = logistic(2 * x)
            value = shape * log_p + other_shape * log_q
            first = 2 * (shape * q - other_shape * p)
            second = -4 * (shape + other_shape) * p * q
        out[0, j] = value + log_constant + (values[j] if of_sd else 0.0)
        out[1, j] = first * x + 1 if of_sd else first / scale
        out[2, j] = (first + second * x) * x if of_sd else second / scale**2
    return out


@dataclass(frozen=True)
class Prior:
    """`basis` is `of_user`, where that is more than a row of means for each intercept."""

    layout: Layout
    laws: tuple[Law, ...]
    basis: Array | None = None

    def within(self, layout: Layout) -> "Prior":
        """The same laws for a layout that has only some of the parameters."""
        kept = [self.layout.labels.index(label) for label in layout.labels]
        return Prior(layout, tuple(self.laws[j] for j in kept), self.of_user[np.ix_(kept, kept)])

    @cached_property
    def table(self) -> Array:
        return np.array(
            [
                (KINDS.index(law.kind), law.location, law.scale, *law.shapes, law.log_constant)
                for law in self.laws
            ]
        )

    @cached_property
    def of_user(self) -> Array:
        """The matrix that takes the user's coefficients to the values that the laws describe."""
        if self.basis is not None:
            return self.basis
        matrix = np.eye(self.layout.size)
        for place, (law, (part, _)) in enumerate(zip(self.laws, self.layout.labels, strict=True)):
            if law.centred and place < self.layout.fixed:
                span = self.layout.unpenalised[part]
                matrix[place, span] = self.layout.means[span]
                matrix[place, place] = 1
        return matrix

    @cached_property
    def matrix(self) -> Array:
        """The same from θ, before the layout's shift."""
        return self.of_user @ self.layout.transform

    @property
    def flat_terms(self) -> list[tuple[str, str]]:
        pairs = zip(self.layout.labels, self.laws, strict=True)
        return [label for label, law in pairs if law.kind == "flat"]

    def log_densities(self, theta: Array) -> Array:
        return log_laws(self.table, self.matrix @ theta + self.layout.shift)

    def evaluate(self, theta: Array, order: int) -> Evaluation:
        values, firsts, seconds = self.log_densities(theta)
        matrix = self.matrix
        return Evaluation(float(values.sum()), firsts @ matrix, -(matrix.T * seconds) @ matrix)
