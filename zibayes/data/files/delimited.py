"""Delimited text to a grid: which delimiter it uses, and its fields."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from zibayes.data.files.encodings import tidy
from zibayes.data.files.grid import Cells, Grid
from zibayes.data.files.options import Options, setting
from zibayes.data.frames import meant_as_number
from zibayes.data.limits import check_table_size
from zibayes.errors import InputError

# A tie goes to the earlier one: commas also occur inside numbers and names.
_DELIMITERS = "\t;|,"
_SAMPLE_CHARACTERS = 500_000
_SAMPLE_ROWS = 200
# Small batches die young, which spares the garbage collector most of its work.
_BATCH = 512


def text_grid(text: str, options: Options) -> Grid:
    text, declared = _unwrapped(text)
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


def _unwrapped(text: str) -> tuple[str, str | None]:
    """The text without a code fence or Excel's "sep=" line. Rows keep their numbers."""
    text = tidy(text).replace("\0", "").removesuffix("\x1a")
    if "\r" in text:
        text = re.sub(r"\r\r?\n?", "\n", text) if "\n" in text else text.replace("\r", "\n")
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
    samples = {delimiter: _sample(text, delimiter) for delimiter in _DELIMITERS}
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
    """R's write.table gives its quoted row names no heading."""
    if re.match(f'"[^\n]*\n"[0-9]+"{re.escape(delimiter)}', text):
        header, *rows = _sample(text, delimiter) or [[]]
        if rows and all(len(row) == len(header) + 1 for row in rows[:5]):
            return f'""{delimiter}{text}'
    return text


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
