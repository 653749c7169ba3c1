"""Where the table lies in a grid: its header, and the rows and columns that hold something."""

import numpy as np

from zibayes.data.files.columns import absent_cells
from zibayes.data.files.grid import Cells, Grid, shown
from zibayes.data.files.options import Options, setting
from zibayes.data.frames import meant_as_number
from zibayes.support.errors import InputError, listing

_SAMPLE_ROWS = 200


def split_header(grid: Grid, options: Options) -> tuple[list[str], Grid]:
    """The names, and the rows below them. Empty rows and empty, nameless columns are left out."""
    filled = np.zeros(len(grid.rows), dtype=bool)
    for column in grid.columns:
        filled |= column.filled()
    kept = np.flatnonzero(filled)
    if len(kept) == 0:
        raise InputError("It is empty. Save or export the data again.")
    if options.header_row is None:
        position = _find_header(grid.take(kept[:_SAMPLE_ROWS]), options)
    elif options.header_row in grid.rows[kept]:
        position = int(np.searchsorted(grid.rows[kept], options.header_row))
    else:
        raise InputError(
            f"Row {options.header_row:,} is empty, so it cannot be the header. Give "
            f"{setting('header_row')} the row of the column names, counting from 1."
        )
    header = kept[position]
    names = [" ".join(column.text(header).split()) for column in grid.columns]
    body = grid.take(kept[position + 1 :])
    if len(body.rows) == 0:
        raise InputError(
            f"It has no rows below the header in row {grid.rows[header]:,}. Export the data "
            f"again, or pass {setting('header_row')}."
        )
    if grid.widths is not None:
        _refuse_ragged_rows(body, names, int(grid.widths[header]), int(grid.rows[header]))
    used = [place for place, name in enumerate(names) if name or body.columns[place].filled().any()]
    columns = [body.columns[place] for place in used]
    names = [names[place] or f"column_{place + 1}" for place in used]
    return names, Grid(columns, body.rows, delimiter=grid.delimiter)


def _find_header(top: Grid, options: Options) -> int:
    """The fullest row above the first row of data. Titles and notes fill fewer columns."""
    filled = np.array([column.filled() for column in top.columns])
    present = np.array([~absent_cells(c, options)[c.codes] for c in top.columns])
    numbers = present & np.array(
        [np.array([*map(meant_as_number, c.texts.to_pylist())])[c.codes] for c in top.columns]
    )
    words = present & ~numbers
    in_table = filled[:, len(top.rows) // 2 :].any(axis=1)
    filled, present, numbers, words = (x[in_table] for x in (filled, present, numbers, words))
    numeric = numbers.sum(axis=1) >= np.maximum(words[:, 1:].sum(axis=1), 1)
    # A column of row names often has no heading.
    fullness = 1 + present[1:].sum(axis=0)
    usual = np.median(filled.sum(axis=0)[len(top.rows) // 2 :])
    wide = (2 * fullness > usual) & (fullness >= min(usual, 2))
    is_data = wide & numbers[numeric].any(axis=0) & ~words[numeric].any(axis=0)
    if not is_data.any():
        return int(wide.argmax())
    first = int(is_data.argmax())
    if not wide[:first].any():
        cells = listing((shown(c.text(first)) for c in top.columns if c.text(first)), 4)
        row = int(top.rows[first])
        one_column = f" For one column of decimal commas, pass {setting('decimal', ',')}."
        raise InputError(
            f"It seems to have no header: row {row} holds data ({cells}). Add a row of column "
            f"names, or give {setting('header_row')} the row that has them, even if they are "
            f"numbers.{one_column if first and len(top.columns) == 2 else ''}"
        )
    fullest = np.flatnonzero(fullness[:first] == fullness[:first].max())
    uncommented = [row for row in fullest if not top.columns[0].text(int(row)).startswith("#")]
    fullest = np.array(uncommented or fullest)
    # Notes can be as wide as a narrow table; then an empty row sets them apart.
    after_gap = [row for row in fullest[1:] if top.rows[row] > top.rows[row - 1] + 1]
    return int(after_gap[-1] if after_gap and len(filled) <= 2 else fullest[0])


def _holds_words(column: Cells) -> bool:
    numbers = column.matching(r"[-+]?[0-9.,]+(?:[eE][-+]?[0-9]+)?")[column.codes]
    return bool(2 * numbers.sum() <= column.filled().sum())


def _has_blank(body: Grid, place: int) -> bool:
    assert body.widths is not None
    return bool((~body.columns[place].filled() & (body.widths > place)).any())


def _refuse_ragged_rows(body: Grid, names: list[str], header_width: int, header_row: int) -> None:
    """A field too many or too few may have moved the others into the wrong columns."""
    assert body.widths is not None
    named = max(place for place, name in enumerate(names) if name) + 1
    usual = int(np.bincount(body.widths).argmax())
    long = (body.widths > header_width) & (body.widths != usual)
    for column in body.columns[header_width:]:
        long |= column.filled()
    short = body.widths < named
    # Some programs leave off an empty note at the end. A lone short row may have been cut.
    if short.sum() > 1 or (short.any() and _has_blank(body, named - 1)):
        while named > 1 and _holds_words(body.columns[named - 1]):
            named -= 1
    ragged = long | (short & (body.widths < max(named, 2)))
    if not ragged.any():
        return
    first, count = int(ragged.argmax()), int(ragged.sum())
    remedy = "Complete the row, or delete it if it is a note or was cut short."
    if long[first]:
        remedy = f"Put quotation marks around any value that contains {body.delimiter!r}."
    raise InputError(
        f"Row {body.rows[first]:,} has {body.widths[first]} "
        f"field{'s' * int(body.widths[first] != 1)}, but the header in row {header_row:,} has "
        f"{header_width}{f' ({count:,} such rows in all)' if count > 1 else ''}. {remedy} If the "
        f"layout was misread, pass {setting('delimiter')} or {setting('header_row')}."
    )
