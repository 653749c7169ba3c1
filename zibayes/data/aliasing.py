"""Columns that the data cannot estimate. They leave the design, as in R, and are remembered."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from functools import cached_property
from itertools import islice, product
from math import prod

import numpy as np

from zibayes.data.collinearity import dependences
from zibayes.data.formulas.categories import Categories, as_categories, level_label
from zibayes.data.formulas.evaluation import Evaluator
from zibayes.data.formulas.makeup import Makeup
from zibayes.data.formulas.matrices import Columns
from zibayes.data.formulas.terms import Term
from zibayes.support.errors import listing

_ROUNDING = 1e-9
_MOST_NAMED = 12


@dataclass(frozen=True)
class Aliasing:
    """In the rows that inform them, the columns at `dropped` are `recipe` times the others.

    `columns` and `terms` are the formula's, before any was dropped, and `sizes` are the dropped
    columns' largest values. `references` are those dropped because their level now stands in for
    a reference level without rows. `cause` says which rows are lacking.
    """

    columns: list[str]
    terms: dict[str, list[int]]
    dropped: list[int]
    recipe: list[list[float]] = field(repr=False)
    sizes: list[float]
    references: list[int]
    cause: str

    @cached_property
    def kept(self) -> list[int]:
        return np.delete(np.arange(len(self.columns)), self.dropped).tolist()

    @cached_property
    def null_space(self) -> np.ndarray:
        """A move of all coefficients for each dropped column, which changes no informing row."""
        moves = np.zeros((len(self.dropped), len(self.columns)))
        moves[:, self.dropped] = np.eye(len(self.dropped))
        moves[:, self.kept] = -np.array(self.recipe)
        return moves

    def gaps(self, matrix: np.ndarray) -> np.ndarray:
        """How far those moves take each row of a matrix of all columns: 0 where it is estimable."""
        moves, sizes = self.null_space, np.array(self.sizes)[:, None]
        gaps = moves @ matrix
        gaps[np.abs(gaps) <= _ROUNDING * (np.abs(moves) @ np.abs(matrix) + sizes)] = 0
        return gaps / sizes

    def absorbed(self) -> dict[str, dict[str, float]]:
        """For each kept coefficient that includes dropped ones, how much of each."""
        found: dict[str, dict[str, float]] = {}
        for row, place in np.argwhere(self.recipe):
            shares = found.setdefault(self.columns[self.kept[place]], {})
            shares[self.columns[self.dropped[row]]] = round(self.recipe[row][place], 6)
        return found

    def to_dict(self) -> dict[str, object]:
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}

    def note(self, place: str) -> str:
        names = listing(repr(self.columns[one]) for one in self.dropped)
        note = (
            f"{self.cause}, so {place} cannot estimate {names}. That counts as no parameter, and "
            "a prediction, effect or test that needs it is empty."
        )
        if absorbed := self.absorbed():
            note += (
                f" With it held at 0, as a reference level is, {listing(map(repr, absorbed), 6)} "
                "may not have the usual meaning."
            )
        return f"{note} Merge levels or simplify the formula to avoid this."


def find_aliasing(
    found: Columns, evaluator: Evaluator, rows: np.ndarray, noun: str
) -> Aliasing | None:
    """What the `rows` (a mask) cannot estimate. `noun` is how a message calls them."""
    matrix = found.matrix if rows.all() else found.matrix[:, rows]
    if not len(dependences(matrix)):
        return None
    factors = _Factors(evaluator, rows)
    references = [factors.is_new_reference(one) for one in found.makeups]
    order = np.array(_precedence(found.makeups, references))
    combinations = dependences(matrix[order])
    lasts = [order[np.flatnonzero(one)[-1]] for one in combinations]
    combinations = combinations[np.argsort(lasts)][:, np.argsort(order)]
    dropped = sorted(map(int, lasts))
    recipe = -np.delete(combinations, dropped, axis=1)
    sizes = np.abs(found.matrix[dropped]).max(axis=1)
    return Aliasing(
        found.names,
        found.terms,
        dropped,
        recipe.tolist(),
        np.where(sizes > 0, sizes, 1).tolist(),
        [place for place in dropped if references[place]],
        _cause(found.makeups, dropped, combinations, factors, noun),
    )


def collinear_numbers(found: Columns, evaluator: Evaluator, aliasing: Aliasing) -> list[list[int]]:
    """The sets of dependent columns that no empty or nested cells account for."""
    factors, sets = _Factors(evaluator, np.ones(found.matrix.shape[1], dtype=bool)), []
    for place, move in zip(aliasing.dropped, aliasing.null_space, strict=True):
        own, members = found.makeups[place], np.flatnonzero(move).tolist()
        crossed = len(own.term.factors) > 1
        has_cells = own.levels or (crossed and len(factors.of(own.term)) == len(own.term.factors))
        same_numbers = all(found.makeups[one].degrees <= own.degrees for one in members)
        in_some_cells = crossed and not {*found.terms[own.term.label]} <= {*aliasing.dropped}
        if not (has_cells and (same_numbers or in_some_cells)):
            sets.append(members)
    return sets


def _precedence(makeups: list[Makeup], references: list[bool]) -> list[int]:
    """The columns from most to least wanted: R's order, with a new reference last in its term."""
    terms = {term: rank for rank, term in enumerate(dict.fromkeys(m.term.key for m in makeups))}

    def rank(place: int) -> tuple[int, ...]:
        term, levels = makeups[place].term, makeups[place].levels
        return len(term.factors), terms[term.key], references[place], *reversed(levels.values())

    return sorted(range(len(makeups)), key=rank)


