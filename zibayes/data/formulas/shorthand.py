"""R's short spellings, written out: y ~ x | z, y ~ . and cbind(y, n - y)."""

from collections.abc import Iterator
from dataclasses import replace

from zibayes.data.formulas.functions import is_computed
from zibayes.data.formulas.syntax import Node, name_source, parse_sides
from zibayes.data.formulas.terms import is_bar, parse_formula
from zibayes.data.frames import same_name
from zibayes.support.errors import InputError


def _names(node: Node) -> Iterator[str]:
    return (one.value for one in node.walk() if one.kind == "name")


def _has_dot(node: Node) -> bool:
    return any(one.kind == "dot" for one in node.walk())


def _with_dot(node: Node, meaning: str) -> Node:
    if node.kind == "dot":
        return replace(node, typed=f"({meaning})")
    return replace(node, children=tuple(_with_dot(child, meaning) for child in node.children))


def _other_columns(right: Node, columns: list[str], taken: list[str]) -> str:
    """Offsets, groups and latent terms keep their columns, unless the formula takes them out."""
    removed: list[str] = []
    for node in right.walk():
        if (node.kind, node.value) == ("call", "offset"):
            taken = [*taken, *_names(node)]
        elif is_bar(node):
            taken = [*taken, *_names(node.children[-1])]
        elif node.kind == "call" and not is_computed(node):
            taken = [*taken, *_names(node)]
        elif node.kind == "chain":
            for operator, operand in zip(node.value, node.children[1:], strict=True):
                removed += _names(operand) if operator == "-" else ()
    taken = [name for name in taken if name not in removed]
    others = [column for column in columns if not any(same_name(column, one) for one in taken)]
    if not others:
        raise InputError("The '.' in the formula stands for the other columns, and there are none.")
    return " + ".join(map(name_source, others))


def _totals(left: Node | None) -> str | None:
    """The n of cbind(y, n - y)."""
    if left is None or (left.kind, left.value, len(left.children)) != ("call", "cbind", 2):
        return None
    successes, failures = left.children
    while failures.kind == "parentheses" or (failures.kind, failures.value) == ("call", "I"):
        failures = failures.children[0]
    if (failures.kind, failures.value) != ("chain", ("-",)):
        return None
    total, subtracted = failures.children
    return total.value if total.kind == "name" and subtracted == successes else None


def written_out(
    formulas: dict[str, str], settings: dict[str, str | None], columns: list[str]
) -> tuple[dict[str, str], dict[str, str | None]]:
    """The formulas, and the settings that name columns. What has no shorthand stays as typed.

    A dot is all other columns. In `zero=` or `dispersion=` it is the count part, as in glmmTMB.
    """
    formulas, (left, right) = dict(formulas), parse_sides(formulas["count"])
    sides, totals = {"count": right}, _totals(left)
    if is_bar(right) and right.value == ("|",):
        if "zero" in formulas:
            raise InputError("The zero part is given twice: after the | and by zero=. Keep one.")
        sides = dict(zip(("count", "zero"), right.children, strict=True))
    if left is not None and totals is not None:
        if settings.get("trials") is not None:
            raise InputError(f"{left.label} gives the trials already. Leave trials= out.")
        left, settings = left.children[0], settings | {"trials": totals}
    taken = [*(_names(left) if left else ()), *(v for v in settings.values() if type(v) is str)]
    for part, side in sides.items():
        lead = f"{left.source} " if left and part == "count" else ""
        if _has_dot(side):
            side = _with_dot(side, _other_columns(side, columns, taken))
            formulas[part] = parse_formula(f"{lead}~ {side.source}").source
        elif totals or len(sides) > 1:
            formulas[part] = f"{lead}~ {side.source}"
    for part in formulas.keys() - sides.keys():
        response, side = parse_sides(formulas[part])
        if response is None and _has_dot(side):
            count = replace(parse_formula(formulas["count"]).predictors, offsets=())
            count = count if part == "zero" else replace(count, latent=())
            formulas[part] = parse_formula(_with_dot(side, count.source).source).source
    return formulas, settings
