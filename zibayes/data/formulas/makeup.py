"""What each column of a design is the product of, and so which columns are of lower order."""

from collections import Counter
from dataclasses import dataclass

from zibayes.data.formulas.functions import read_call
from zibayes.data.formulas.syntax import Node
from zibayes.data.formulas.terms import Term

# With a constant beside them, the columns of these span their argument.
_SPAN_ARGUMENT = ("I", "center", "scale", "standardize", "poly", "bs", "ns")


@dataclass(frozen=True)
class Makeup:
    """`levels` has a code for each category in the term, and `degrees` a power for each number."""

    term: Term
    levels: dict[str, int]
    degrees: Counter[str]

    def is_margin_of(self, other: "Makeup") -> bool:
        """Whether moving the origin of a number can add this column to the other."""
        return self.degrees < other.degrees and bool(other.levels or not self.levels)


CONSTANT = Makeup(Term(()), {}, Counter())


def degrees_of(node: Node, columns: dict[str, str], position: int = 0) -> Counter[str]:
    """The highest powers in one column of a numeric factor. What is no polynomial is one number."""
    if node.kind == "literal":
        return Counter()
    if node.kind == "name":
        return Counter([columns[node.value]])
    if node.kind == "call" and node.value in _SPAN_ARGUMENT:
        _, operand, settings = read_call(node)
        return _raised(degrees_of(operand, columns), position + 1 if settings.get("raw") else 1)
    if node.kind in ("parentheses", "sign"):
        return degrees_of(node.children[0], columns)
    if node.kind == "power":
        base, exponent = node.children
        if exponent.kind == "literal" and exponent.value in range(1, 100):
            return _raised(degrees_of(base, columns), int(exponent.value))
    if node.kind == "chain":
        operands = [degrees_of(child, columns) for child in node.children]
        adds_constants = node.value[0] in ("+", "-") and sum(map(bool, operands)) < 2
        multiplies = all(
            operator == "*" or (operator == "/" and not operand)
            for operator, operand in zip(node.value, operands[1:], strict=True)
        )
        if adds_constants or multiplies:
            return sum(operands, Counter())
    return Counter([node.source])


def _raised(degrees: Counter[str], power: int) -> Counter[str]:
    return Counter({name: degree * power for name, degree in degrees.items()})
