"""A column of cells as numbers, dates or labels, or the reason why it can be none of them."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from zibayes.data.censoring import censoring_remedy
from zibayes.data.files.grid import Cells, among, counts_within, distinct_cells, matching, shown
from zibayes.data.files.numerals import OTHER_MARK, Convention, Readings, read_both_ways
from zibayes.data.files.options import Options, setting
from zibayes.data.frames import meant_as_number, mostly_numbers
from zibayes.data.spelled import Spelled

MISSING = ["", ".", "NA", "N/A", "n/a", "NaN", "<NA>", "#N/A", "#NV", "#NULL!", "#DIV/0!"]
MISSING += ["#VALUE!", "#REF!", "#NAME?", "#NUM!"]
# Among labels these could be meant: Na is sodium.
_MISSING_NUMBER = r"(?i)na|n/a|n\.a\.|#n/a|-?nan|null"
_ISO_DATE = r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[ T][0-9]{2}:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]+)?)?)?"
_ZONED_DATE = rf"{_ISO_DATE}(?:Z| ?[-+][0-9]{{2}}:?[0-9]{{2}})"
_WITH_UNIT = r"^-?[0-9]+(?P<fraction>[.,][0-9]+)?(?P<gap> ?)(?P<unit>[\pL°][\pL°/²³]{0,7})$"
# No number, date or measurement starts so; but these words can stand among numbers.
_WORD, _NO_LABEL = r"[eE]*[^\PLeE].*", rf"{_MISSING_NUMBER}|true|false|inf|infinity"
_COULD_BE_CODE = r"[0-9]+(?:[.,][0-9]+)?(?:[eE][0-9]+)?"
_IDENTIFIER = r"[0-9]*[1-9][0-9]*[-_]?(?:[A-Z]{1,2}|[a-f])?|[A-Z]{1,2}[-_]?[0-9]+"
_COMMA_LIST = r"-?[0-9]+(?:, ?-?[0-9]+)*"
LARGEST_EXACT = 2.0**53


@dataclass(frozen=True)
class Column:
    """`values` go into the frame. `numbers` has every cell that is one, even beside a fault.

    A `doubt` is a warning about a reading that may not be the one that was meant.
    """

    name: str
    values: Any
    numbers: np.ndarray | None = None
    words: Cells | None = None
    fault: str | None = None
    doubt: str | None = None

    def _all_match(self, pattern: str) -> bool:
        if self.words is None or self.fault is None:
            return False
        return bool((self.words.matching(pattern)[self.words.codes] | pd.isna(self.values)).all())

    @property
    def may_be_codes(self) -> bool:
        """Whether a faulty column can serve as labels: no cell is a word that may mean a gap."""
        return self._all_match(".*[0-9].*")

    @property
    def holds_identifiers(self) -> bool:
        """Whether its fault is only that it runs like 124, 125F, 126, and has no count of 0."""
        return self._all_match(_IDENTIFIER)


def _missing_words(options: Options) -> list[str]:
    return [*MISSING, *options.missing]


def absent_cells(cells: Cells, options: Options) -> np.ndarray:
    """Which distinct cells stand for a missing value in any kind of column."""
    return cells.among(_missing_words(options))


def missing_numbers(options: Options) -> np.ndarray:
    """The user's codes for missing values that are numbers, so that -99 also covers -99.0."""
    codes = [code.replace(",", ".") if options.decimal == "," else code for code in options.missing]
    return pd.to_numeric(np.array(codes, dtype=object), errors="coerce").astype(float)


def whole_if_possible(numbers: np.ndarray) -> np.ndarray:
    whole = (np.abs(numbers) <= LARGEST_EXACT).all() and (numbers == np.floor(numbers)).all()
    return numbers.astype(np.int64) if whole else numbers


def _plain_labels(named: list[tuple[str, Cells]], options: Options) -> dict[int, Column]:
    """By place, the columns that hold words alone. A wide file has thousands, so all go at once."""
    if not named:
        return {}
    texts, starts = distinct_cells([cells for _, cells in named])
    absent = among(texts, _missing_words(options))
    word = matching(texts, _WORD) & ~matching(texts, _NO_LABEL) & ~absent
    words, others = (counts_within(mask, starts) for mask in (word, ~(word | absent)))
    places = np.flatnonzero((words > 0) & (others == 0)).tolist()
    places = [j for j in places if named[j][0] not in options.text]
    if not places:
        return {}
    # Only these cells become Python's text, in the type that this pandas gives to text.
    kept = np.repeat(np.isin(np.arange(len(named)), places), np.diff(starts))
    distinct = texts.filter(pa.array(kept)).to_numpy(zero_copy_only=False)
    values = pd.Series(np.where(absent[kept], np.nan, distinct)).values
    firsts, count = np.r_[0, np.cumsum(kept)][starts], len(named[0][1].codes)
    taken = values.take(np.concatenate([named[j][1].codes + firsts[j] for j in places]))
    return {
        j: Column(named[j][0], taken[n * count : (n + 1) * count], None, named[j][1])
        for n, j in enumerate(places)
    }


