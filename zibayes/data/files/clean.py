"""A clean text file by Arrow's parser, with the result that the careful reader would give.

Clean is a header in the first row, and full rows with sound quotes. Columns of plain numbers are
converted in bulk; any other column takes the careful way.
"""

import csv

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from zibayes.data.files.columns import LARGEST_EXACT, MISSING, Column, convert_columns
from zibayes.data.files.delimited import DELIMITERS
from zibayes.data.files.grid import Cells, among, as_mask, matching
from zibayes.data.files.options import Options
from zibayes.data.frames import meant_as_number
from zibayes.data.limits import check_table_size
from zibayes.support.parallel import in_threads

_SAMPLE_ROWS, _BATCH_CELLS = 50, 300_000
_BUCKET_BITS = 20
_NUMBER = r"-?[0-9]+(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?"
_GROUPED = r"-?[1-9][0-9]{0,2}\.[0-9]{3}"


def _quotes_are_sound(raw: bytes, delimiter: str) -> bool:
    if b'"' not in raw:
        return True
    codes = np.frombuffer(b"\n" + raw + b"\n", dtype=np.uint8)
    quotes, beside = np.flatnonzero(codes == ord('"')), np.zeros(256, dtype=bool)
    beside[list(f'{delimiter}\n"'.encode())] = True
    return len(quotes) % 2 == 0 and bool(
        beside[codes[quotes[::2] - 1]].all() and beside[codes[quotes[1::2] + 1]].all()
    )


def _line_breaks(raw: bytes) -> int:
    """Several times as fast as `bytes.count`."""
    codes, step = np.frombuffer(raw, np.uint8), 1 << 16
    pieces = (codes[low : low + step] for low in range(0, len(codes), step))
    return sum(int(np.count_nonzero(piece == ord("\n"))) for piece in pieces)


def _parsed(raw: bytes) -> tuple[pa.Table, str] | None:
    """With every cell as text."""
    first = raw[: raw.find(b"\n")].decode(errors="replace")
    present = [mark for mark in DELIMITERS if mark in first]
    if len(present) != 1 or first.startswith(("#", '"#')):
        return None
    try:
        delimiter = present[0]
        names = [" ".join(name.split()) for name in next(csv.reader([first], delimiter=delimiter))]
        suspects = [name for name in names if not name[:1].isalpha()]
        if (
            len({*names}) < max(len(names), 2)
            or {*names} & {*MISSING}
            or any(map(meant_as_number, suspects))
        ):
            return None
        lines = _line_breaks(raw) - raw.endswith(b"\n")
        check_table_size(lines + 1, len(names))
        if not _quotes_are_sound(raw, delimiter):
            return None
        table = arrow_csv.read_csv(
            pa.py_buffer(raw),
            arrow_csv.ReadOptions(
                column_names=names, skip_rows=1, block_size=1 << 22, use_threads=len(raw) > 1 << 22
            ),
            arrow_csv.ParseOptions(delimiter=delimiter),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False
            ),
        )
    except (pa.ArrowInvalid, csv.Error, UnicodeError):
        return None
    # Fewer rows than lines means an empty line, or a field with a line break.
    return (table, delimiter) if 0 < table.num_rows == lines else None


def _joined(columns: list[pa.ChunkedArray]) -> pa.Array:
    return pa.concat_arrays([chunk for column in columns for chunk in column.chunks])


def _as_numbers(texts: pa.Array) -> np.ndarray:
    """NaN for what is missing. What is no finite number becomes infinite, or raises."""
    try:
        values = pc.cast(texts, pa.float64()).to_numpy()
        return np.where(np.isfinite(values), values, np.inf)
    except pa.ArrowInvalid:
        absent = pc.is_in(texts, pa.array(MISSING, texts.type))
        if not pc.any(absent).as_py():
            raise
        return np.where(as_mask(absent), np.nan, _as_numbers(pc.if_else(absent, "0", texts)))


def _distinct(values: np.ndarray) -> np.ndarray:
    return (np.diff(np.sort(values, axis=1), axis=1) > 0).sum(axis=1)


