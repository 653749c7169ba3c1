"""Linear hypotheses on the coefficients, and their Wald, likelihood-ratio and score tests."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from zibayes.families import PARTS
from zibayes.likelihood.layout import Array, Layout
from zibayes.likelihood.newton import maximise
from zibayes.likelihood.objective import Evaluation, Objective
from zibayes.likelihood.problem import Problem
from zibayes.likelihood.search import past_spikes, starts
from zibayes.likelihood.solution import Solution
from zibayes.likelihood.spikes import discounted, on_spike
from zibayes.support.errors import InputError, suggestion

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def coefficient_places(problem: Problem, estimable: bool = True) -> dict[str, list[int]]:
    """Columns and whole terms by name, as "part:name". The count part needs no prefix.

    The places are among the `estimable` coefficients, or else among all that the formulas spell.
    """
    places: dict[str, list[int]] = {}
    first = 0
    for part, design in problem.design.parts.items():
        first = int(problem.layout.bounds[PARTS.index(part)]) if estimable else first
        source = design if estimable else design.aliasing or design
        named = {column: [j] for j, column in enumerate(source.columns)} | source.terms
        for name, columns in named.items():
            places[f"{part}:{name}"] = [first + j for j in columns]
            if part == "count":
                places[name] = places[f"{part}:{name}"]
        first += len(source.columns)
    return places


def _unseen_moves(problem: Problem) -> tuple[Array, Array]:
    """Among all spelled coefficients: moves that the data cannot see, and which are estimated."""
    parts = problem.design.parts.values()
    kept = np.ones(sum(len((one.aliasing or one).columns) for one in parts), dtype=bool)
    moves, first = [np.zeros((0, len(kept)))], 0
    for one in parts:
        width = len((one.aliasing or one).columns)
        if one.aliasing:
            kept[first + np.array(one.aliasing.dropped)] = False
            moves.append(
                np.pad(one.aliasing.null_space, ((0, 0), (first, len(kept) - first - width)))
            )
        first += width
    return np.vstack(moves), kept


def null_space(matrix: Array) -> Array:
    """Orthonormal columns that span what a matrix takes to 0."""
    _, sizes, rows = np.linalg.svd(matrix)
    return rows[np.count_nonzero(sizes > 1e-10 * sizes.max(initial=0)) :].T


def _linear_form(text: str, places: dict[str, list[int]], size: int) -> Array:
    """A sum of multiples of coefficients, with its constant in the last place."""
    names = "|".join(map(re.escape, sorted(places, key=len, reverse=True)))
    summand = re.compile(
        rf"\s*([-+]?)\s*(?:(?:({_NUMBER})\s*\*\s*)?({names})|({_NUMBER}))\s*(?=[-+]|$)"
    )
    form, position = np.zeros(size + 1), 0
    while position < len(text) or position == 0:
        match = summand.match(text, position)
        if match is None:
            word = text[position:].strip(" +-")
            raise InputError(
                f"Cannot read {word!r} in the hypothesis. Write it like 'zero:age = 0' or "
                f"'2*a - b = 1'. {suggestion(word, places)}"
            )
        sign, factor, name, constant = match.groups()
        if name and len(places[name]) > 1:
            raise InputError(f"The term {name!r} has several columns. Name one, or test it alone.")
        form[places[name][0] if name else size] += float(sign + (factor or constant or "1"))
        position = match.end()
    return form


@dataclass(frozen=True)
class Constraints:
    """matrix @ θ = target, with orthonormal rows."""

    matrix: Array
    target: Array

    @classmethod
    def parse(cls, hypotheses: list[str], problem: Problem) -> "Constraints":
        """Each is an equation, or a term whose coefficients are all 0.

        Of terms, the part that the data can estimate is tested. There are no constraints if that
        is nothing, or if an equation needs a coefficient that has no estimate.
        """
        places, layout = coefficient_places(problem, estimable=False), problem.layout
        (unseen, kept), nothing = (
            _unseen_moves(problem),
            cls(np.zeros((0, layout.size)), np.zeros(0)),
        )
        terms = {
            f"{p}:{t}"
            for p, one in problem.design.parts.items()
            for t in (one.aliasing or one).terms
        }
        of_terms, forms = np.zeros(len(kept) + 1, dtype=bool), []
        for text in hypotheses:
            whole = re.sub(r"\s*==?\s*0$", "", text.strip())
            if whole in places and {whole, f"count:{whole}"} & terms:
                of_terms[places[whole]] = True
                continue
            # An equals sign inside brackets belongs to a term's name.
            sides = (
                [whole] if whole in places else re.split(r"==?(?![^(\[]*[)\]])", text, maxsplit=1)
            )
            left, right = (_linear_form(one, places, len(kept)) for one in [*sides, "0"][:2])
            forms.append(left - right)
        zeros = np.eye(len(of_terms))[of_terms]
        if len(unseen) and len(zeros):
            zeros = null_space(unseen[:, of_terms[:-1]]).T @ zeros
        if any(form[:-1][~kept].any() for form in forms) or (
            hypotheses and not len(forms) + len(zeros)
        ):
            return nothing
        stacked = np.vstack([zeros, *forms])
        matrix = stacked[:, :-1][:, kept] @ np.delete(
            layout.transform[: layout.bounds[3]], layout.curve_coefficients, axis=0
        )
        lengths = np.maximum(np.linalg.norm(matrix, axis=1), 1e-300)
        left_side, sizes, rows = np.linalg.svd(matrix / lengths[:, None], full_matrices=False)
        rank, wanted = int((sizes > 1e-10).sum()), -stacked[:, -1] / lengths
        target = left_side[:, :rank].T @ wanted
        if rank == 0 or not np.allclose(left_side[:, :rank] @ target, wanted):
            raise InputError("The hypothesis is empty or contradicts itself. Check its equations.")
        return cls(rows[:rank], target / sizes[:rank])

    def __len__(self) -> int:
        return len(self.target)

    def wald(self, solution: Solution, root: Array) -> float:
        if solution.undetermined(self.matrix).any():
            raise InputError(
                "A coefficient in the hypothesis is on a boundary, where it has no standard "
                "error. Merge that category with another, or use method='lr' if the model has "
                "no clusters or sampling weights."
            )
        miss, spread = self.matrix @ solution.theta - self.target, self.matrix @ root
        # Beside the model's own covariance, a sandwich that lacks a direction shows a 0.
        usual = np.linalg.cholesky((own := self.matrix @ solution.root) @ own.T)
        supported = np.count_nonzero(np.linalg.svd(np.linalg.solve(usual, spread))[1] > 1e-4)
        if supported < len(self):
            raise InputError(
                f"The clusters support {supported} of these {len(self)} constraints: a "
                "sandwich from "
                "G clusters supports at most G - 1, and none that one cluster alone determines. "
                "Test fewer at once, or use more clusters."
            )
        return float(miss @ np.linalg.solve(spread @ spread.T, miss))

    def optimum(self, objective: Objective, solution: Solution) -> tuple[Array, float]:
        """The highest point under the constraints, and its height."""
        objective = objective.maximised
        origin = self.target @ self.matrix
        axes = null_space(np.vstack([self.matrix, np.eye(len(origin))[objective.integrated]]))
        if not axes.size:
            return origin, objective.evaluate(origin, 0).value
        free, restricted = axes.shape[1], _Restricted(objective, origin, axes)
        others = islice(starts(objective), 1 if objective.costly else 6)
        climbs = [
            maximise(restricted, start @ axes, most=300 + free)
            for start in (solution.theta, *others)
        ]
        if on_spike(objective, replace(climbs[0], theta=origin + axes @ climbs[0].theta)):
            if safer := past_spikes(objective, solution.maximised):
                theta, height = self.optimum(*safer)
                return theta, solution.value - (safer[1].value - height)
            raise InputError(
                "The Laplace approximation breaks down under the hypothesis. Use method='wald'."
            )
        climbs = [discounted(objective, one, origin + axes @ one.theta) for one in climbs]
        best = max(climbs, key=lambda climb: climb.value + 1e-6 * climb.converged)
        if best.converged:
            # Without its terms the effects may be wider, and need more nodes.
            finer = objective.refined(origin + axes @ best.theta)[0]
            if finer.effort > objective.effort:
                best = maximise(
                    replace(restricted, objective=finer), best.theta, curvature=best.curvature
                )
        if not best.converged:
            raise InputError(
                "The fit under the hypothesis did not converge. Fit the smaller model and pass "
                "that fit, or use method='wald'."
            )
        return origin + axes @ best.theta, best.value


@dataclass(frozen=True)
class _Restricted:
    objective: Objective
    origin: Array
    axes: Array
    has_valley = False
    free = None

    @property
    def noise(self) -> float:
        return self.objective.noise

    @property
    def costly(self) -> bool:
        return self.objective.costly

    def warm_started(self) -> "_Restricted":
        return replace(self, objective=self.objective.warm_started())

    @cached_property
    def layout(self) -> Layout:
        """One part that holds all the free directions."""
        free, layout = self.axes.shape[1], self.objective.layout
        return replace(layout, labels=layout.labels[:free], bounds=np.array([0, free, free, free]))

    def evaluate(self, theta: Array, order: int) -> Evaluation:
        value, gradient, curvature = self.objective.evaluate(self.origin + self.axes @ theta, order)
        return Evaluation(value, gradient @ self.axes, self.axes.T @ curvature @ self.axes)


def score_step(objective: Objective, theta: Array) -> tuple[float, Array]:
    """Rao's statistic with the expected information, and the scoring step that it measures."""
    if objective.marginal is not None:
        raise InputError(
            "A score test needs the expected information, which a fit by REML or with smooths does "
            "not have. Use method='lr' or 'wald'."
        )
    gradient, information = (
        objective.evaluate(theta, 1).gradient,
        objective.expected_information(theta),
    )
    scale = 1 / np.sqrt(np.maximum(np.diag(information), 1e-300))
    inverse = np.linalg.pinv(information * np.outer(scale, scale), rtol=1e-10, hermitian=True)
    step = scale * (inverse @ (scale * gradient))
    return float(step @ gradient), step