class _Factors:
    """The categories of terms, on some rows. A number with two values counts as one."""

    def __init__(self, evaluator: Evaluator, rows: np.ndarray) -> None:
        self.evaluator, self.rows = evaluator, rows
        self._terms: dict[frozenset[str], dict[str, Categories]] = {}
        self._stand_ins: dict[str, int | None] = {}

    def of(self, term: Term) -> dict[str, Categories]:
        if term.key not in self._terms:
            found = self._terms[term.key] = {}
            for node in term.factors:
                values = self.evaluator.factor(node)
                if isinstance(values, Categories):
                    found[node.label] = values[self.rows]
                elif len(values) == 1 and len((coded := as_categories(values[0])).levels) == 2:
                    found[node.label] = coded[self.rows]
        return self._terms[term.key]

    def is_new_reference(self, makeup: Makeup) -> bool:
        """Whether a fit of these rows alone would omit a level that this column has."""
        for label, code in makeup.levels.items():
            if label not in self._stand_ins:
                values = self.of(makeup.term)[label]
                present = np.unique(values.codes).tolist()
                stand_in = present[-1 if values.sum_coded else 0]
                self._stand_ins[label] = None if values.omitted in present else stand_in
            if code == self._stand_ins[label]:
                return True
        return False

    def empty_cells(self, term: Term) -> Iterator[tuple[str, int]]:
        """The levels without rows, then the other combinations without; each with a count."""
        factors = self.of(term)

        def named(label: str, code: int) -> str:
            return f"{label} {level_label(factors[label].levels[code])!r}"

        present = {label: np.unique(one.codes).tolist() for label, one in factors.items()}
        for label, one in factors.items():
            absent = sorted({*range(len(one.levels))} - {*present[label]})
            yield from ((named(label, code), 1) for code in absent)
        if len(factors) > 1:
            codes = np.unique([one.codes for one in factors.values()], axis=1)
            seen = set(map(tuple, codes.T.tolist()))
            empty = (cell for cell in product(*present.values()) if cell not in seen)
            unnamed = max(prod(map(len, present.values())) - len(seen) - _MOST_NAMED, 0)
            for number, cell in enumerate(islice(empty, _MOST_NAMED)):
                yield " with ".join(map(named, factors, cell)), 1 + unnamed * (number == 0)


def _cause(
    makeups: list[Makeup],
    dropped: list[int],
    combinations: np.ndarray,
    factors: _Factors,
    noun: str,
) -> str:
    cells: dict[str, int] = {}
    overlaps: dict[str, dict[str, None]] = {}
    empty = {term: dict(factors.empty_cells(term)) for term in {makeups[j].term for j in dropped}}
    for place, combination in zip(dropped, combinations, strict=True):
        term = makeups[place].term
        cells |= empty[term]
        if not empty[term]:
            others = (makeups[one].term for one in np.flatnonzero(combination))
            labels = (repr(one.label) for one in others if one.factors and one != term)
            overlaps.setdefault(term.label, {}).update(dict.fromkeys(labels))
    causes = [
        f"{label!r} is nested in or confounded with {listing(others)}"
        if others
        else f"{label!r} has more columns than the {noun} can tell apart"
        for label, others in overlaps.items()
    ]
    if overlaps and noun != "rows":
        causes[0] = f"among the {noun}, {causes[0]}"
    if cells:
        named = list(cells)[:_MOST_NAMED]
        rest = sum(cells.values()) - len(named)
        more = f", or {rest:,} more combinations" if rest else ""
        causes.insert(0, f"no {noun} have {', or '.join(named)}{more}")
    text = "; ".join(causes)
    return text[0].upper() + text[1:]
