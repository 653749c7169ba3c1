"""Which parameters of several fits mean the same, and so share a row, and what the row is called.

A level's coefficient is a comparison with a baseline. So is the intercept, and any term that
interacts with the factor: they hold at the baseline. Where fits differ in it, the label names it.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from itertools import combinations
from typing import NamedTuple

from zibayes.data.formulas.categories import level_label
from zibayes.data.formulas.makeup import Makeup
from zibayes.data.formulas.syntax import Node
from zibayes.state.specification import Specification
from zibayes.support.errors import listing
from zibayes.support.text import plain_label

Label = tuple[str, str]


class _Piece(NamedTuple):
    """What one factor brings to a coefficient. A number has no `level`."""

    factor: str
    level: str | None


class _Coefficient(NamedTuple):
    """`baselines` has those on which it depends, by factor: "" if every level has a column."""

    term: Hashable
    pieces: list[_Piece]
    baselines: dict[str, str]


class Row(NamedTuple):
    """Parameters with one `label` share a row. Rows of one `term` stand together."""

    term: Hashable
    label: Label


def _factor_name(node: Node, spec: Specification) -> str:
    return plain_label(node.label, spec.designer.columns) if node.kind == "call" else node.label


def _baseline(node: Node, makeups: list[Makeup], spec: Specification) -> str:
    """The levels that have no column among those of one term."""
    levels = [*map(level_label, spec.designer.factor_states[node.source]["levels"])]
    present = {one.levels[node.label] for one in makeups}
    absent = [level for code, level in enumerate(levels) if code not in present]
    if absent and (node.kind, node.value) == ("call", "S"):
        return f"mean of {listing(sorted(levels), 4)}"
    return listing(sorted(absent), 4)


def _pieces(name: str, makeup: Makeup, spec: Specification) -> list[_Piece]:
    pieces = []
    for node in makeup.term.factors:
        level, name = None, name[len(node.label) :]
        if node.label in makeup.levels:
            levels = spec.designer.factor_states[node.source]["levels"]
            level = level_label(levels[makeup.levels[node.label]])
        elif name.startswith("["):
            level = name[1 : name.index("]")]
        name = name.removeprefix(f"[{level}]").removeprefix(":")
        pieces.append(_Piece(_factor_name(node, spec), level))
    return pieces


def _coefficients(
    place: Hashable, names: list[str], makeups: list[Makeup], spec: Specification
) -> dict[str, _Coefficient]:
    terms: dict[frozenset[str], list[Makeup]] = defaultdict(list)
    for makeup in makeups:
        terms[frozenset(_factor_name(node, spec) for node in makeup.term.factors)].append(makeup)
    own = {
        term: {
            _factor_name(node, spec): _baseline(
                node, [one for one in members if one.term == members[0].term], spec
            )
            for node in members[0].term.factors
            if node.label in members[0].levels
        }
        for term, members in terms.items()
    }
    found = {}
    for name, makeup in zip(names, makeups, strict=True):
        pieces = _pieces(name, makeup, spec)
        term = frozenset(piece.factor for piece in pieces)
        held = {
            factor: baseline
            for wider in own
            for factor, baseline in own[wider].items()
            if wider == term | {factor} and baseline
        }
        found[name] = _Coefficient((place, term), pieces, held | own[term])
    return found


def _parameters(spec: Specification) -> Iterator[tuple[Label, str, list[_Coefficient]]]:
    """Each label that names coefficients, with a pattern for its text, and those coefficients."""
    for part, design in spec.problem.design.parts.items():
        for name, one in _coefficients(part, design.columns, design.makeups, spec).items():
            yield (part, name), "{}", [one]
    for effect in spec.problem.design.effects:
        found = []
        for part, column in zip(effect.parts, effect.columns, strict=True):
            own = [j for j, one in enumerate(effect.parts) if one == part]
            columns = [effect.columns[j] for j in own]
            makeups = [effect.makeups[j] for j in own]
            found.append(_coefficients((part, effect.name), columns, makeups, spec)[column])
        sets = [("sd", [j]) for j in range(effect.width)]
        sets += [("cor", list(pair)) for pair in combinations(range(effect.width), 2)]
        for what, places in [] if effect.sd.name else sets:
            marked = effect.named(what, places, ["\0"] * len(places))
            pattern = marked.replace("{", "{{").replace("}", "}}").replace("\0", "{}")
            yield ("random", effect.named(what, places)), pattern, [found[j] for j in places]


def _written(coefficient: _Coefficient, disputed: set[Hashable]) -> tuple[list[str], str]:
    """Its pieces, and the words that say at which baselines it holds."""
    named = {
        factor: baseline
        for factor, baseline in coefficient.baselines.items()
        if baseline and (coefficient.term, factor) in disputed
    }
    texts = []
    for factor, level in coefficient.pieces:
        baseline = named.pop(factor, "")
        if not baseline and coefficient.baselines.get(factor, "").startswith("mean of "):
            baseline = "mean"
        if len(coefficient.pieces) > 1 and " " in factor:
            factor = plain_label(f"I({factor}):")[:-1]
        texts.append(
            factor if level is None else f"{factor}[{level}{baseline and ' vs '}{baseline}]"
        )
    held = ", ".join(f"{factor} = {baseline}" for factor, baseline in sorted(named.items()))
    return texts or ["Intercept"], held and f" (at {held})"


def shared_rows(specs: list[Specification]) -> list[dict[Label, Row]]:
    """For each fit, the row of each of its coefficients, sds and correlations."""
    parameters = [list(_parameters(spec)) for spec in specs]
    baselines: dict[Hashable, set[str]] = defaultdict(set)
    for own in parameters:
        for one in (one for _, _, coefficients in own for one in coefficients):
            for factor, baseline in one.baselines.items():
                baselines[one.term, factor].add(baseline)
    disputed = {key for key, found in baselines.items() if len(found) > 1}
    labels: dict[Hashable, Label] = {}
    fits = []
    for own in parameters:
        rows = {}
        for label, pattern, coefficients in own:
            written = [_written(one, disputed) for one in coefficients]
            words = frozenset((frozenset(texts), held) for texts, held in written)
            meaning = label[0], pattern, words
            text = pattern.format(*(":".join(texts) + held for texts, held in written))
            term = label[0], pattern, frozenset(one.term for one in coefficients)
            rows[label] = Row(term, labels.setdefault(meaning, (label[0], text)))
        # Two codings of one column in one fit keep their own names.
        counts = Counter(row.label for row in rows.values())
        fits.append({label: row for label, row in rows.items() if counts[row.label] == 1})
    return fits
