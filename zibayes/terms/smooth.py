"""Penalised smooths, spelled as in mgcv: s(x), s(x, y), te(x, z) and s(g, bs="re")."""

from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from zibayes.data.formulas.categories import Categories, level_label
from zibayes.data.formulas.functions import check_expression, read_options
from zibayes.data.formulas.syntax import Node
from zibayes.data.limits import check_design_size
from zibayes.support.errors import InputError, require_choice, require_whole
from zibayes.terms.base import Array, Context, CurveDesign, LatentTerm
from zibayes.terms.splines import Basis, learn_basis

_BASES = ("tp", "cr", "cc", "re")
# With fewer distinct points than this many times the basis, a larger one has nothing to add.
_ROOM_TO_GROW = 1.2
_MANY_LEVELS = "For a column with many levels, use a random effect: (1|group)."


class Smooth(LatentTerm):
    functions = ("s", "te")
    written: Node

    @cached_property
    def _variables(self) -> list[Node]:
        call = self.written
        found = [child for child in call.children if child.kind != "keyword"]
        names = [[node for node in one.walk() if node.kind == "name"] for one in found]
        if not found or not all(names):
            raise InputError(
                f"{call.label} takes columns first, and its settings by name, as in "
                f"{call.value}(x{', z' * (call.value == 'te')}, k=5)."
            )
        if len({one.source for one in found}) < len(found):
            raise InputError(f"{call.label} has a covariate twice. Give each once.")
        for one in found:
            check_expression(one)
        return found

    @cached_property
    def _options(self) -> dict[str, Any]:
        options = read_options(self.written, ("k", "by", "bs", "knots"), expressions=("by",))
        if "by" in options:
            check_expression(options["by"])
        return options

    @property
    def _by(self) -> Node | None:
        return self._options.get("by")

    @property
    def _name(self) -> str:
        return f"{self.written.value}({', '.join(one.label for one in self._variables)})"

    @property
    def covariates(self) -> list[tuple[Node, ...]]:
        # One node stands for all, since the term is no product of its covariates.
        inputs = (*self._variables, *filter(None, [self._by]))
        return [(Node("call", self.written.value, inputs),)]

    def _for_each_margin(self, option: str, default: Any) -> list:
        count = len(self._variables) if self.written.value == "te" else 1
        given = self._options.get(option, default)
        found = given if isinstance(given, list) else [given] * count
        if len(found) != count:
            raise InputError(
                f"{self.written.label} has {len(found)} values of {option}. Give one"
                f"{', or one for each covariate' * (count > 1)}."
            )
        return found

    @cached_property
    def _kinds(self) -> list[str]:
        tensor = self.written.value == "te"
        kinds = self._for_each_margin("bs", "cr" if tensor else "tp")
        for kind in kinds:
            require_choice(f"basis in {self._name}", kind, _BASES[: 3 if tensor else 4])
        return kinds

    def _knots(self) -> list[list[float] | None] | None:
        """One list, which belongs to the cyclic covariates if there are several."""
        knots = self._options.get("knots")
        if knots is None:
            return None
        if not isinstance(knots, list) or any(isinstance(one, str) for one in knots):
            raise InputError(f"In {self._name}, knots must be numbers, such as [0, 365].")
        if len(self._variables) == 1:
            return [knots]
        if "cc" not in self._kinds:
            raise InputError(f"In {self._name}, knots= is for the ends of a cycle. Leave it out.")
        return [knots if kind == "cc" else None for kind in self._kinds]

    def _numbers(self, context: Context) -> Array:
        for node in self._variables if context.evaluator.learning else ():
            if isinstance(context.evaluator.factor(node), Categories):
                raise InputError(
                    f"{self._name} needs numbers, and {node.label} holds categories. For a curve "
                    f"in each, write s(x, by={node.source}); for an effect of each, "
                    f"(1|{node.source})."
                )
        return np.array([context.evaluator.numbers(node) for node in self._variables])

    def _learn(self, context: Context, x: Array, centred: bool) -> None:
        sizes = [None if k == -1 else k for k in self._for_each_margin("k", None)]
        for k in sizes:
            if k is not None:
                require_whole(f"k in {self._name}", k, 3)
        check_design_size(self._name, int(np.prod([k or 1 for k in sizes])), x.shape[1], "Lower k.")
        assert context.evaluator.weights is not None
        basis, notes = learn_basis(
            self._name,
            x,
            context.evaluator.weights,
            self._kinds,
            sizes,
            tensor=self.written.value == "te",
            centred=centred,
            knots=self._knots(),
        )
        context.notes += notes
        distinct = [len(np.unique(one)) for one in x]
        if len(basis.sizes) < len(x):
            distinct = [len(np.unique(x, axis=1).T)]
        larger = [
            min(2 * k, count) if count > _ROOM_TO_GROW * k else k
            for k, count in zip(basis.sizes, distinct, strict=True)
        ]
        self.state |= {"basis": basis.to_dict(), "larger": larger * (larger != basis.sizes)}

    @cached_property
    def _basis(self) -> Basis:
        return Basis.from_dict(self.state["basis"])

    def _larger(self) -> str | None:
        """The term as it would be written with about twice the basis."""
        sizes = self.state.get("larger")
        if not sizes or len(self._options.get("knots", ())) > 2:
            return None
        kept = [
            one.source for one in self.written.children if one.value != "k" or one.kind == "name"
        ]
        k = sizes[0] if len({*sizes}) == 1 else sizes
        return f"{self.written.value}({', '.join(kept)}, k={k})"

    def _indicators(self, context: Context) -> Array:
        """The columns of bs="re": one for each combination of categories, times any numbers."""
        factors = []
        for node in self._variables:
            values = context.evaluator.factor(node)
            if isinstance(values, Categories):
                check_design_size(self._name, len(values.levels), len(context), _MANY_LEVELS)
                values = values.codes == np.arange(len(values.levels))[:, None]
            factors.append(values)
        check_design_size(self._name, np.prod([*map(len, factors)]), len(context), _MANY_LEVELS)
        matrix = np.array([np.prod(one, axis=0) for one in product(*factors)], dtype=float)
        if context.evaluator.learning:
            squares = np.square(matrix).sum(axis=0)
            self.state["size"] = float(
                np.average(squares, weights=context.evaluator.weights) ** 0.5
            )
            if len(matrix) == 1:
                context.notes.append(
                    f"In {self._name} with bs='re', a number gets one random slope, as in mgcv. If "
                    f"its values are labels, write s(C({self._variables[0].source}), bs='re')."
                )
        return matrix / self.state["size"]

    def _multipliers(self, context: Context) -> list[tuple[str, int | None, Array | None]]:
        """For each curve: the end of its name, its level of `by`, and what multiplies it."""
        if self._by is None:
            return [("", None, None)]
        values = context.evaluator.factor(self._by)
        if not isinstance(values, Categories):
            numbers = context.evaluator.numbers(self._by)
            if context.evaluator.learning:
                size = np.average(numbers**2, weights=context.evaluator.weights) ** 0.5
                if not np.ptp(numbers):
                    raise InputError(f"In {self.written.label}, by= never varies. Leave it out.")
                self.state["by_size"] = float(size)
            return [(f":{self._by.label}", None, numbers / self.state["by_size"])]
        if context.evaluator.learning:
            self.state["ordered"] = context.evaluator.is_ordered(self._by)
        # As in mgcv, the curves of an ordered factor are differences from its first level.
        return [
            (f":{self._by.label}[{level_label(level)}]", code, values.codes == code)
            for code, level in enumerate(values.levels)
            if code or not self.state["ordered"]
        ]

    def design(self, context: Context) -> list[CurveDesign]:
        multipliers = self._multipliers(context)
        outside = np.zeros(len(context), dtype=bool)
        if self._kinds == ["re"]:
            matrix = self._indicators(context)
            unpenalised = 0
            penalties = np.ones((1, len(matrix)))
        else:
            x = self._numbers(context)
            if context.evaluator.learning:
                self._learn(context, x, centred="by_size" not in self.state)
            matrix = self._basis.matrix(x)
            outside = self._basis.outside(x)
            unpenalised = self._basis.unpenalised
            penalties = self._basis.penalties
        width = len(matrix) * len(multipliers)
        check_design_size(self._name, width, len(context), "Lower k, or use fewer levels in by=.")
        margins = [one.label for one in self._variables][: len(penalties)]
        return [
            CurveDesign(
                self._name + ending,
                self.part,
                unpenalised,
                penalties,
                margins,
                self.written.source,
                self._variables,
                self._by,
                level,
                self._larger(),
                matrix if factor is None else matrix * factor,
                outside,
            )
            for ending, level, factor in multipliers
        ]
