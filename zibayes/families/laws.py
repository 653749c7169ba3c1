"""The prior law of one parameter."""

import math
from dataclasses import dataclass

from scipy.special import betaln

# Laws of an sd; and laws of a number between two ends, which θ holds as an atanh.
OF_SD = ("half_normal", "half_student_t", "exponential")
BOUNDED = ("lkj", "beta")


@dataclass(frozen=True)
class Law:
    """One prior, in the user's units. `centred` puts it on the predictor at the covariates' means.

    Laws for an sd are densities of its logarithm here. "beta" is a Beta(shape, other_shape)
    stretched over (−1, 1), as a density of its atanh, and "lkj" is the symmetric one of a partial
    correlation. A "penalised" coefficient has its law from its term.
    """

    kind: str
    location: float = 0.0
    scale: float = 1.0
    shape: float = 0.0
    centred: bool = False
    other_shape: float = 0.0

    @property
    def shapes(self) -> tuple[float, float]:
        return self.shape, self.other_shape or self.shape

    @property
    def log_constant(self) -> float:
        half = math.log(2) * self.kind.startswith("half")
        if self.kind.endswith("normal"):
            return half - math.log(self.scale * math.sqrt(2 * math.pi))
        if self.kind.endswith("student_t"):
            return half - math.log(self.scale * math.sqrt(self.shape)) - betaln(0.5, self.shape / 2)
        if self.kind in BOUNDED:
            return math.log(2) - betaln(*self.shapes)
        return -math.log(self.scale) if self.kind == "exponential" else 0.0
