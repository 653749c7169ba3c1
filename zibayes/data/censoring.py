"""Responses that are known only to lie in an interval: by a side, an upper end, or a mark."""

import math
import re
from datetime import date

import numpy as np

Ends = tuple[float, float]

_NUMBER = r"(\d+(?:[.,]\d+)?(?:e[+-]?\d+)?|\.\d+)"
# Each pattern, and what it says of the value beside its number.
_MARKS = {
    rf"{_NUMBER} ?(?:\+|(?:or|and) (?:more|over|above|greater|higher))": ">=",
    rf"(?:>=|≥|=>|at least) ?{_NUMBER}": ">=",
    rf"(?:>|more than|over|above|greater than) ?{_NUMBER}": ">",
    rf"{_NUMBER} (?:or|and) (?:less|fewer|under|below|lower)": "<=",
    rf"(?:<=|≤|=<|at most|up to) ?{_NUMBER}": "<=",
    rf"(?:<|less than|fewer than|under|below) ?{_NUMBER}": "<",
    rf"{_NUMBER} ?(?:-|–|—|to|\.\.) ?{_NUMBER}": "between",
    _NUMBER: "=",
}
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"\d{{4}}-\d\d-\d\d(?:[ t]00:00:00)?|\d\d?[-/. ]{_MONTH}(?:[-/. ]\d{{2,4}})?"
    rf"|{_MONTH}[-/. ]\d\d?|\d\d?[/.]\d\d?[/.]\d{{2,4}}"
)
_SIDES = {"right": 1.0, "left": -1.0, "none": 0.0, "": 0.0}


def _value(text: str) -> float:
    """NaN for "1,000", which could be a thousand or one."""
    return math.nan if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text) else float(text.replace(",", "."))


def marked_ends(cell: object, whole: bool) -> Ends | None:
    """The least and the most that a cell such as "10+", "<5", "3-5" or "7" allows."""
    if not isinstance(cell, str):
        return (float(cell), float(cell)) if isinstance(cell, int | float) else None
    text = " ".join(cell.casefold().split())
    for pattern, meaning in _MARKS.items():
        if found := re.fullmatch(pattern, text):
            first, last = _value(found[1]), _value(found.groups()[-1])
            above = np.floor(first) + 1 if whole else math.nextafter(first, math.inf)
            below = np.ceil(first) - 1 if whole else math.nextafter(first, -math.inf)
            lower = {">": above, "<": 0.0, "<=": 0.0}.get(meaning, first)
            upper = {"<": below, ">": math.inf, ">=": math.inf}.get(meaning, last)
            return (lower, upper) if lower <= upper and lower < math.inf else None
    return None


def side_of(cell: object) -> float | None:
    """1 for "right", -1 for "left" and 0 for an exact value."""
    return _SIDES.get(cell.strip().casefold()) if isinstance(cell, str) else None


def censoring_remedy(name: str, cell: object) -> str | None:
    """For a cell among numbers that is a censored value, or was one before Excel read it."""
    if isinstance(cell, date) or (isinstance(cell, str) and _DATE.fullmatch(cell.strip().lower())):
        return (
            "That is a date, which Excel makes of a range such as 3-5. Format the column as text, "
            f"write the ranges again, and pass censored={name!r}."
        )
    ends = marked_ends(cell, whole=False) if isinstance(cell, str) else None
    if ends is None or ends[0] == ends[1]:
        return None
    apart = (
        "upper= names a column of upper ends"
        if 0 < ends[0] < ends[1] < math.inf
        else f"censored= names a column that says {'right' if ends[0] else 'left'!r}"
    )
    return (
        f"That is a censored value. If {name!r} is the response, pass censored={name!r}, and each "
        f"such row counts with its whole range. (Beside plain numbers, {apart}.)"
    )
