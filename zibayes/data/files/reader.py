"""The one way in for every table: a source becomes a frame, or a message that names the fault."""

from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from zibayes.data.files.clean import clean_columns
from zibayes.data.files.columns import Column, convert_columns
from zibayes.data.files.delimited import text_grid, unwrapped
from zibayes.data.files.encodings import decode_text
from zibayes.data.files.layout import split_header
from zibayes.data.files.options import Options
from zibayes.data.files.sources import Source, content_of, format_of, name_of
from zibayes.data.files.totals import refuse_totals
from zibayes.data.files.typed import typed_columns, typed_frame
from zibayes.data.files.workbooks import sheet_grid
from zibayes.data.frames import case_numbers, find_column, same_name
from zibayes.support.errors import InputError, warn


def read_table(
    source: Source,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    header_row: int | None = None,
    missing: str | float | Iterable[str | float] = (),
    text: str | Iterable[str] = (),
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, ODS, Parquet, Stata, SPSS or SAS file.

    The format and the layout are found from the content. Where that leaves a doubt, an InputError
    names the keyword to pass.

    Parameters
    ----------
    source : str, path or file
        A path, "-" for standard input, or an open file.
    sheet : str or int, optional
        A workbook's sheet, by name or by number from 1.
    encoding : str, optional
        Such as "cp1250".
    delimiter : str, optional
        One character, "tab" or "space".
    decimal, thousands : str, optional
        The marks inside numbers.
    header_row : int, optional
        The row of the column names, counting from 1 as a spreadsheet does.
    missing : str, number or list
        Further words or numbers that stand for a missing value.
    text : str or list of str
        Columns to keep as labels. They become Categorical.

    Returns
    -------
    DataFrame
        With its rows numbered from 1.

    Examples
    --------
    >>> import io
    >>> file = io.StringIO("site;frogs;area\\nNorth;3;80,25")
    >>> zb.read_table(file)["area"].tolist()
    [80.25]
    """
    options = Options(sheet, encoding, delimiter, decimal, thousands, header_row, missing, text)
    return _read(source, options, lambda _: True, lambda column: column.holds_identifiers)


def read_columns(
    source: Source, used: Iterable[str] | None, labels: Iterable[str] = (), **settings: Any
) -> pd.DataFrame:
    """As `read_table`, but a faulty column that is not among `used` is kept as text.

    So is one of codes among `labels`, the used columns that serve only as groups or categories.
    """
    if used is None:
        return read_table(source, **settings)
    wanted, groups = [used] if isinstance(used, str) else list(used), list(labels)
    return _read(
        source,
        Options(**settings),
        lambda name: any(same_name(name, one) for one in wanted),
        lambda column: any(same_name(column.name, one) for one in groups) and column.may_be_codes,
    )


def _read(
    source: Source,
    options: Options,
    matters: Callable[[str], bool],
    excused: Callable[[Column], bool],
) -> pd.DataFrame:
    try:
        columns, rows = _columns(content_of(source), options)
        refuse_totals(columns, rows)
        used = [column for column in columns if matters(column.name)]
        _refuse_faults(used, excused)
    except InputError as error:
        raise InputError(f"Cannot read {name_of(source)}. {error}") from error.__cause__
    warn([column.doubt for column in used if column.doubt and not column.fault])
    frame = pd.DataFrame(dict(enumerate(column.values for column in columns)), copy=False)
    frame.columns = [column.name for column in columns]
    frame.index = case_numbers(len(frame))
    return frame


def _needs_no_care(raw: bytes) -> bool:
    """Whether decoding and tidying would change nothing, so that their copies can be spared."""
    if not raw.isascii() or any(code in raw for code in b"\r\0\x1a"):
        return False
    start = decode_text(raw[:100_000])
    return unwrapped(start) == (start, None)


def _with_rows(clean: list[Column]) -> tuple[list[Column], np.ndarray]:
    return clean, np.arange(2, len(clean[0].values) + 2)


def _columns(content: bytes | str, options: Options) -> tuple[list[Column], np.ndarray]:
    """The columns, and each case's row in the file."""
    kind = format_of(content)
    if isinstance(content, str) or kind == "text":
        options.refuse("a text file", "sheet")
        automatic = replace(options, encoding=None) == Options()
        as_is = isinstance(content, bytes) and options.encoding is None and _needs_no_care(content)
        if automatic and as_is and (clean := clean_columns(content)):  # type: ignore[arg-type]
            return _with_rows(clean)
        text = content if isinstance(content, str) else decode_text(content, options.encoding)
        text, declared = unwrapped(text)
        with suppress(UnicodeEncodeError):
            if automatic and not as_is and (clean := clean_columns(text.encode())):
                return _with_rows(clean)
        grid = text_grid(text, declared, options)
    elif kind == "workbook":
        options.refuse("a workbook", "delimiter", "encoding")
        grid = sheet_grid(content, options.sheet)
    else:
        options.refuse(f"a {kind} file", "sheet", "delimiter", "header_row")
        frame = typed_frame(content, kind, options.encoding)
        options.text = tuple(find_column(name, frame.columns) for name in options.text)
        return typed_columns(frame, options), np.arange(1, len(frame) + 1)
    names, body = split_header(grid, options)
    options.text = tuple(find_column(name, names) for name in options.text)
    named = list(zip(names, body.columns, strict=True))
    return convert_columns(named, body.rows, options, body.delimiter), body.rows


def _refuse_faults(columns: list[Column], excused: Callable[[Column], bool]) -> None:
    for name, count in Counter(column.name for column in columns).items():
        if count > 1:
            raise InputError(f"{count} columns are named {name!r}. Give each its own name.")
    for column in columns:
        if column.fault is not None and not excused(column):
            raise InputError(column.fault)
