"""Formula text to a tree of nodes, with R's operator precedence."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, NoReturn

from zibayes.data.limits import check_formula_length, check_nesting
from zibayes.support.errors import InputError

# Combining accents and the vowel signs of Indic scripts are not word characters to `re`.
_NAME = r"\.?[^\W\d][\w.\u0300-\u036f\u0900-\u0eff]*"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{_NAME})"
    r"|(?P<quoted>`[^`]+`)"
    r"""|(?P<string>"[^"]*"|'[^']*')"""
    r"|(?P<symbol>\*\*|\|\||[<>=!]=|[-+*/:^~|&<>=(){}\[\],.])"
    r"|(?P<stray>\S)"
)
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
_LOOSEST_FIRST = (("|", "||"), ("&",), COMPARISONS, ("+", "-"), ("*", "/"), (":",))
# Arguments that name an entry of structures=, and no column.
_STRUCTURES = ("cov", "graph")
_TRUTHS = {"True": True, "TRUE": True, "False": False, "FALSE": False}


@dataclass(frozen=True)
class Node:
    """One piece of a formula.

    kind is one of: name, structure, literal, dot, list, parentheses, call, keyword, sign, power,
    chain. A chain holds all the operands of one precedence, so that a long sum makes no deep tree.
    """

    kind: str
    value: Any = None
    children: tuple["Node", ...] = ()
    typed: str = ""

    @cached_property
    def label(self) -> str:
        """The name that results show."""
        return self._written("label")

    @cached_property
    def source(self) -> str:
        """Text that parses to this node again."""
        return self._written("source")

    def _written(self, form: str) -> str:
        parts = [getattr(child, form) for child in self.children]
        match self.kind:
            case "name":
                return self.value if form == "label" else self.typed
            case "literal" | "dot" | "structure":
                return self.typed
            case "list":
                return f"[{', '.join(parts)}]"
            case "parentheses":
                return f"({parts[0]})"
            case "call":
                return f"{self.value}({', '.join(parts)})"
            case "keyword":
                return f"{self.value}={parts[0]}"
            case "sign":
                return self.value + parts[0]
            case "power":
                return ("^" if self.value == "^" else " ** ").join(parts)
        joints = [":" if operator == ":" else f" {operator} " for operator in self.value]
        return parts[0] + "".join(map(str.__add__, joints, parts[1:]))

    def walk(self) -> Iterator["Node"]:
        yield self
        for child in self.children:
            yield from child.walk()


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


@lru_cache(maxsize=64)
def parse_sides(text: str) -> tuple[Node | None, Node]:
    """The trees left and right of the tilde. Without a tilde, all is the right side."""
    check_formula_length(text)
    return _Parser(text).sides()