def convert_columns(
    named: list[tuple[str, Cells]],
    rows: np.ndarray,
    options: Options,
    delimiter: str | None,
    marks: str = "",
    typed: bool = False,
) -> list[Column]:
    """All columns at once, because one column's decimal mark can settle another's.

    `marks` are those that further columns prove. A `typed` file has missing values of its own.
    """
    labels = {} if typed else _plain_labels(named, options)
    converters = {
        place: _Converter(name, cells, rows, options, typed)
        for place, (name, cells) in enumerate(named)
        if place not in labels
    }
    doubts: dict[int, str] = {}
    if options.decimal is None:
        lists, doubts = _comma_labels(converters, delimiter, marks)
        labels |= lists
    witnesses = [
        converter.readings
        for place, converter in converters.items()
        if converter.numeric and place not in labels
        if not (delimiter == ";" and converter.counts_up())
    ]
    convention = Convention.of(witnesses, options, delimiter)
    convention = replace(convention, marks=convention.marks | {*marks})
    columns = [labels.get(j) or converters[j].column(convention) for j in range(len(named))]
    for place, doubt in doubts.items():
        columns[place] = replace(columns[place], doubt=doubt)
    return columns


def _comma_labels(
    converters: dict[int, "_Converter"], delimiter: str | None, marks: str
) -> tuple[dict[int, Column], dict[int, str]]:
    """Where decimals have points, cells such as "20,16" are labels if they repeat as labels do.

    Gives those columns by place, and a doubt for each other that stays numbers. Between semicolons,
    or beside measurements with decimal commas, it is the points that are out of place.
    """
    numeric = {j: one for j, one in converters.items() if one.numeric}
    lists = {j: one for j, one in converters.items() if one.has_comma_lists()}
    if not lists or not (
        "." in marks
        or any(one.readings.marks == {"."} and not one.counts_up() for one in numeric.values())
    ):
        return {}, {}
    measured = any(one.readings.marks == {","} and not one.repeats for one in numeric.values())
    if measured or delimiter == ";":
        doubted = {j: one for j, one in lists.items() if one.repeats or delimiter != ";"}
        return {}, {j: one.comma_doubt() for j, one in doubted.items() if j in numeric}
    return {j: Column(one.name, one.categories()) for j, one in lists.items() if one.repeats}, {}


