"""Delimited text to a grid: which delimiter it uses, and its fields."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from zibayes.data.files.encodings import tidy
from zibayes.data.files.grid import Cells, Grid
from zibayes.data.files.options import Options, setting
from zibayes.data.frames import meant_as_number
from zibayes.data.limits import check_table_size
from zibayes.support.errors import InputError

# A tie goes to the earlier one: commas also occur inside numbers and names.
DELIMITERS = "\t;|,"
_SAMPLE_CHARACTERS = 500_000
_SAMPLE_ROWS = 200
# Small batches die young, which spares the garbage collector most of its work.
_BATCH = 512


@contextmanager
def _fields_up_to(length: int) -> Iterator[None]:
    """The csv module's limit is one for the whole program."""
    usual = csv.field_size_limit()
    csv.field_size_limit(min(max(length, usual), 2**31 - 1))
    try:
        yield
    finally:
        csv.field_size_limit(usual)


def text_grid(text: str, declared: str | None, options: Options) -> Grid:
    """From what `unwrapped` gives."""
    with _fields_up_to(len(text)):
        return _grid(text, declared, options)


def _grid(text: str, declared: str | None, options: Options) -> Grid:
    delimiter = options.delimiter or declared or _find_delimiter(text, options)
    if delimiter == " ":
        text = "\n".join(line.strip() for line in text.replace("\t", " ").split("\n"))
    text = _with_row_names_named(text, delimiter)
    try:
        records = _records(text, delimiter)
    except InputError:
        # A space after a closing quote is harmless, but looking for it is slow.
        records = _records(re.sub(f'" +(?={re.escape(delimiter)}|\n|$)', '"', text), delimiter)
    widths = pc.list_value_length(records).to_numpy()
    check_table_size(len(widths), int(widths.max(initial=0)))
    fields, starts = records.flatten(), np.cumsum(widths) - widths
    columns = [
        Cells.of_texts(fields.take(pa.array(starts + position, mask=widths <= position)))
        for position in range(widths.max(initial=0))
    ]
    if text.count("\n") >= len(widths) + text.endswith("\n"):
        _refuse_swallowed_rows(fields, widths, delimiter)
    return Grid(columns, np.arange(1, len(widths) + 1), widths, delimiter)


def unwrapped(text: str) -> tuple[str, str | None]:
    """The text without a code fence or Excel's "sep=" line. Rows keep their numbers."""
    text = tidy(text).replace("\0", "").removesuffix("\x1a")
    if "\r" in text:
        simple = text.replace("\r\n", "\n") if "\n" in text else text.replace("\r", "\n")
        text = re.sub(r"\r\r?\n?", "\n", text) if "\r" in simple else simple
    if fence := re.match(r"\s*```\w*(?=\n)", text):
        text = "\n" * fence[0].count("\n") + text[fence.end() :].rstrip().removesuffix("```")
    if declared := re.match(r'"?sep=([^"\n])"?(?=\n)', text):
        return text[declared.end() :], declared[1]
    return text, None


def _reader(text: str, delimiter: str, strict: bool) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)


def _sample(text: str, delimiter: str) -> list[list[str]]:
    lines = text[:_SAMPLE_CHARACTERS].split("\n")[: 2 * _SAMPLE_ROWS]
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    rows = _reader("\n".join(lines), delimiter, strict=False)
    try:
        return list(islice((row for row in rows if "".join(row).strip()), _SAMPLE_ROWS))
    except csv.Error:
        return []


def _agreement(rows: list[list[str]]) -> float:
    """The share of rows that have the usual number of fields, among those with several."""
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return max(widths.values(), default=0) / max(len(rows), 1)


def _find_delimiter(text: str, options: Options) -> str:
    samples = {delimiter: _sample(text, delimiter) for delimiter in DELIMITERS}
    if "," in (options.decimal, options.thousands) and _is_one_column_of_numbers(samples[","]):
        del samples[","]
    best = max(samples, key=lambda delimiter: _agreement(samples[delimiter]))
    if _is_parted_by_spaces(_sample(text, " "), samples[best]):
        return " "
    return best if _agreement(samples[best]) > 0 or "," not in samples else ","


def _is_one_column_of_numbers(rows: list[list[str]]) -> bool:
    split = [",".join(row) for row in rows if len(row) > 1]
    return bool(rows) and len(rows[0]) == 1 and all(map(meant_as_number, split))


def _is_parted_by_spaces(rows: list[list[str]], rival: list[list[str]]) -> bool:
    """Spaces also occur inside labels and after commas, so they need the most evidence."""
    if _agreement(rows) <= max(_agreement(rival), 0.5) or len(rows[0]) == 1:
        return False
    # Decimal commas can split the rows evenly too, but they leave the names in one piece.
    only_numbers_split = bool(rival) and len(rival[0]) == 1 and len(rows[0]) == len(rows[-1])
    return any(map(meant_as_number, rows[-1])) and (_agreement(rival) < 0.5 or only_numbers_split)


def _with_row_names_named(text: str, delimiter: str) -> str:
    """R's write.table gives its row names no heading."""
    header, *rows = _sample(text, delimiter) or [[]]
    if len(rows) < 2 or text[0] == "\n" or any(len(row) != len(header) + 1 for row in rows[:-1]):
        return text
    names = [row[0] for row in rows]
    if (
        len({*names}) < len(names)
        or not any(row[-1] for row in rows)
        or any(map(meant_as_number, header))
    ):
        return text
    # Between commas, a field too many is more often a decimal comma.
    quoted = re.match('"[^\n]*\n"', text)
    numbered = delimiter != "," and names == [str(n + 1) for n in range(len(names))]
    spaced = (
        delimiter in " \t"
        and len(header) > 1
        and all(name.isdecimal() or not meant_as_number(name) for name in names)
    )
    return f'""{delimiter}{text}' if quoted or numbered or spaced else text


def _records(text: str, delimiter: str) -> pa.Array:
    reader, kind = _reader(text, delimiter, strict=True), pa.large_list(pa.large_string())
    batches = [pa.array([], kind)]
    try:
        while True:
            # Extending in place keeps the rows before a fault, which gives its number.
            batch: list[list[str]] = []
            batch.extend(islice(reader, _BATCH))
            if not batch:
                return pa.concat_arrays(batches)
            batches.append(pa.array(batch, kind))
    except UnicodeError:
        raise InputError("It holds invalid characters. Pass its path, not its text.") from None
    except csv.Error as error:
        row = sum(map(len, batches)) + len(batch) + 1
        raise InputError(
            f"Row {row:,} has a quotation mark that is not closed at the end of its field, or the "
            f"file is cut short ({error}). Correct the row, or pass {setting('delimiter')} if "
            f"fields are not parted by {delimiter!r}."
        ) from None


def _refuse_swallowed_rows(fields: pa.Array, widths: np.ndarray, delimiter: str) -> None:
    """Two stray quotation marks, such as ditto marks, make one field of the rows between them."""
    breaks = pc.count_substring(fields, "\n").to_numpy()
    places = np.flatnonzero(breaks)
    rows = np.searchsorted(np.cumsum(widths), places, side="right")
    marks = pc.count_substring(fields.take(places), delimiter).to_numpy()
    swallowed = rows[(marks > 0) & (marks == breaks[places] * (widths[rows] - 1))]
    if len(swallowed):
        raise InputError(
            f"Row {swallowed[0] + 1:,} has a quotation mark that makes one field of the rows "
            "after it. Remove the mark, or the line breaks inside that field."
        )