def _has_one_spelling(texts: pa.Array, values: np.ndarray) -> bool:
    """For each number of a long column. Of two spellings, one has an idle mark or an exponent."""
    _, offsets, content = texts.buffers()
    edges = np.frombuffer(offsets, np.int64)[texts.offset :][: len(texts) + 1]
    codes = np.frombuffer(content, np.uint8)[: edges[-1]]
    first, second, last = (
        codes.take(at, mode="clip") for at in (edges[:-1], edges[:-1] + 1, edges[1:] - 1)
    )
    zero, point = ord("0"), ord(".")
    idle = (last <= zero) | (
        (first <= zero) & (first != ord("-")) & ((first != zero) | (second != point))
    )
    idle[
        np.searchsorted(edges, np.flatnonzero(codes[edges[0] :] > ord("9")) + edges[0], "right") - 1
    ] = True
    # Those with a minus sign are no codes.
    unsigned = ~(np.signbit(values) | np.isnan(values))
    buckets = (values.view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(
        64 - _BUCKET_BITS
    )
    marked = np.zeros(1 << _BUCKET_BITS, dtype=bool)
    marked[buckets[idle & unsigned].view(np.int64)] = True
    rivals = marked[buckets.view(np.int64)] & unsigned
    return len(texts.filter(pa.array(rivals)).unique()) == len(pd.unique(values[rivals]))


def _plain_numbers(
    columns: list[pa.ChunkedArray], proved: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """As (columns, rows), and which need no more care. `proved` have a sure decimal point."""
    texts, shape = _joined(columns), (len(columns), -1)
    try:
        if len(columns) == 1 and proved[0] and len(texts[:2000].unique()) > 1000:
            values = _as_numbers(texts)
            is_plain = (
                _has_one_spelling(texts, values) and not (np.abs(values) >= LARGEST_EXACT).any()
            )
            return values.reshape(shape), np.array([is_plain])
        coded = pc.dictionary_encode(texts)
        numbers = _as_numbers(coded.dictionary)
    except pa.ArrowInvalid:
        return np.zeros((len(columns), 0)), np.zeros(len(columns), dtype=bool)
    codes, doubtful = coded.indices.to_numpy().reshape(shape), np.abs(numbers) >= LARGEST_EXACT
    values, plain = numbers[codes], np.ones(len(columns), dtype=bool)
    if doubtful.any():
        plain &= ~doubtful[codes].any(axis=1)
    if (
        not proved.all()
        and (
            dotted := as_mask(pc.match_substring(coded.dictionary, ".")) & ~np.isnan(numbers)
        ).any()
    ):
        plain &= proved | ~dotted[codes].any(axis=1)
    # Two spellings of one number may be two codes. Those with a minus sign are none.
    unsigned = np.where(np.signbit(numbers), np.nan, numbers)
    if _distinct(unsigned[None])[0] < np.count_nonzero(~np.isnan(unsigned)) - 1:
        plain &= _distinct(unsigned[codes]) == _distinct(
            np.where(np.isnan(unsigned)[codes], np.nan, codes)
        )
    return values, plain


def clean_columns(raw: bytes) -> list[Column] | None:
    """Of text in UTF-8; None if it is not clean."""
    if (found := _parsed(raw)) is None:
        return None
    table, delimiter = found
    columns, names, count = table.columns, table.column_names, table.num_rows
    top = pc.dictionary_encode(
        _joined(columns if count <= _SAMPLE_ROWS else table.slice(0, _SAMPLE_ROWS).columns)
    )
    codes, number = (
        top.indices.to_numpy().reshape(len(names), -1),
        matching(top.dictionary, _NUMBER),
    )
    absent = among(top.dictionary, MISSING)
    point = (
        number
        & as_mask(pc.match_substring(top.dictionary, "."))
        & ~matching(top.dictionary, _GROUPED)
    )
    likely, proved = (
        np.flatnonzero((number | absent)[codes].all(axis=1) & number[codes].any(axis=1)),
        point[codes].any(axis=1),
    )
    step = max(1, _BATCH_CELLS // count)
    batches = [likely[low : low + step] for low in range(0, len(likely), step)]

    def converted(batch: np.ndarray) -> dict[int, Column]:
        values, plain = _plain_numbers([columns[j] for j in batch], proved[batch])
        whole = (values[:, :100] == np.floor(values[:, :100])).all(axis=1)
        if whole.any():
            whole = (values == np.floor(values)).all(axis=1)
        return {
            j: Column(names[j], own.astype(np.int64) if is_whole else own, own)
            for j, own, is_whole, is_plain in zip(batch.tolist(), values, whole, plain, strict=True)
            if is_plain
        }

    done = {j: one for batch in in_threads(converted, batches) for j, one in batch.items()}
    others = [j for j in range(len(names)) if j not in done]
    texts = [_joined([columns[j]]) for j in others]
    cells = in_threads(Cells.of_texts, texts) if step == 1 else [*map(Cells.of_texts, texts)]
    # A row with nothing in it is no case; and between semicolons, codes prove no decimal mark.
    blank = np.ones(count, dtype=bool)
    for one in done.values():
        if not (blank := blank & np.isnan(one.values)).any():
            break
    if blank.any() and np.all([blank, *(~one.filled() for one in cells)], axis=0).any():
        return None
    if not done or (
        delimiter == ";" and any(one.matching(r".*[0-9][.,][0-9]{3}.*").any() for one in cells)
    ):
        return None
    named, marks = (
        [(names[j], one) for j, one in zip(others, cells, strict=True)],
        "." * bool(proved[[*done]].any()),
    )
    done.update(
        zip(
            others,
            convert_columns(named, np.arange(2, count + 2), Options(), delimiter, marks),
            strict=True,
        )
    )
    return [done[j] for j in range(len(names))]
