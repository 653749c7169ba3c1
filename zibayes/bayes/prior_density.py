"""The log prior: independent laws on linear functions of θ."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import betaln

from zibayes.families.special import logistic
from zibayes.likelihood.layout import Array, Layout
from zibayes.likelihood.objective import Evaluation
from zibayes.support.compiled import entry

KINDS = ("flat", "normal", "student_t", "half_normal", "half_student_t", "exponential", "lkj")


@dataclass(frozen=True)
class Law:
    """One prior, in the user's units. `centred` puts it on the predictor at the covariates' means.

    Laws for an sd are densities of its logarithm here. "lkj" is the law of one partial
    correlation, a Beta(shape, shape) stretched over (−1, 1), as a density of its atanh.
    """

    kind: str
    location: float = 0.0
    scale: float = 1.0
    shape: float = 0.0
    centred: bool = False

    @property
    def log_constant(self) -> float:
        half = math.log(2) * self.kind.startswith("half")
        if self.kind.endswith("normal"):
            return half - math.log(self.scale * math.sqrt(2 * math.pi))
        if self.kind.endswith("student_t"):
            return half - math.log(self.scale * math.sqrt(self.shape)) - betaln(0.5, self.shape / 2)
        if self.kind == "lkj":
            return math.log(2) - betaln(self.shape, self.shape)
        return -math.log(self.scale) if self.kind == "exponential" else 0.0


@entry
def log_laws(table: Array, values: Array) -> Array:
    """Rows of the log density and its two derivatives. `table` is as `Prior.table` gives it."""
    out = np.zeros((3, len(values)))
    for j in range(len(values)):
        kind, location, scale, shape = table[j, 0], table[j, 1], table[j, 2], table[j, 3]
        of_sd = 3 <= kind <= 5
        x = ((math.exp(values[j]) if of_sd else values[j]) - location) / scale
        value = first = second = 0.0
        if kind == 1 or kind == 3:
            value, first, second = -x * x / 2, -x, -1.0
        elif kind == 2 or kind == 4:
            share = (shape + 1) / (shape + x * x)
            value = -(shape + 1) / 2 * math.log1p(x * x / shape)
            first, second = -share * x, -share * (shape - x * x) / (shape + x * x)
        elif kind == 5:
            value, first = -x, -1.0
        elif kind == 6:
            p, q, log_p, log_q = logistic(2 * x)
            value, first, second = shape * (log_p + log_q), 2 * shape * (q - p), -8 * shape * p * q
        out[0, j] = value + table[j, 4] + (values[j] if of_sd else 0.0)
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
                (KINDS.index(law.kind), law.location, law.scale, law.shape, law.log_constant)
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
                span = self.layout.parts[part]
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