class _Converter:
    def __init__(
        self, name: str, cells: Cells, rows: np.ndarray, options: Options, typed: bool
    ) -> None:
        self.name, self.cells, self.rows, self.options = name, cells, rows, options
        self.absent = absent_cells(cells, options)
        self.no_number = self.absent | cells.matching(_MISSING_NUMBER)
        self.counts = np.bincount(cells.codes, minlength=len(cells.texts))
        self.readings = self._read()
        self.numeric = name not in options.text and self._is_numeric()
        if typed and not self.numeric and "NA" not in options.missing:
            coded = (cells.matching("[A-Z]{2,5}") | self.absent).all()
            if coded or self.counts[cells.among([""])].any():
                self.absent = self.absent & ~cells.among(["NA"])

    def counts_up(self) -> bool:
        """Whether it runs 1.1, 1.2, ... 2.1, as plots are numbered: no proof of a decimal mark."""
        if not self.cells.matching(r"[0-9]{1,4}[.,][1-9][0-9]?").all():
            return False
        pairs = np.array([re.split("[.,]", one) for one in self.cells.texts.to_pylist()], dtype=int)
        steps = np.diff((pairs @ [100, 1])[self.cells.codes])
        return bool((steps >= 0).all() or np.mean(steps == 1) > 0.5)

    def has_comma_lists(self) -> bool:
        """Whether it holds whole numbers joined by commas, which do not part thousands."""
        if self.name in self.options.text:
            return False
        unread = np.isnan(self.readings.values["."]) & ~self.no_number
        return bool(unread.any() and (self.cells.matching(_COMMA_LIST) | self.no_number).all())

    @property
    def repeats(self) -> bool:
        counts = self.counts[~self.no_number]
        return bool(2 * len(counts) <= counts.sum())

    def comma_doubt(self) -> str:
        return (
            f"Column {self.name!r} is read with decimal commas, though other columns have decimal "
            f"points: {self._first(self.cells.matching('.*,.*'), False)}. {self._as_labels}"
        )

    def _read(self) -> Readings:
        readings = read_both_ways(self.cells, self.no_number, self.options.thousands)
        point = readings.values["."]
        if (np.isnan(point) | (point == 0) | (point == 1)).all():
            for value, word in enumerate(("(?i)false", "(?i)true")):
                spelled = self.cells.matching(word) & ~self.no_number
                for values in readings.values.values():
                    values[spelled] = value
        return readings

    def _is_numeric(self) -> bool:
        present = ~self.no_number
        if not present.any():
            return True
        meant = ~np.isnan(self.readings.values["."]) | ~np.isnan(self.readings.values[","])
        unsure = np.flatnonzero(present & ~meant & self.cells.matching(r"[\PLeE]+"))
        meant[unsure] = [*map(meant_as_number, self.cells.texts.take(unsure).to_pylist())]
        # Dashes and question marks beside numbers are gaps, however many there are.
        if meant.any() and (meant | ~present | self.cells.matching(r"[-–—?*_.]+")).all():
            return True
        return mostly_numbers(meant[present], self.counts[present])

    def column(self, convention: Convention) -> Column:
        if self.name in self.options.text:
            return Column(self.name, self.categories())
        if not self.numeric:
            return Column(self.name, self._dates_or_texts(), None, self.cells, self._unit_fault())
        mark = convention.mark_for(self.readings)
        if mark is not None and convention.given is None and self._looks_grouped(mark):
            mark = None
        numbers = self.readings.values[mark or "."].copy()
        strays = np.isnan(numbers) & ~self.no_number
        fault = self._mark_fault() if mark is None else None
        if fault is None and strays.any():
            fault = self._stray_fault(strays, mark or ".")
        numbers[np.isin(numbers, missing_numbers(self.options))] = np.nan
        by_row = numbers[self.cells.codes]
        if fault is not None:
            return Column(self.name, self._texts(), by_row, self.cells, fault)
        # As floats, long identifiers would lose their last digits and merge.
        too_long = (np.abs(numbers) >= LARGEST_EXACT).any() and not np.isinf(numbers).any()
        if too_long and (self.cells.matching("[0-9]+") | self.no_number).all():
            return Column(self.name, self.categories())
        return Column(self.name, self._numbers(numbers), by_row)

    def _numbers(self, numbers: np.ndarray) -> np.ndarray:
        """With their spellings, if texts that could be different codes are the same number."""
        known = np.flatnonzero(~np.isnan(numbers) & self.cells.matching(_COULD_BE_CODE))
        if len(np.unique(numbers[known])) == len(self.cells.texts.take(known).unique()):
            return whole_if_possible(numbers)[self.cells.codes]
        pairs = zip(numbers.tolist(), self.cells.texts.to_pylist(), strict=True)
        spelled = [Spelled(number, text) if number == number else number for number, text in pairs]
        return np.array(spelled, dtype=object)[self.cells.codes]

    def _looks_grouped(self, mark: str) -> bool:
        """660 beside 1.250: a column of decimals has the same digits in each cell, or no idle 0."""
        readings, values = self.readings, self.readings.values[mark]
        small = np.abs(values) < np.abs(readings.values[OTHER_MARK[mark]])
        bare = np.abs(values[self.cells.matching("-?[1-9][0-9]{0,2}") & ~self.no_number])
        if readings.marks or not small.any() or not len(bare):
            return False
        return bool(
            (small & self.cells.matching(".*0")).any()
            or np.median(bare) > 10 * np.median(np.abs(values[small]))
        )

    def _texts(self, absent: np.ndarray | None = None) -> np.ndarray:
        texts = self.cells.texts.to_numpy(zero_copy_only=False)
        return np.where(self.absent if absent is None else absent, np.nan, texts)[self.cells.codes]

    def categories(self) -> pd.Categorical:
        absent = self.absent
        # Among two-letter codes, NA is Namibia or North America.
        if "NA" not in self.options.missing and (self.cells.matching("[A-Z]{2}") | absent).all():
            absent = absent & ~self.cells.among(["NA"])
        labels = self.cells.texts.filter(pa.array(~absent)).to_pylist()
        order = np.nan_to_num(self.readings.values["."][~absent], nan=np.inf).tolist()
        levels = dict.fromkeys(label for _, label in sorted(zip(order, labels, strict=True)))
        return pd.Categorical(self._texts(absent), categories=list(levels))

    def _dates_or_texts(self) -> Any:
        texts = self._texts()
        for pattern in (_ISO_DATE, _ZONED_DATE):
            if (self.cells.matching(pattern) | self.absent).all():
                try:
                    return pd.to_datetime(texts, format="ISO8601", utc=pattern == _ZONED_DATE).array
                except ValueError:
                    return texts
        return texts

    def _first(self, faulty: np.ndarray, total: bool = True) -> str:
        """Words such as "case 17 (row 19 of the file) is 'many'"."""
        case, count = int(faulty[self.cells.codes].argmax()), int(self.counts[faulty].sum())
        row = f" (row {self.rows[case]:,} of the file)" if self.rows[case] != case + 1 else ""
        in_all = f" ({count:,} cases in all)" if total and count > 1 else ""
        return f"case {case + 1}{row} is {shown(self.cells.text(case))}{in_all}"

    @property
    def _as_labels(self) -> str:
        return f"If the column holds labels, pass {setting('text', self.name)}."

    def _mark_fault(self) -> str:
        choice = f"{setting('decimal', '.')} or {setting('decimal', ',')}"
        if len(self.readings.marks) > 1:
            point, comma = (self._first(self.readings.only_with(mark), False) for mark in ".,")
            return (
                f"Column {self.name!r} mixes decimal points and decimal commas: {point}, and "
                f"{comma}. Write them alike. {self._as_labels}"
            )
        two_ways = self.readings.two_ways
        # Show a cell that the column's own decimal mark would put in the thousands.
        for mark in self.readings.marks:
            values = self.readings.values
            two_ways = np.abs(values[mark]) > np.abs(values[OTHER_MARK[mark]])
        code = self.cells.codes[two_ways[self.cells.codes].argmax()]
        point, comma = (f"{self.readings.values[mark][code]:g}" for mark in ".,")
        return (
            f"Column {self.name!r} is ambiguous: {self._first(two_ways, False)}, which is {point} "
            f"if the decimal mark is a point, and {comma} if it is a comma. Pass {choice}, "
            f"or name the thousands separator with {setting('thousands')}."
        )

    def _stray_fault(self, strays: np.ndarray, mark: str) -> str:
        by_row = strays[self.cells.codes]
        word = self.cells.text(int(by_row.argmax()))
        remedy = f"Correct it, or pass {setting('missing', word[:40])} if it means a missing value."
        if censored := censoring_remedy(self.name, word):
            return (
                f"Column {self.name!r} holds numbers, but {self._first(strays)}. {censored} For "
                f"that or for labels, read_table keeps it with text={self.name!r}."
            )
        if meant_as_number(word):
            remedy = "Write it as a plain number, without a unit or brackets."
            if OTHER_MARK[mark] in word or " " in word:
                remedy += f" Check {setting('decimal')} and {setting('thousands')} too."
        elif by_row[0]:
            remedy += (
                f" If the row holds units, delete it; if it holds the names, pass "
                f"{setting('header_row', int(self.rows[0]))}."
            )
        fault = self._first(strays)
        return f"Column {self.name!r} holds numbers, but {fault}. {remedy} {self._as_labels}"

    def _unit_fault(self) -> str | None:
        """A few doses such as "10 mg" are fair labels, but measurements are not."""
        # The full pattern takes milliseconds to compile.
        if np.count_nonzero(self.cells.matching("-?[0-9].*[^0-9]")) < 5:
            return None
        parts = pc.extract_regex(self.cells.texts.filter(pa.array(~self.absent)), _WITH_UNIT)
        if parts.null_count > len(parts) / 4:
            return None
        parts = parts.drop_null()
        has = {
            name: pc.any(pc.not_equal(parts.field(name), "")).as_py()
            for name in ("gap", "fraction")
        }
        many = (has["gap"] and len(parts) >= 10) or (has["fraction"] and len(parts) >= 5)
        if not many or len(parts.field("unit").unique()) > 2:
            return None
        return (
            f"Column {self.name!r} holds numbers with a unit: "
            f"{self._first(self.cells.matching(_WITH_UNIT), False)}. Move the unit to the "
            f"column's name. {self._as_labels}"
        )
