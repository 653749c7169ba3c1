"""The log prior: independent laws on linear functions of θ."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zibayes.bayes.other_laws import log_other_laws, other_table
from zibayes.bayes.shrinkage import Shrinkage
from zibayes.families.laws import BASIC, SHRINKING, Law
from zibayes.families.special import logistic
from zibayes.likelihood.layout import Array, Layout
from zibayes.likelihood.objective import Evaluation
from zibayes.support.compiled import entry
from zibayes.support.errors import InputError, listing

_NORMAL, _STUDENT, _HALF_NORMAL, _HALF_STUDENT, _EXPONENTIAL, _INVERSE, _LKJ = range(2, 9)
# For a search, a bound is a parabola this narrow beside the scale of θ.
_WALL = 1e-6
_AT_CORNER = 100 * _WALL


@entry
def log_laws(table: Array, values: Array) -> Array:
    """Rows of the log density and its two derivatives. `table` is as `Prior.table` gives it."""
    out = np.zeros((3, len(values)))
    for j in range(len(values)):
        kind, location, scale, shape, other_shape, log_constant = table[j]
        of_sd = _HALF_NORMAL <= kind <= _INVERSE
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
        elif kind == _INVERSE:
            value, first, second = -2 * math.log(x) - 1 / x, (1 / x - 2) / x, 2 * (x - 1) / x**3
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
        """Of the basic laws. It is flat for the rest."""
        laws = [law if law.is_basic else Law("flat") for law in self.laws]
        return np.array(
            [
                (BASIC.index(law.kind), law.location, law.scale, *law.shapes, law.log_constant)
                for law in laws
            ]
        )

    @cached_property
    def is_basic(self) -> bool:
        return all(law.is_basic for law in self.laws)

    @cached_property
    def others(self) -> Array:
        """The places of the laws that are neither basic nor shrinking."""
        return np.flatnonzero([not (law.is_basic or law.kind in SHRINKING) for law in self.laws])

    @cached_property
    def shrinkages(self) -> list[Shrinkage]:
        found: list[Shrinkage] = []
        for part, span in self.layout.parts.items():
            if places := [j for j in range(span.start, span.stop) if self.laws[j].settings]:
                law = self.laws[places[0]]
                scales = np.array([self.laws[j].scale for j in places])
                first = found[-1].span.stop if found else 0
                found.append(
                    Shrinkage(part, law.kind, law.settings or {}, np.array(places), scales, first)
                )
        return found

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

    @cached_property
    def _other_laws(self) -> tuple[Array, Array, Array]:
        """Their table, their ends as two rows, and a length that is long for each."""
        laws = [self.laws[place] for place in self.others]
        widths = [np.ptp(law.quantile(np.array([0.25, 0.75]))) for law in laws]
        lengths = np.minimum(np.linalg.norm(self.matrix[self.others], axis=1), widths)
        return other_table(laws), np.transpose([law.link_ends for law in laws]), lengths

    def log_densities(self, theta: Array) -> Array:
        """Rows of values and two derivatives. They are 0 for what has its sd from elsewhere."""
        values = self.matrix @ theta + self.layout.shift
        found = log_laws(self.table, values)
        if len(self.others):
            table, (low, high), lengths = self._other_laws
            margins = _WALL * lengths
            inside = np.clip(values[self.others], low + margins, high - margins)
            beyond = values[self.others] - inside
            value, first, second = log_other_laws(table, inside)
            second = np.where(beyond == 0, second, -np.abs(second) - margins**-2)
            value += (first + second * beyond / 2) * beyond
            found[:, self.others] = value, first + second * beyond, second
        return found

    def top_level(self, thetas: Array, hyperparameters: Array | None) -> Array:
        """Log densities as (draw, place). A shrinkage's shared scales stand at its first slope."""
        found = np.array([self.log_densities(theta)[0] for theta in thetas])
        for one in self.shrinkages:
            assert hyperparameters is not None
            table = other_table(one.laws[len(one.places) :])
            shared = hyperparameters[:, one.shared].copy()
            found[:, one.places[0]] = [log_other_laws(table, row)[0].sum() for row in shared]
        return found

    def require_proper(self) -> None:
        if flat := self.flat_terms:
            raise InputError(
                f"Flat priors ({listing(map(':'.join, flat), 3)}) are no distribution, so nothing "
                "can be drawn from them. Use priors='default' or 'regularising'."
            )

    def require_mode(self) -> None:
        if self.shrinkages:
            one = self.shrinkages[0]
            raise InputError(
                f"The prior {one.kind}() of the {one.part} part peaks without limit where a slope "
                "is 0, so the posterior has no useful mode. Use the method 'nuts'."
            )

    def require_smooth_at(self, theta: Array) -> None:
        """A mode at a bound, or at the peak of a Laplace law, has no normal approximation."""
        values = self.matrix @ theta + self.layout.shift
        for j, place in enumerate(self.others):
            law = self.laws[place]
            low, high = law.link_ends
            gaps = [values[place] - low, high - values[place]]
            if law.kind == "laplace":
                gaps.append(abs(law.natural(values[place]) - law.location))
            if min(gaps) < _AT_CORNER * self._other_laws[2][j]:
                part, term = self.layout.labels[place]
                raise InputError(
                    f"The mode of {term!r} in the {part} part lies at a bound or a corner of its "
                    f"prior {law.text}, where it has no standard error. Use the method 'nuts'."
                )

    def evaluate(self, theta: Array, order: int) -> Evaluation:
        self.require_mode()
        values, firsts, seconds = self.log_densities(theta)
        matrix = self.matrix
        return Evaluation(float(values.sum()), firsts @ matrix, -(matrix.T * seconds) @ matrix)
