"""Whether the user's priors contradict the data, and move an estimate by doing so.

The data speak through a second fit under the default priors, which is finite where the maximum of
the likelihood is not. A prior conflicts when that estimate lies far out in the prior's predictive
law (Box, 1980).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import betainc, chdtrc, expit, ndtr, stdtr

from zibayes.bayes.prior_text import describe_law
from zibayes.bayes.priors import resolve_priors
from zibayes.data.formulas.terms import INTERCEPT
from zibayes.families.laws import BOUNDED, OF_SD, SHRINKING, Law
from zibayes.likelihood.layout import RANDOM, Array
from zibayes.likelihood.search import search
from zibayes.state.specification import Specification
from zibayes.support.errors import listing

# The chance of a false alarm, over all parameters, where the priors are right.
_SIZE = 0.005
# A move of fewer standard errors than this is harmless shrinkage.
_NOTABLE_MOVE = 1.0
_NOISE = np.linspace(-8, 8, 641)
_NOISE_SHARES = np.exp(-(_NOISE**2) / 2) / np.exp(-(_NOISE**2) / 2).sum()


def _upper_tail(law: Law, values: Array) -> Array:
    """The prior's chance above each value, which for an sd is its logarithm."""
    if not law.is_basic:
        return law.upper_tail(values)
    if law.kind in BOUNDED:
        return betainc(*law.shapes[::-1], expit(-2 * values))
    of_sd = law.kind in OF_SD
    x = ((np.exp(values) if of_sd else values) - law.location) / law.scale
    if law.kind == "exponential":
        return np.exp(-x)
    return (1 + of_sd) * (stdtr(law.shape, -x) if law.shape else ndtr(-x))


def _p_value(law: Law, estimate: float, error: float) -> float:
    """Of an estimate with this standard error, whose true value comes from the prior."""
    if law.kind in ("flat", "penalised", *SHRINKING):
        return 1.0
    above = float(_upper_tail(law, estimate + error * _NOISE) @ _NOISE_SHARES)
    # Every basic law of an sd is highest at 0, so no sd is too small for it.
    return above if law.kind in OF_SD else 2 * min(above, 1 - above)


@dataclass(frozen=True)
class _Comparison:
    """`fitted` is θ under the user's priors. `free` and `root` are under the default ones."""

    spec: Specification
    fitted: Array
    free: Array
    root: Array

    @cached_property
    def _values(self) -> Array:
        """What the laws describe."""
        return self.spec.prior.matrix @ self.free + self.spec.problem.layout.shift

    @cached_property
    def _spread(self) -> Array:
        return self.spec.prior.matrix @ self.root

    def _joint_p_value(self, places: list[int]) -> float:
        laws, spread = [self.spec.prior.laws[j] for j in places], self._spread[places]
        gaps = self._values[places] - [law.location for law in laws]
        variance = spread @ spread.T + np.diag([law.scale**2 for law in laws])
        return float(chdtrc(len(places), gaps @ np.linalg.lstsq(variance, gaps, rcond=None)[0]))

    def conflicting(self, span: slice) -> list[int]:
        """The places in one part, worst first."""
        laws, errors = self.spec.prior.laws, np.linalg.norm(self._spread, axis=1)
        moves = np.abs(self.spec.prior.matrix @ (self.fitted - self.free))
        places = range(len(laws))[span]
        p_values = {
            j: _p_value(laws[j], self._values[j], errors[j])
            for j in places
            if moves[j] > _NOTABLE_MOVE * errors[j]
        }
        moved = sorted(p_values, key=lambda j: (p_values[j], -moves[j] / errors[j]))
        if alone := [j for j in moved if p_values[j] < _SIZE / len(laws)]:
            return alone
        # Many coefficients can each be a little too large for one prior.
        normal = [j for j in places if laws[j].kind == "normal" and laws[j].is_basic]
        together = [j for j in moved if j in normal]
        return together if together and self._joint_p_value(normal) < _SIZE / 5 else []

    def warning(self, places: list[int]) -> str:
        layout, worst = self.spec.problem.layout, places[0]
        part, term = layout.labels[worst]
        law = self.spec.prior.laws[worst]
        values = self.spec.prior.matrix[worst] @ np.array([self.free, self.fitted]).T
        values += layout.shift[worst]
        if part == RANDOM:
            values = layout.parameters[worst - layout.fixed].scale.natural(values)
        text = (
            f"The prior {describe_law(law)} for {term!r} in the {part} part conflicts with the "
            f"data: it moves the estimate from {values[0]:.3g}, under the default priors, to "
            f"{values[1]:.3g}."
        )
        terms = [layout.labels[j][1] for j in places]
        if terms[1:]:
            text += f" The priors for {listing(map(repr, terms[1:]), 5)} conflict too."
        return f"{text} {_remedy(self.spec, part, terms)}"


def _remedy(spec: Specification, part: str, terms: list[str]) -> str:
    given = spec.priors.get(part) if isinstance(spec.priors, Mapping) else spec.priors
    if given == "vague":
        return (
            "Vague priors are on the raw coefficients. Centre and scale the covariates, or write "
            "priors='default'."
        )
    if given == "regularising":
        return "The effects are larger than 'regularising' expects. Write priors='default'."
    columns = [term for own, term in spec.problem.layout.labels if own == part]
    for_all = isinstance(given, str) and f"{part} slopes" not in spec.priors
    if for_all and INTERCEPT in terms and len(columns) > 1:
        return (
            f"A law for {part!r} covers its intercept too. For the slopes alone, write "
            f"priors={ {f'{part} slopes': given}!r}."
        )
    return (
        "Laws are on the link scale, in the data's own units. Unless you mean that, widen this "
        f"one or write priors={ {part: {terms[0]: 'default'}}!r}."
    )


def posterior_mode(spec: Specification, nodes: int | None) -> Array:
    return search(spec.problem.objective(nodes).with_prior(spec.prior))[1].theta


@np.errstate(all="ignore")
def prior_conflicts(
    spec: Specification, nodes: int | None, estimate: Callable[[], Array]
) -> list[str]:
    """A warning for each part whose priors conflict. `estimate` gives the fit's θ."""
    problem, layout = spec.problem, spec.problem.layout
    if spec.priors in ("default", "flat"):
        return []
    default = resolve_priors("default", problem.family, problem.design, layout)
    # Shrinking many slopes is meant to move them, and the fit that they would need is a poor one.
    pairs = zip(spec.prior.laws, default.laws, strict=True)
    if spec.prior.shrinkages and all(law == usual or law.settings for law, usual in pairs):
        return []
    objective, free = search(problem.objective(nodes).with_prior(default))
    if not free.converged:
        return []
    fitted = estimate()
    objective = objective.maximised
    free = free.maximised
    move, likelihood = fitted - free.theta, objective.with_prior(None)
    fall = 2 * (likelihood.evaluate(free.theta, 0).value - likelihood.evaluate(fitted, 0).value)
    if not fall > _NOTABLE_MOVE**2:
        return []
    # Toward a limit the likelihood levels off, and the data object less than a parabola says.
    widening = np.sqrt(max(move @ free.curvature @ move / fall, 1))
    comparison = _Comparison(spec, fitted, free.theta, free.root * widening)
    found = (comparison.conflicting(span) for span in layout.unpenalised.values())
    return [comparison.warning(places) for places in found if places]
