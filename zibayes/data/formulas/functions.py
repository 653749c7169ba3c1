"""The fixed list of functions that a formula may call, and the reading of their arguments."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from zibayes.data.formulas.syntax import Node
from zibayes.support.errors import InputError, listing, suggestion

ELEMENTWISE = {
    name: getattr(np, name)
    for name in ("log", "log1p", "log2", "log10", "exp", "sqrt", "abs", "sin", "cos")
}
# Of two or more expressions.
SIDE_BY_SIDE = {"pmin": np.minimum, "pmax": np.maximum}
# The settings that may follow a function's first argument, in positional order.
CATEGORICAL = {
    "C": ("ref", "levels"),
    "factor": ("levels", "ref"),
    "as.factor": ("levels", "ref"),
    "T": ("ref", "levels"),
    "relevel": ("ref",),
    "S": ("omit", "levels"),
}
_SETTINGS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys((*ELEMENTWISE, *SIDE_BY_SIDE, "I", "offset", "center", "standardize"), ()),
    "cut": ("breaks", "labels", "include.lowest", "right"),
    "scale": ("center", "scale"),
    **CATEGORICAL,
    "poly": ("degree", "raw"),
    "bs": ("df", "knots", "degree", "intercept", "Boundary.knots", "lower_bound", "upper_bound"),
    "ns": ("df", "knots", "intercept", "Boundary.knots", "lower_bound", "upper_bound"),
}
_SYNONYMS = {"reference": "ref", "bins": "breaks", "include_lowest": "include.lowest"}


def is_computed(call: Node) -> bool:
    """Whether a call gives plain columns. Any other is for a latent term to read."""
    return call.value in _SETTINGS or call.value.removeprefix("np.") in ELEMENTWISE


def unknown_function(call: Node, latent: Sequence[str] = ()) -> InputError:
    """`latent` are the functions of latent terms, where such a term could stand."""
    remedy = suggestion(call.value, [*_SETTINGS, *latent])
    if not latent:
        remedy = (
            "A smooth or a series is a term of its own, added with +; for a curve in each level "
            f"of f, write s(x, by=f). {remedy}"
        )
    return InputError(f"Unknown function {call.value!r} in {call.label}. {remedy}")


def read_options(
    call: Node, allowed: tuple[str, ...], expressions: tuple[str, ...] = ()
) -> dict[str, Any]:
    """A call's named settings as plain values, or as nodes for those that are `expressions`."""
    options = {}
    for argument in (child for child in call.children if child.kind == "keyword"):
        name = argument.value
        (value,) = argument.children
        if name not in allowed:
            raise InputError(
                f"Unknown argument {name!r} in {call.label}. {suggestion(name, allowed)}"
            )
        if name in options:
            raise InputError(f"{call.label} gives {name} twice. Give it once.")
        options[name] = value if name in expressions else _constant(value, call)
    return options


def read_call(call: Node) -> tuple[str, Node, dict[str, Any]]:
    """A call's function, the expression that it acts on, and its settings as plain values."""
    function = call.value
    if function.removeprefix("np.") in ELEMENTWISE:
        function = function.removeprefix("np.")
    if function not in _SETTINGS:
        raise unknown_function(call)
    if not call.children or call.children[0].kind == "keyword":
        raise InputError(f"{call.label} needs a column first, as in {function}(x).")
    if function in SIDE_BY_SIDE:
        if len(call.children) < 2 or any(one.kind == "keyword" for one in call.children):
            raise InputError(f"{call.label} takes two or more values, as in {function}(x, 10).")
        return function, call.children[0], {}
    return function, call.children[0], _read_settings(call, _SETTINGS[function])


def _read_settings(call: Node, allowed: tuple[str, ...]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for position, argument in enumerate(call.children[1:]):
        named = argument.kind == "keyword"
        if not allowed or (not named and position >= len(allowed)):
            takes = f"a column and then {listing(allowed)}" if allowed else "only one"
            raise InputError(f"{call.label} has too many arguments: {call.value} takes {takes}.")
        name = _SYNONYMS.get(argument.value, argument.value) if named else allowed[position]
        if name not in allowed:
            raise InputError(
                f"Unknown argument {name!r} in {call.label}. {suggestion(name, allowed)}"
            )
        value = _constant(argument.children[0] if named else argument, call)
        if call.value == "C" and not named and isinstance(value, list):
            name = "levels"
        if name in settings:
            raise InputError(f"{call.label} gives {name} twice. Give it once.")
        settings[name] = value
    return settings


def _constant(node: Node, call: Node, in_list: bool = False) -> Any:
    if node.kind in ("literal", "structure"):
        return node.value
    if node.kind == "sign":
        number = _constant(node.children[0], call, in_list)
        if isinstance(number, int | float):
            return -number if node.value == "-" else number
    if not in_list and (node.kind == "list" or (node.kind, node.value) == ("call", "c")):
        return [_constant(child, call, in_list=True) for child in node.children]
    remedy = "Write a number, 'text' in quotes, True, False, or a list such as [1, 2]."
    if call.value in CATEGORICAL:
        remedy += " T(x, 'a') sets the reference level, and S(x) gives sum coding."
    raise InputError(f"In {call.label}, {node.label} must be a constant. {remedy}")


def check_expression(node: Node) -> None:
    """Refuse what cannot be computed, before any data are read."""
    operands = node.children
    if node.kind == "call":
        function, operand, _ = read_call(node)
        if function == "offset":
            raise InputError(
                f"{node.label} must be a term of its own, as in y ~ x + offset(log(t))."
            )
        operands = node.children if function in SIDE_BY_SIDE else (operand,)
    elif node.kind in ("list", "keyword", "dot") or (
        node.kind == "chain" and {":", "||"} & {*node.value}
    ):
        raise InputError(
            f"Cannot compute {node.label}. Inside a function use + - * / ^, comparisons, & and |."
        )
    for operand in operands:
        check_expression(operand)


def column_under(node: Node) -> Node | None:
    """The column in `g`, `C(g)` or `relevel(factor(g), 'a')`; None for anything computed."""
    while node.kind == "call" and node.value in CATEGORICAL and node.children:
        node = node.children[0]
    return node if node.kind == "name" else None
