"""The algebra of terms: a formula's tree expanded to fixed terms, offsets and group terms."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import chain

from zibayes.data.formulas.functions import check_expression, column_under, read_call
from zibayes.data.formulas.syntax import Node, parse_sides
from zibayes.data.limits import check_term_count
from zibayes.support.errors import InputError

INTERCEPT = "Intercept"


@dataclass(frozen=True)
class Term:
    """A product of factors. `a:b` and `b:a` have the same key."""

    factors: tuple[Node, ...]

    @cached_property
    def key(self) -> frozenset[str]:
        return frozenset(factor.source for factor in self.factors)

    @cached_property
    def label(self) -> str:
        return ":".join(factor.label for factor in self.factors)

    @property
    def source(self) -> str:
        return ":".join(factor.source for factor in self.factors)

    def times(self, other: "Term") -> "Term":
        return Term(self.factors + tuple(f for f in other.factors if f.source not in self.key))


@dataclass(frozen=True)
class GroupTerm:
    """`(effects | grouping)`, for one grouping: `(1|a/b)` makes two of these."""

    effects: "Predictors"
    grouping: tuple[Node, ...]
    correlated: bool

    @property
    def source(self) -> str:
        grouping = ":".join(column.source for column in self.grouping)
        effects = ("1 + " if self.effects.intercept and self.effects.terms else "") + (
            self.effects.source
        )
        return f"({effects}{'|' if self.correlated else '||'}{grouping})"


@dataclass(frozen=True)
class Predictors:
    """The right side of a formula."""

    intercept: bool
    terms: tuple[Term, ...]
    offsets: tuple[Node, ...] = ()
    group_terms: tuple[GroupTerm, ...] = ()

    @cached_property
    def source(self) -> str:
        pieces = [] if self.intercept else ["0"]
        pieces += [term.source for term in self.terms]
        pieces += [offset.source for offset in self.offsets]
        pieces += [group_term.source for group_term in self.group_terms]
        return " + ".join(pieces) or "1"

    @cached_property
    def nodes(self) -> tuple[Node, ...]:
        """Every node of the fixed terms, the offsets and the random slopes."""
        roots = chain(*(term.factors for term in self.terms), self.offsets)
        own = chain.from_iterable(root.walk() for root in roots)
        return (*own, *chain(*(group_term.effects.nodes for group_term in self.group_terms)))

    @cached_property
    def variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(node.value for node in self.nodes if node.kind == "name"))

    @cached_property
    def uses_pi(self) -> bool:
        return any(node.kind == "literal" and node.typed == "pi" for node in self.nodes)

    @cached_property
    def grouping_variables(self) -> tuple[str, ...]:
        columns = chain.from_iterable(group_term.grouping for group_term in self.group_terms)
        return tuple(dict.fromkeys(column.value for column in columns))


@dataclass(frozen=True)
class Formula:
    """`failures` is the second column of a response written cbind(successes, failures)."""

    response: Node | None
    predictors: Predictors
    failures: Node | None = None

    @property
    def source(self) -> str:
        left = "" if self.response is None else f"{self.response.source} "
        if self.failures is not None:
            left = f"cbind({left.strip()}, {self.failures.source}) "
        return f"{left}~ {self.predictors.source}"


def parse_formula(text: str) -> Formula:
    if not isinstance(text, str):
        raise InputError(f"A formula must be text, such as 'y ~ x', but it is {text!r}.")
    return _parse(text)


@lru_cache(maxsize=256)
def _parse(text: str) -> Formula:
    (left, right), failures = parse_sides(text), None
    if left is not None and (left.kind, left.value) == ("call", "cbind"):
        if [child.kind for child in left.children] != ["name", "name"]:
            raise InputError(
                f"Cannot read the response {left.label}. Write cbind(successes, failures) or "
                "cbind(successes, total - successes), with the names of columns."
            )
        left, failures = left.children
    if left is not None and left.kind != "name":
        raise InputError(
            f"The response must be the name of a column of counts, but it is {left.label}. "
            "For a rate or a proportion, model the count and pass exposure= or trials=."
        )
    if is_bar(right):
        raise InputError(
            "The formula has a | outside parentheses. Give the zero part a formula of its own, "
            f"zero='~ {right.children[1].source}', or write a random effect as (1|group)."
        )
    return Formula(left, _expand(right).predictors(), failures)


@dataclass
class _Sum:
    """A formula in the course of expansion. An intercept of None was not mentioned."""

    terms: dict[frozenset[str], Term] = field(default_factory=dict)
    intercept: bool | None = None
    offsets: dict[str, Node] = field(default_factory=dict)
    group_terms: list[GroupTerm] = field(default_factory=list)

    def extend(self, terms: Iterable[Term]) -> "_Sum":
        for term in terms:
            self.terms.setdefault(term.key, term)
            check_term_count(len(self.terms) + len(self.group_terms))
        return self

    def add(self, other: "_Sum") -> None:
        self.group_terms += other.group_terms
        check_term_count(len(self.group_terms))
        self.extend(other.terms.values())
        self.offsets |= other.offsets
        if other.intercept is not None:
            self.intercept = other.intercept

    def remove(self, other: "_Sum", node: Node) -> None:
        absent = other.terms and not other.terms.keys() & self.terms.keys()
        if absent or other.offsets or other.group_terms:
            raise InputError(
                f"Cannot remove {node.label}: it is not among the fixed terms before it. "
                "For a difference of two columns, write I(a - b)."
            )
        for key in other.terms:
            self.terms.pop(key, None)
        if other.intercept is not None:
            self.intercept = not other.intercept

    def predictors(self) -> Predictors:
        return Predictors(
            self.intercept is not False,
            tuple(self.terms.values()),
            tuple(self.offsets.values()),
            tuple(self.group_terms),
        )


def is_bar(node: Node) -> bool:
    return node.kind == "chain" and node.value[0] in ("|", "||")


def _expand(node: Node) -> _Sum:
    if node.kind == "parentheses":
        inner = node.children[0]
        return _group_terms(inner) if is_bar(inner) else _expand(inner)
    if node.kind == "literal" and node.typed in ("0", "1"):
        return _Sum(intercept=bool(node.value))
    if (node.kind, node.value) == ("call", "offset"):
        check_expression(read_call(node)[1])
        return _Sum(offsets={node.source: node})
    if node.kind in ("name", "call"):
        check_expression(node)
        return _Sum().extend([Term((node,))])
    if node.kind == "sign":
        return _added([node.value], node.children)
    if node.kind == "power":
        return _crossed_with_itself(node)
    if node.kind == "chain" and node.value[0] in ("+", "-"):
        return _added(["+", *node.value], node.children)
    if node.kind == "chain" and node.value[0] in ("*", "/", ":"):
        return _multiplied(node)
    if node.kind == "chain":
        raise InputError(f"A condition must be wrapped to be a term: write I({node.source}).")
    raise InputError(
        f"{node.label} cannot be a term. Put arithmetic inside I(), as in I(2 * x), "
        "and an unusual column name in backticks, as in `2nd visit`."
    )


def _added(signs: list[str], operands: tuple[Node, ...]) -> _Sum:
    total = _Sum()
    for sign, operand in zip(signs, operands, strict=True):
        if sign == "+":
            total.add(_expand(operand))
        else:
            total.remove(_expand(operand), operand)
    return total


def _plain_terms(operand: Node, whole: Node) -> list[Term]:
    found = _expand(operand)
    if found.intercept is not None or found.offsets or found.group_terms or not found.terms:
        raise InputError(
            f"In {whole.label}, {operand.label} cannot be crossed or nested. Add an intercept, "
            "an offset or a random effect with +, and put arithmetic inside I()."
        )
    return list(found.terms.values())


def _multiplied(node: Node) -> _Sum:
    product = _Sum().extend(_plain_terms(node.children[0], node))
    for operator, operand in zip(node.value, node.children[1:], strict=True):
        left, right = list(product.terms.values()), _plain_terms(operand, node)
        if operator == ":":
            product = _Sum()
        elif operator == "*":
            product.extend(right)
        else:
            outer = {factor.source: factor for term in left for factor in term.factors}
            left = [Term(tuple(outer.values()))]
        product.extend(first.times(second) for first in left for second in right)
    return product


def _crossed_with_itself(node: Node) -> _Sum:
    base, exponent = node.children
    terms = _plain_terms(base, node)
    if len(terms) == 1:
        power = f"{base.source}{node.value}{exponent.source}"
        raise InputError(
            f"In a formula, {power} crosses a term with itself, which changes nothing. "
            f"For the power, write I({power})."
        )
    if exponent.kind != "literal" or type(exponent.value) is not int or exponent.value < 1:
        raise InputError(
            f"In {node.label}, the order of interaction must be a whole number from 1 up. "
            f"For arithmetic, write I({node.source})."
        )
    product = _Sum().extend(terms)
    newest = terms
    for _ in range(min(exponent.value, len(terms)) - 1):
        known = len(product.terms)
        product.extend(first.times(second) for first in newest for second in terms)
        newest = list(product.terms.values())[known:]
    return product


def _group_terms(bar: Node) -> _Sum:
    effects = _expand(bar.children[0])
    if len(bar.children) > 2 or effects.offsets or effects.group_terms:
        raise InputError(
            f"Cannot read the random effect ({bar.label}). Write one bar with plain terms "
            "before it, as in (1 + x|group)."
        )
    if effects.intercept is False and not effects.terms:
        raise InputError(f"({bar.label}) has no effect in it. Write (1|group), or remove it.")
    found = _Sum()
    for grouping in _plain_terms(bar.children[1], bar):
        columns = tuple(filter(None, map(column_under, grouping.factors)))
        if len(columns) < len(grouping.factors):
            raise InputError(
                f"In ({bar.label}), the groups must be given by columns, as in (1|a), (1|a:b) "
                f"or (1|a/b). Compute {grouping.label} as a column of the data."
            )
        found.group_terms.append(GroupTerm(effects.predictors(), columns, bar.value[0] == "|"))
    return found