def name_source(name: str) -> str:
    """A column's name as a formula must spell it."""
    plain = re.fullmatch(_NAME, name) and name not in (*_TRUTHS, "pi", "np.pi")
    return name if plain else f"`{name}`"


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [
            _Token(str(found.lastgroup), found.group(), found.start())
            for found in _TOKEN.finditer(text)
        ]
        self.tokens.append(_Token("end", "", len(text)))
        self.position = 0
        self.depth = 0

    @property
    def token(self) -> _Token:
        return self.tokens[self.position]

    def accept(self, *symbols: str) -> str:
        token = self.token
        if token.kind != "symbol" or token.text not in symbols:
            return ""
        self.position += 1
        return token.text

    def expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            self.fail(repr(symbol))

    def fail(self, expected: str) -> NoReturn:
        kind, text, start = self.token
        before = self.text[max(0, start - 40) : start].strip()
        place = f"after {before!r}" if before else "at its start"
        found = "it ends there" if kind == "end" else f"found {text!r}"
        remedy = ""
        if kind == "stray" and text in "`'\"":
            remedy = " Close the quotation, and put something inside it."
        elif text == "=":
            remedy = " Put ~ after the response, and compare with ==."
        elif kind in ("name", "number", "stray"):
            remedy = (
                " Join terms with +, and put a column name that has spaces or symbols in "
                "backticks, as in `body mass`."
            )
        raise InputError(
            f"Cannot read the formula {place}: expected {expected}, but {found}.{remedy}"
        )

    def sides(self) -> tuple[Node | None, Node]:
        left = None
        one_sided = self.accept("~")
        right = self.expression()
        if not one_sided and self.accept("~"):
            left, right = right, self.expression()
        if self.token.kind != "end":
            self.fail("an operator or the end")
        return left, right

    def expression(self, level: int = 0) -> Node:
        if level == len(_LOOSEST_FIRST):
            return self.signed()
        operands, operators = [self.expression(level + 1)], []
        while operator := self.accept(*_LOOSEST_FIRST[level]):
            operators.append(operator)
            operands.append(self.expression(level + 1))
        if operators == ["|", "|"] and operands[1].kind == "name":
            # The p of (1|p|g) is a label, and no column.
            operands[1] = Node("literal", operands[1].value, typed=operands[1].typed)
        return Node("chain", tuple(operators), tuple(operands)) if operators else operands[0]

    def signed(self) -> Node:
        # Every recursion of the grammar passes through here.
        check_nesting(self.depth)
        self.depth += 1
        if sign := self.accept("-", "+"):
            node = Node("sign", sign, (self.signed(),))
        else:
            node = self.atom()
            if operator := self.accept("**", "^"):
                node = Node("power", operator, (node, self.signed()))
        self.depth -= 1
        return node

    def atom(self) -> Node:
        if self.accept("("):
            return Node("parentheses", None, (self.closed_by(")"),))
        if self.accept("{"):
            return Node("call", "I", (self.closed_by("}"),))
        if self.accept("["):
            return Node("list", None, self.arguments("]"))
        if self.accept("."):
            return Node("dot", typed=".")
        kind, text, _ = self.token
        if kind not in ("number", "string", "quoted", "name"):
            self.fail("a term")
        self.position += 1
        if kind == "number":
            return Node("literal", _number(text), typed=text)
        if kind == "string":
            return Node("literal", text[1:-1], typed=text)
        if kind == "quoted":
            return Node("name", text[1:-1], typed=name_source(text[1:-1]))
        if self.accept("("):
            call = Node("call", text, self.arguments(")"))
            return (
                replace(
                    call, children=(*call.children[:1], *map(_with_infinity, call.children[1:]))
                )
                if text == "cut"
                else call
            )
        if text in _TRUTHS:
            return Node("literal", _TRUTHS[text], typed=text)
        if text in ("pi", "np.pi"):
            return Node("literal", math.pi, typed=text)
        return Node("name", text, typed=text)

    def closed_by(self, closer: str) -> Node:
        inner = self.expression()
        self.expect(closer)
        return inner

    def arguments(self, closer: str) -> tuple[Node, ...]:
        found: list[Node] = []
        while not self.accept(closer):
            if found and not self.accept(","):
                self.fail(f"',' or {closer!r}")
            kind, text, _ = self.token
            if kind == "name" and self.tokens[self.position + 1].text == "=":
                self.position += 2
                value = self.expression()
                if text in _STRUCTURES and value.kind == "name":
                    value = Node("structure", value.value, typed=value.typed)
                found.append(Node("keyword", text, (value,)))
            else:
                found.append(self.expression())
        return tuple(found)


def _number(text: str) -> int | float:
    if not math.isfinite(float(text)):
        raise InputError(f"The number {text[:20]} in the formula is too large. Rescale it.")
    return int(text) if text.isdigit() and len(text) < 20 else float(text)


def _with_infinity(node: Node) -> Node:
    """Among the breaks of cut() alone, since elsewhere Inf may be a column."""
    if node.kind == "name" and node.typed in ("Inf", "inf", "np.inf"):
        return Node("literal", math.inf, typed=node.typed)
    return replace(node, children=tuple(map(_with_infinity, node.children)))
