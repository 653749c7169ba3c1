"""A table of text, and how it is laid out so that it stays on the page. Widths are in ems."""

import re
import unicodedata
from typing import NamedTuple

_NARROW = dict.fromkeys(".,:;|[]'!il ", 0.32) | dict.fromkeys("()-ftjr", 0.42)
_WIDE = dict.fromkeys("−+<>=%&mw", 0.85) | dict.fromkeys("∞MW@", 1.1)
_LONGEST_HEADING = 8.0
# The space between two columns, and before a label under a section's title.
GAP, INDENT = 0.9, 1.0


class Sheet(NamedTuple):
    """Each section has a title, which may be empty, and rows. These start with `labels` labels.

    `words` are the places of further columns that hold text. The others hold numbers.
    """

    headings: list[str]
    sections: dict[str, list[list[str]]]
    note: str
    labels: int = 1
    words: tuple[int, ...] = ()

    def is_text(self, place: int) -> bool:
        return place < self.labels or place in self.words

    def signed(self) -> "Sheet":
        """With a printer's minus and infinity in its numbers."""
        sections = {
            title: [
                [
                    one if self.is_text(j) else one.replace("-", "−").replace("inf", "∞")
                    for j, one in enumerate(row)
                ]
                for row in rows
            ]
            for title, rows in self.sections.items()
        }
        return self._replace(sections=sections)


class Panel(NamedTuple):
    """The labels and some of the columns, with a line break in each cell that needs one."""

    sheet: Sheet
    widths: list[float]


def _letter_width(one: str) -> float:
    if unicodedata.east_asian_width(one) in "WF":
        return 3.2
    return _NARROW.get(one) or _WIDE.get(one) or (0.82 if one.isupper() else 0.55)


def width_of(text: str) -> float:
    """An estimate for the usual roman types, which errs on the wide side."""
    return max(sum(map(_letter_width, line)) for line in text.split("\n"))


def wrapped(text: str, room: float) -> str:
    """Broken between words or at a term's joints, and inside a word only if that is too long."""
    lines = [""]
    for word in re.split(r"(?<=[ :|_])|(?=\[)", text):
        for piece in [word] if width_of(word.rstrip()) <= room else word:
            if lines[-1] and width_of((lines[-1] + piece).rstrip()) > room + 1e-9:
                lines.append("")
            lines[-1] += piece
    return "\n".join(lines)


class _Column(NamedTuple):
    heading: str
    cells: list[str]
    is_text: bool
    indent: float

    @property
    def widest(self) -> float:
        return max(map(width_of, self.cells), default=0) + self.indent

    @property
    def wanted(self) -> float:
        return max(self.widest, width_of(self.heading))

    def needed(self, text_room: float) -> float:
        heading = min(max(map(width_of, self.heading.split(" "))), _LONGEST_HEADING)
        return max(min(self.widest, text_room) if self.is_text else self.widest, heading)

    def stacked(self) -> "_Column":
        """With each interval under its estimate."""
        cells = [one.replace(" (", "\n(") for one in self.cells]
        return self if self.is_text else self._replace(cells=cells)

    def within(self, room: float) -> list[str]:
        return [wrapped(one, room - self.indent) if self.is_text else one for one in self.cells]


def _runs(widths: list[float], labels: int, page: float) -> list[list[int]]:
    """The other columns in as few runs as fit beside the labels, and as even as they can be."""
    places, room = range(labels, len(widths)), page - sum(widths[:labels]) - GAP * labels
    for count in range(1, len(places)):
        size = -(-len(places) // count)
        runs = [list(places[low : low + size]) for low in range(0, len(places), size)]
        if all(sum(widths[j] + GAP for j in run) <= room for run in runs):
            return runs
    return [[place] for place in places] or [[]]


def _panel(sheet: Sheet, columns: list[_Column], needed: list[float], page: float) -> Panel:
    widths, spare = list(needed), max(page - sum(needed) - GAP * len(needed), 0)
    for place in sorted(range(len(columns)), key=lambda j: not columns[j].is_text):
        more = min(max(columns[place].wanted - widths[place], 0), spare)
        widths[place] += more
        spare -= more
    pairs = list(zip(columns, widths, strict=True))
    rows = zip(*(column.within(width) for column, width in pairs), strict=True)
    laid = sheet._replace(
        headings=[wrapped(column.heading, width) for column, width in pairs],
        sections={title: [list(next(rows)) for _ in own] for title, own in sheet.sections.items()},
        words=tuple(j for j, column in enumerate(columns) if column.is_text),
    )
    return Panel(laid, widths)


def panels(sheet: Sheet, page: float, text_share: float) -> list[Panel]:
    """Too wide a table has its intervals stacked, then its text wrapped, then its columns split.

    Labels are not wrapped to less than `text_share` of the page.
    """
    rows = [row for own in sheet.sections.values() for row in own]
    indent = INDENT * any(sheet.sections)
    columns = [
        _Column(heading, [row[j] for row in rows], sheet.is_text(j), indent * (j == 0))
        for j, heading in enumerate(sheet.headings)
    ]
    if sum(column.needed(page) + GAP for column in columns) > page:
        columns = [column.stacked() for column in columns]
    text_room = page * min(text_share, 0.5 / sheet.labels)
    needed = [column.needed(text_room) for column in columns]
    chosen = [[*range(sheet.labels), *run] for run in _runs(needed, sheet.labels, page)]
    return [
        _panel(sheet, [columns[j] for j in places], [needed[j] for j in places], page)
        for places in chosen
    ]
