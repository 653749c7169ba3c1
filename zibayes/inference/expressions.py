"""Expressions in a fit's parameters, read by the formula parser and never run as Python."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from zibayes.data.formulas.functions import ELEMENTWISE
from zibayes.data.formulas.syntax import COMPARISONS, Node, parse_sides
from zibayes.likelihood.layout import Array
from zibayes.state.specification import Specification
from zibayes.support.errors import InputError, listing, suggestion

Label = tuple[str, str]

_FUNCTIONS = ELEMENTWISE | {"expit": expit, "logit": logit}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
_DIRECTIONS = {">": 1, ">=": 1, "<": -1, "<=": -1, "==": 0}
_SPELLING = (
    "Write it like 'a - b > 0' or 'exp(zero.x) = 1', with any odd name in backticks, as in "
    "`spp[DM]`."
)


def parameter_names(spec: Specification) -> dict[str, set[Label]]:
    """The summary's rows that each spelling can mean. A term of one column stands for it."""
    named = {label: {label} for label in spec.reported.all_labels}
    for part, design in spec.problem.design.parts.items():
        source = design.aliasing or design
        for term, columns in source.terms.items():
            named.setdefault((part, term), {(part, source.columns[j]) for j in columns})
    names: dict[str, set[Label]] = defaultdict(set)
    for (part, term), labels in named.items():
        names[f"{part}.{term}"] |= labels
        names[f"{part}:{term}"] |= labels
        if part == "count":
            names[term] |= labels
    for label, is_coefficient in zip(
        spec.reported.labels, spec.reported.is_coefficient, strict=True
    ):
        if not is_coefficient:
            names.setdefault(label[1], {label})
    return dict(names)


def _tree(text: str) -> Node:
    # Outside backticks a lone = compares, and a part's prefix joins the name that follows it.
    pieces = text.split("`")
    for j in range(0, len(pieces), 2):
        pieces[j] = re.sub(r"(?<![<>=!])=(?!=)", "==", pieces[j])
        prefix = re.search(r"\b(count|zero|dispersion|random)\.$", pieces[j])
        if prefix and j + 1 < len(pieces):
            pieces[j] = pieces[j][: prefix.start()]
            pieces[j + 1] = prefix.group() + pieces[j + 1]
    try:
        left, right = parse_sides("`".join(pieces))
    except InputError as error:
        cause = error.args[0].replace("the formula", "the hypothesis").split(" Join terms")[0]
        raise InputError(f"{cause} {_SPELLING}") from None
    if left is not None:
        raise InputError(f"A hypothesis has no ~. {_SPELLING}")
    return right


@dataclass(frozen=True)
class _Reader:
    """Rewrites a tree so that each parameter is a node of the kind "row" of the summary."""

    spec: Specification
    names: dict[str, set[Label]]

    def _row(self, name: str) -> Node:
        if name not in self.names:
            known = [
                f"{part}.{term}".removeprefix("count.") for part, term in self.spec.reported.labels
            ]
            raise InputError(f"The fit has no parameter {name!r}. {suggestion(name, known)}")
        label, *others = sorted(self.names[name])
        if others:
            meanings = listing((f"`{part}.{term}`" for part, term in (label, *others)), 6)
            raise InputError(f"{name!r} stands for several coefficients. Name one: {meanings}.")
        if label not in self.spec.reported.labels:
            raise InputError(
                f"The data cannot estimate {name!r}: see the fit's warnings. Leave it out, or use "
                "contrasts()."
            )
        return Node("row", self.spec.reported.labels.index(label))

    def _call(self, node: Node) -> Node:
        function = node.value.removeprefix("np.")
        if node.label in self.names:
            if function in _FUNCTIONS and node.children[0].label in self.names:
                inner = node.children[0].source
                raise InputError(
                    f"{node.label} could be that term's coefficient, or a function of another. "
                    f"Write `{node.label}` for the first, or {function}(({inner}))."
                )
            return self._row(node.label)
        if function not in _FUNCTIONS or len(node.children) != 1:
            raise InputError(
                f"Cannot compute {node.label}. A hypothesis may call {listing(_FUNCTIONS)}, each "
                f"with one argument. {_SPELLING}"
            )
        return Node("call", function, (self.read(node.children[0]),))

    def read(self, node: Node) -> Node:
        is_product = node.kind == "chain" and node.value[0] == ":"
        if node.kind == "name" or is_product or (node.typed == "pi" and "pi" in self.names):
            return self._row(node.label)
        if node.kind == "call":
            return self._call(node)
        if node.kind == "literal" and not isinstance(node.value, str | bool):
            return node
        is_arithmetic = node.kind == "chain" and node.value[0] in _OPERATORS
        if is_arithmetic or node.kind in ("parentheses", "sign", "power"):
            return Node(node.kind, node.value, tuple(map(self.read, node.children)))
        raise InputError(
            f"Cannot compute {node.label}. A hypothesis is arithmetic, with at most one >, < or =; "
            f"give several as a list. {_SPELLING}"
        )


def _value(node: Node, parameters: Array) -> Array:
    values = [_value(child, parameters) for child in node.children]
    match node.kind:
        case "row":
            return parameters[..., node.value]
        case "literal":
            return np.array(float(node.value))
        case "call":
            return _FUNCTIONS[node.value](values[0])
        case "power":
            return np.power(*values)
        case "chain":
            total = values[0]
            for operator, value in zip(node.value, values[1:], strict=True):
                total = _OPERATORS[operator](total, value)
            return total
    return -values[0] if node.value == "-" else values[0]


@dataclass(frozen=True)
class Expression:
    """The left side less the right. `direction` is 1 for >, -1 for <, 0 for =, and else None."""

    text: str
    tree: Node
    direction: int | None

    @classmethod
    def parse(cls, text: str, spec: Specification) -> "Expression":
        node = _tree(text)
        direction = None
        if node.kind == "chain" and node.value[0] in COMPARISONS and len(node.value) == 1:
            if (direction := _DIRECTIONS.get(node.value[0])) is None:
                raise InputError("Write = in place of !=: its test is two-sided.")
            node = Node("chain", ("-",), node.children)
        found = cls(text, _Reader(spec, parameter_names(spec)).read(node), direction)
        if not found.rows:
            raise InputError(f"The hypothesis {text!r} names no parameter. {_SPELLING}")
        return found

    @property
    def rows(self) -> list[int]:
        """Those of the summary that it uses."""
        return sorted({node.value for node in self.tree.walk() if node.kind == "row"})

    @np.errstate(all="ignore")
    def __call__(self, parameters: Array) -> Array:
        """From the summary's quantities along the last axis."""
        return _value(self.tree, parameters)
