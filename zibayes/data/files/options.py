"""The reader's settings: checked once, and named in messages as both keyword and flag."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

from zibayes.support.errors import InputError, require_whole

_NAMED_MARKS = {
    "tab": "\t",
    "\\t": "\t",
    "space": " ",
    "comma": ",",
    "semicolon": ";",
    "point": ".",
    "’": "'",
}


def setting(keyword: str, value: object = None) -> str:
    """Words such as "decimal=',' (--decimal ',')", which serve Python and the command alike."""
    flag = "--" + keyword.replace("_", "-")
    if value is None:
        return f"{keyword}= ({flag})"
    return f"{keyword}={value!r} ({flag} {value!r})"


@dataclass
class Options:
    """The keywords of `read_table`. None means that the file decides."""

    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    header_row: int | None = None
    missing: Any = ()
    text: Any = ()

    def __post_init__(self) -> None:
        self.delimiter = _mark("delimiter", self.delimiter, None)
        self.decimal = _mark("decimal", self.decimal, ".,")
        self.thousands = _mark("thousands", self.thousands, ".,' ")
        if self.decimal is not None and self.decimal == self.thousands:
            raise InputError(
                f"{setting('decimal')} and {setting('thousands')} are both {self.decimal!r}. "
                "They must differ."
            )
        if self.decimal is None and self.thousands in (".", ","):
            self.decimal = "," if self.thousands == "." else "."
        if self.header_row is not None:
            require_whole(setting("header_row"), self.header_row, 1)
        if self.sheet is not None and not isinstance(self.sheet, str):
            require_whole(f"A number for {setting('sheet')}", self.sheet, 1)
        self.missing = _texts("missing", self.missing)
        self.text = _texts("text", self.text)

    def refuse(self, kind: str, *keywords: str) -> None:
        """Refuse settings that mean nothing for this kind of file."""
        for keyword in keywords:
            if getattr(self, keyword) is not None:
                raise InputError(f"{setting(keyword)} does not apply to {kind}. Leave it out.")


def _mark(keyword: str, value: object, choices: str | None) -> str | None:
    if value is None:
        return None
    mark = _NAMED_MARKS.get(value, value) if isinstance(value, str) else ""
    if len(mark) == 1 and (mark in choices if choices else mark not in '"\r\n\0'):
        return mark
    allowed = " or ".join(map(repr, choices)) if choices else "one character, 'tab' or 'space'"
    raise InputError(f"{setting(keyword)} must be {allowed}, but it is {value!r}.")


def _texts(keyword: str, value: object) -> tuple[str, ...]:
    if value is None:
        return ()
    several = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    items = list(value) if several else [value]  # type: ignore[call-overload]
    if not all(isinstance(item, str | Real) and not isinstance(item, bool) for item in items):
        raise InputError(f"{setting(keyword)} must be text or a list of texts, not {value!r}.")
    return tuple(str(item).strip() for item in items)
