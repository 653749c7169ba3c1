"""The values of a formula's factors on a table, by walking their trees."""

from typing import Any

import numpy as np

from zibayes.data.formulas.bases import State, apply_basis, learn_basis
from zibayes.data.formulas.categories import (
    Categories,
    Level,
    Values,
    as_categories,
    level_label,
    level_number,
    match_levels,
)
from zibayes.data.formulas.classes import in_classes, learn_classes
from zibayes.data.formulas.functions import (
    CATEGORICAL,
    ELEMENTWISE,
    SIDE_BY_SIDE,
    column_under,
    read_call,
)
from zibayes.data.formulas.syntax import Node
from zibayes.data.formulas.table import Table
from zibayes.data.limits import check_design_size
from zibayes.support.errors import InputError, listing, suggestion

_OPERATIONS: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "&": np.logical_and,
    "|": np.logical_or,
}


class Evaluator:
    """Evaluates factors. Given weights it learns, filling `states`; without, it applies them.

    `columns` maps names as typed to the table's. With `skip_unseen`, rows that hold an unknown
    level are marked in `unseen`, and their values mean nothing.
    """

    def __init__(
        self,
        table: Table,
        columns: dict[str, str],
        states: dict[str, State],
        weights: np.ndarray | None = None,
        skip_unseen: bool = False,
    ) -> None:
        self.table, self.columns, self.states = table, columns, states
        self.weights, self.skip_unseen = weights, skip_unseen
        self.learning = weights is not None
        self.unseen = np.zeros(len(table), dtype=bool)
        self.levels: dict[str, list[Level]] = {}
        self._factors: dict[str, Values] = {}
        self._basis_widths: dict[str, int] = {}

    def factor(self, node: Node) -> Values:
        """Coded categories, or finite numbers of shape (columns, rows)."""
        if node.source not in self._factors:
            self._factors[node.source] = self._evaluate_factor(node)
        return self._factors[node.source]

    def offset(self, node: Node) -> np.ndarray:
        return self.numbers(node.children[0])

    def is_ordered(self, node: Node) -> bool:
        """Whether it is a column of ordered categories."""
        if node.kind != "name":
            return False
        series = self.table.frame[self.table.sources[self.columns[node.value]]]
        return bool(getattr(series.dtype, "ordered", False))

    def _evaluate_factor(self, node: Node) -> Values:
        with np.errstate(all="ignore"):
            values = self._value(node)
        if node.kind == "call" and node.value in CATEGORICAL:
            return values
        if self.learning and isinstance(values, Categories):
            if node.kind == "name":
                self._refuse_disguised_numbers(node, values)
            return self._coded(node, values, "C", {})
        # New rows follow the fit: a column that was categorical then is so now, whatever its type.
        if "levels" in self.states.get(node.source, ()):
            return self._coded(node, values, "C", {})
        return np.atleast_2d(self._as_numbers(node, values))

    def _value(self, node: Node) -> Values:
        match node.kind:
            case "name":
                return self.table.columns[self.columns[node.value]]
            case "literal" if isinstance(node.value, str):
                return Categories(np.zeros(len(self.table), dtype=np.int64), [node.value])
            case "literal":
                return np.full(len(self.table), float(node.value))
            case "parentheses":
                return self._value(node.children[0])
            case "sign":
                return self.numbers(node.children[0]) * (-1.0 if node.value == "-" else 1.0)
            case "power":
                base, exponent = map(self.numbers, node.children)
                return self._finite(node, base**exponent)
            case "call":
                return self._call(node)
        return self._chain(node)

    def _chain(self, node: Node) -> np.ndarray:
        first, second = node.children[:2]
        if len(node.value) > 1 and node.value[0][0] in "<>=!":
            raise InputError(f"Cannot compute {node.label}. Join two comparisons with &.")
        if node.value[0] in ("==", "!="):
            return self._equal(first, second) == (node.value[0] == "==")
        result = self.numbers(first)
        for operator, operand in zip(node.value, node.children[1:], strict=True):
            result = _OPERATIONS[operator](result, self.numbers(operand))
        return self._finite(node, result)

    def _equal(self, first: Node, second: Node) -> np.ndarray:
        if first.kind == "literal":
            first, second = second, first
        left, right = self._value(first), self._value(second)
        if isinstance(left, np.ndarray) and isinstance(right, np.ndarray):
            return self._one_column(first, left) == self._one_column(second, right)
        known = self._categories(first, left)
        codes = self._categories(second, right).codes_among(known.levels)
        if self.learning and second.kind == "literal" and codes[0] < 0:
            raise InputError(
                f"{first.label} never equals {second.label}. "
                + suggestion(second.value, map(level_label, known.levels))
            )
        return known.codes == codes

    def _call(self, node: Node) -> Values:
        function, operand, settings = read_call(node)
        if function == "I":
            return self._value(operand)
        if function in CATEGORICAL:
            values = self._categories(operand, self._value(operand))
            return self._coded(node, values, function, settings)
        if function in SIDE_BY_SIDE:
            return SIDE_BY_SIDE[function].reduce([self.numbers(one) for one in node.children])
        x = self.numbers(operand)
        if function == "cut":
            if (key := f"classes of {node.source}") not in self.states:
                self.states[key] = learn_classes(node.label, x, settings)
            return in_classes(node.label, x, self.states[key], self.table)
        if function in ELEMENTWISE:
            return self._finite(node, ELEMENTWISE[function](x))
        if self.weights is not None and node.source not in self.states:
            self.states[node.source] = learn_basis(function, node.label, x, self.weights, settings)
        state = self.states[node.source]
        self._basis_widths[node.source] = state["width"]
        width = sum(self._basis_widths.values())
        check_design_size(f"With {node.label}, the model", width, len(x), "Lower df.")
        basis = apply_basis(function, x, state)
        for column in basis:
            self._finite(node, column)
        return basis[0] if len(basis) == 1 else basis

    def _finite(self, node: Node, values: np.ndarray) -> np.ndarray:
        finite = np.isfinite(values)
        if finite.all():
            return values
        remedy = "Change the transformation, or correct or drop those rows."
        if node.kind == "call" and "log" in node.value:
            remedy = "A logarithm needs values above 0. If zeros are real, log1p(x) allows them."
        raise InputError(
            f"{node.label} must be finite, but {self.table.first_fault(~finite, values)}. {remedy}"
        )

    def _one_column(self, node: Node, values: np.ndarray) -> np.ndarray:
        if values.ndim > 1:
            raise InputError(
                f"{node.label} has several columns, so nothing can be computed from it. "
                "Use it as a term, or in an interaction."
            )
        return values

    def _categories(self, node: Node, values: Values) -> Categories:
        if isinstance(values, np.ndarray):
            return as_categories(self._one_column(node, values))
        if self.learning and node.kind == "name":
            values = values.without_unused()
            self.levels.setdefault(self.columns[node.value], values.levels)
        return values

    def numbers(self, node: Node) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self._one_column(node, self._as_numbers(node, self._value(node)))

    def _as_numbers(self, node: Node, values: Values) -> np.ndarray:
        if isinstance(values, np.ndarray):
            return values.astype(np.float64, copy=False)
        if node.kind == "name":
            self._refuse_disguised_numbers(node, values)
        numbers = np.array([level_number(level) for level in values.levels], dtype=np.float64)
        numbers = numbers[values.codes]
        faulty = ~np.isfinite(numbers)
        if faulty.any():
            what = f"Column {node.label!r}" if node.kind == "name" else node.label
            raise InputError(
                f"{what} must hold numbers here, but {self.table.first_fault(faulty, values)}. "
                "Correct the values, or use them as categories in a term of their own."
            )
        return numbers

    def _refuse_disguised_numbers(self, node: Node, values: Categories) -> None:
        column = self.columns[node.value]
        if values.dates:
            raise InputError(
                f"Column {column!r} holds dates or times, which cannot be a predictor as they "
                f"are. Make a column of numbers, such as days since the start, or write "
                f"C({node.source}) for one level each."
            )
        self.table.refuse_stray_words(column)

    def _coded(
        self, node: Node, values: Values, function: str, settings: dict[str, Any]
    ) -> Categories:
        found = as_categories(values)
        column = column_under(node)
        if self.learning and node.source not in self.states:
            learned = self._learn_levels(node, found.without_unused(), function, settings)
            self.states[node.source] = learned
            if column is not None:
                self.levels[self.columns[column.value]] = learned["levels"]
        state = self.states[node.source]
        codes = found.codes_among(state["levels"])
        unseen = codes < 0
        if unseen.any() and not self.skip_unseen:
            what = node.label if column is None else f"Column {self.columns[column.value]!r}"
            known = "levels= does not list" if self.learning else "the fit did not see"
            raise InputError(
                f"{what} has a category that {known}: {self.table.first_fault(unseen, found)}. "
                f"Use one of: {listing(map(level_label, state['levels']))}."
            )
        self.unseen |= unseen
        return Categories(np.maximum(codes, 0), state["levels"], state["omitted"], function == "S")

    def _learn_levels(
        self, node: Node, found: Categories, function: str, settings: dict[str, Any]
    ) -> State:
        levels = found.levels
        check_design_size(node.label, len(levels) - 1, len(self.table), grouping_hint(node))
        if "levels" in settings:
            listed = settings["levels"]
            positions = match_levels(listed if isinstance(listed, list) else [listed], levels)
            levels = [levels[position] for position in dict.fromkeys(positions) if position >= 0]
            if not levels:
                raise InputError(
                    f"None of the levels listed in {node.label} is in the data, which have: "
                    f"{listing(map(level_label, found.levels))}."
                )
        if len(found.levels) < 2:
            raise InputError(
                f"{node.label} has only one level, {level_label(levels[0])!r}, in the rows used, "
                "so it has no effect to estimate. Remove it from the formula."
            )
        omitted = len(levels) - 1 if function == "S" else 0
        reference = settings.get("ref", settings.get("omit"))
        if reference is not None:
            omitted = -1 if isinstance(reference, list) else match_levels([reference], levels)[0]
            if omitted < 0:
                raise InputError(
                    f"In {node.label}, {reference!r} is not a level of the rows used. "
                    + suggestion(reference, map(level_label, levels))
                )
        if function == "relevel":
            levels, omitted = [levels[omitted], *levels[:omitted], *levels[omitted + 1 :]], 0
        return {"levels": levels, "omitted": omitted}


def grouping_hint(node: Node) -> str:
    """The remedy for a factor with too many levels."""
    column = column_under(node)
    name = "group" if column is None else column.source
    return f"For a column with many levels, use a random effect: (1|{name})."
