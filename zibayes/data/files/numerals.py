"""Numbers written as text, with a decimal point or a decimal comma, and perhaps in groups.

Each cell is read both ways. Most allow only one reading, and those settle the rest: 1,234 alone
could be either of two numbers, and is never guessed.
"""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from zibayes.data.files.grid import Cells, matching
from zibayes.data.files.options import Options

OTHER_MARK = {".": ",", ",": "."}
_EXPONENT = r"(?:[eE][-+]?[0-9]+)?"


@dataclass(frozen=True)
class Readings:
    """A column's distinct cells under each decimal mark, NaN where they are no number.

    `marks` are the decimal marks that some cell proves, and `grouped` those proved by a cell
    that also has the other mark between its thousands.
    """

    values: dict[str, np.ndarray]
    marks: frozenset[str]
    grouped: frozenset[str]

    def only_with(self, mark: str) -> np.ndarray:
        return ~np.isnan(self.values[mark]) & np.isnan(self.values[OTHER_MARK[mark]])

    @property
    def two_ways(self) -> np.ndarray:
        return (self.values["."] < self.values[","]) | (self.values["."] > self.values[","])


def read_both_ways(cells: Cells, absent: np.ndarray, thousands: str | None) -> Readings:
    values = {mark: np.where(absent, np.nan, cells.stored) for mark in OTHER_MARK}
    numeral = cells.matching(r"[-+−–]?(?:[0-9.,][-+0-9.,'’ eE]*|(?i:inf|infinity))")
    places = np.flatnonzero(numeral & ~absent & np.isnan(cells.stored))
    texts = cells.texts.take(places)
    if not pc.all(pc.string_is_ascii(texts), min_count=0).as_py():
        texts = pc.replace_substring(pc.replace_substring_regex(texts, "[−–]", "-"), "’", "'")
    for mark, found in values.items():
        found[places] = _parse(texts, mark, thousands)
    marks, grouped = set(), set()
    for mark, other in OTHER_MARK.items():
        proof = np.isnan(values[other][places]) & ~np.isnan(values[mark][places])
        if proof.any():
            marks.add(mark)
            if pc.any(pc.match_substring(texts.filter(pa.array(proof)), other)).as_py():
                grouped.add(mark)
    return Readings(values, frozenset(marks), frozenset(grouped))


def _parse(texts: pa.Array, mark: str, thousands: str | None) -> np.ndarray:
    point = re.escape(mark)
    separators = thousands or OTHER_MARK[mark] + " '"
    separators = separators.replace(mark, "") or " "
    groups = [f"[1-9][0-9]{{0,2}}(?:[{separator}][0-9]{{3}})+" for separator in separators]
    if "," in separators:
        groups.append("[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}")  # lakhs and crores
    plain = f"(?:[0-9]+{point}?[0-9]*|{point}[0-9]+){_EXPONENT}|(?i:inf|infinity)"
    valid = matching(texts, f"[-+]?(?:{plain}|(?:{'|'.join(groups)})(?:{point}[0-9]*)?)")
    digits = texts.filter(pa.array(valid))
    for separator in separators:
        digits = pc.replace_substring(digits, separator, "")
    digits = pc.utf8_ltrim(pc.replace_substring(digits, mark, "."), "+")
    values = np.full(len(texts), np.nan)
    values[valid] = pc.cast(digits, pa.float64()).to_numpy()
    return values


@dataclass(frozen=True)
class Convention:
    """What a whole file shows, or the user says, about its decimal mark."""

    given: str | None
    marks: frozenset[str]
    grouped: frozenset[str]
    delimiter: str | None

    @classmethod
    def of(cls, columns: list[Readings], options: Options, delimiter: str | None) -> "Convention":
        marks = frozenset(mark for column in columns for mark in column.marks)
        grouped = frozenset(mark for column in columns for mark in column.grouped)
        return cls(options.decimal, marks, grouped, delimiter)

    def mark_for(self, column: Readings) -> str | None:
        """A column's decimal mark, or None if it has two or if it cannot be told."""
        if self.given is not None:
            return self.given
        if len(column.marks) > 1:
            return None
        if not column.two_ways.any():
            return min(column.marks, default=".")
        marks = column.marks or self.marks
        if not marks and self.delimiter in (",", " "):
            marks = frozenset(".")
        if len(marks) != 1:
            return None
        mark = min(marks)
        own, other = (np.abs(column.values[m][column.two_ways]) for m in (mark, OTHER_MARK[mark]))
        if (own < other).all() or mark in self.grouped:
            return mark
        # Reading a mark as a separator of thousands takes more evidence, as a slip costs most.
        whole = (own > other).all() and not column.marks
        return mark if whole and self.marks == {"."} and self.delimiter == "," else None
