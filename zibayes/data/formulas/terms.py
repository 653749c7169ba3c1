"""The algebra of terms: a formula's tree expanded to fixed terms, offsets and latent terms."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

from zibayes.data.formulas.functions import (
    check_expression,
    column_under,
    is_computed,
    read_call,
    unknown_function,
)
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
    """`(effects | grouping)`, for one grouping: `(1|a/b)` makes two of these.

    `tie` is the p of `(1|p|g)`, and `call` a function around the grouping.
    """

    effects: "Predictors"
    grouping: tuple[Node, ...]
    correlated: bool
    tie: str | None = None
    call: Node | None = None

    @property
    def source(self) -> str:
        grouping = ":".join(column.source for column in self.grouping)
        grouping = f"{self.tie}|" * bool(self.tie) + (self.call.source if self.call else grouping)
        effects = ("1 + " if self.effects.intercept and self.effects.terms else "") + (
            self.effects.source
        )
        return f"({effects}{'|' if self.correlated else '||'}{grouping})"


@dataclass(frozen=True)
class Predictors:
    """The right side of a formula. `latent` has bars, and calls that give no plain columns."""

    intercept: bool
    terms: tuple[Term, ...]
    offsets: tuple[Node, ...] = ()
    latent: tuple[GroupTerm | Node, ...] = ()

    @cached_property
    def source(self) -> str:
        pieces = [] if self.intercept else ["0"]
        pieces += [term.source for term in self.terms]
        pieces += [offset.source for offset in self.offsets]
        pieces += [term.source for term in self.latent]
        return " + ".join(pieces) or "1"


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
    latent: list[GroupTerm | Node] = field(default_factory=list)

    def extend(self, terms: Iterable[Term]) -> "_Sum":
        for term in terms:
            self.terms.setdefault(term.key, term)
            check_term_count(len(self.terms) + len(self.latent))
        return self

    def add(self, other: "_Sum") -> None:
        self.latent += other.latent
        check_term_count(len(self.latent))
        self.extend(other.terms.values())
        self.offsets |= other.offsets
        if other.intercept is not None:
            self.intercept = other.intercept

    def remove(self, other: "_Sum", node: Node) -> None:
        absent = other.terms and not other.terms.keys() & self.terms.keys()
        if absent or other.offsets or other.latent:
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
            tuple(self.latent),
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
    if node.kind == "call" and not is_computed(node):
        return _Sum(latent=[node])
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
    for call in (one for one in found.latent if isinstance(one, Node)):
        raise unknown_function(call)
    if found.intercept is not None or found.offsets or found.latent or not found.terms:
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


def grouping_columns(node: Node) -> tuple[Node, ...] | None:
    """The columns in `a` or `a:b`; None for anything else."""
    crossed = node.kind == "chain" and {*node.value} == {":"}
    factors = node.children if crossed else (node,)
    columns = tuple(filter(None, map(column_under, factors)))
    return columns if len(columns) == len(factors) else None


def _group_terms(bar: Node) -> _Sum:
    effects = _expand(bar.children[0])
    groups = bar.children[-1]
    for unknown in (one for one in effects.latent if isinstance(one, Node)):
        raise unknown_function(unknown)
    tie = None
    if bar.value == ("|", "|") and bar.children[1].kind == "literal":
        tie = bar.children[1].source
    if len(bar.children) > 2 + (tie is not None) or effects.offsets or effects.latent:
        raise InputError(
            f"Cannot read the random effect ({bar.label}). Write one bar with plain terms "
            "before it, as in (1 + x|group), or (1|p|group) in several parts to correlate them."
        )
    if effects.intercept is False and not effects.terms:
        raise InputError(f"({bar.label}) has no effect in it. Write (1|group), or remove it.")
    call = None
    groupings: list[tuple[Node, ...]]
    if groups.kind == "call" and groups.children and not is_computed(groups):
        call = groups
        groupings = [grouping_columns(call.children[0]) or (call,)]
    else:
        groupings = [term.factors for term in _plain_terms(groups, bar)]
    found = _Sum()
    for factors in groupings:
        columns = tuple(filter(None, map(column_under, factors)))
        if len(columns) < len(factors):
            raise InputError(
                f"In ({bar.label}), the groups must be given by columns, as in (1|a), (1|a:b) "
                f"or (1|a/b). Compute {Term(factors).label} as a column of the data."
            )
        correlated = bar.value[0] == "|"
        found.latent.append(GroupTerm(effects.predictors(), columns, correlated, tie, call))
    return found
