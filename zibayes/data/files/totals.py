"""Finds rows that sum up the others. Fitted as cases, they would be the largest counts of all."""

import numpy as np

from zibayes.data.files.columns import Column
from zibayes.data.files.grid import Cells, counts_within, distinct_cells, matching, shown
from zibayes.data.files.options import setting
from zibayes.data.files.summaries import LAST_ROWS, summary_row
from zibayes.support.errors import InputError

_TOTAL = (
    r"(?:(?:sub|grand)[- ]?)?(?:totals?|totale?s|totale|totaal|totalt|totaux)|sum|sums|summe|summa"
    r"|somme|somma|suma|soma|gesamt|insgesamt|razem|celkem|toplam|итого|всего|合计|合計|总计|합계|Σ"
)
_MENTIONS_TOTAL = rf"(?i)(?:.*[ (])?(?:{_TOTAL})(?:[ :.)].*)?"
_AVERAGE = r"(?i)(?:mean|average|avg|mittelwert|moyenne|m[eé]dia|promedio|gemiddelde)[:.]?"
# With fewer terms, a last value can equal the sum of the others by chance.
_CONVINCING_TERMS = 8


def refuse_totals(columns: list[Column], rows: np.ndarray) -> None:
    numbers = [column.numbers for column in columns if column.numbers is not None]
    worded = [(column, column.words) for column in columns if column.words is not None]
    mentions = _mention_totals([words for _, words in worded])
    with np.errstate(all="ignore"):
        for (column, words), mentioned in zip(worded, mentions, strict=True):
            case = _labelled_total(column, numbers) if mentioned else None
            case = summary_row(column, numbers) if case is None else case
            if case is not None:
                raise InputError(
                    f"Row {rows[case]:,} sums up other rows, and is no case: column "
                    f"{column.name!r} says {shown(words.text(case))}. Delete such rows. If "
                    f"that is an ordinary label, pass {setting('text', column.name)}."
                )
        # Means or notes may follow the totals.
        for case in _as_large_as_a_total(numbers, len(rows)):
            if names := _columns_summed_by(case, columns):
                raise InputError(
                    f"Row {rows[case]:,} looks like a row of totals: in column {names[0]!r} it is "
                    "the sum of the rows above. Delete it, or move it to the top if it is a case."
                )


def _mention_totals(columns: list[Cells]) -> np.ndarray:
    """All at once, since a pattern is compiled anew for each search."""
    if not columns:
        return np.zeros(0, dtype=bool)
    texts, starts = distinct_cells(columns)
    return counts_within(matching(texts, f"{_MENTIONS_TOTAL}|{_AVERAGE}"), starts) > 0


def _as_large_as_a_total(numbers: list[np.ndarray], count: int) -> list[int]:
    """The last rows that, in some column, are no less than the sum of many before them."""
    late = np.nan_to_num(
        np.reshape([one[-100:] for one in numbers], (len(numbers), min(count, 100)))
    )
    before = np.cumsum(np.abs(late), axis=1) - np.abs(late)
    large = ((late > 0) & (late >= 0.999 * before)).any(axis=0)
    return [case for case in range(max(count - LAST_ROWS, 2), count) if large[case - count]]


def _labelled_total(column: Column, numbers: list[np.ndarray]) -> int | None:
    if column.words is None:
        return None
    words, count = column.words, len(column.words.codes)
    marked = np.flatnonzero(words.matching(_MENTIONS_TOTAL)[words.codes])
    if len(marked) == 1 and (marked[0] == 0 or marked[0] >= count - LAST_ROWS):
        case = int(marked[0])
        bare = words.matching(f"(?i)(?:{_TOTAL})[:.]?")[words.codes[case]]
        others = slice(0, case) if case else slice(1, None)
        if bare or any(_terms_summed(values[others], values[case]) for values in numbers):
            return case if any(not np.isnan(values[case]) for values in numbers) else None
    if len(marked) and any(_are_subtotals(values, marked) for values in numbers):
        return int(marked[0])
    averages = np.flatnonzero(words.matching(_AVERAGE)[words.codes])
    if len(averages) == 1 and averages[0] >= max(count - LAST_ROWS, 2):
        case = int(averages[0])
        if any(_is_mean(values[:case], values[case]) for values in numbers):
            return case
    return None


def _terms_summed(values: np.ndarray, total: float) -> int:
    """How many values add up to this total, or 0 if they do not."""
    if not total > 0 or (values[-100:] >= total).any():
        return 0
    terms = values[~np.isnan(values) & (values != 0)]
    tolerance = 0 if (terms == np.floor(terms)).all() else 1e-4 * abs(total)
    matches = len(terms) > 1 and (terms > 0).all() and abs(terms.sum() - total) <= tolerance
    return len(terms) if matches else 0


def _is_mean(values: np.ndarray, mean: float) -> bool:
    known = values[~np.isnan(values)]
    return len(known) > 1 and np.ptp(known) > 0 and abs(known.mean() - mean) <= 0.02 * abs(mean)


def _is_ordinary_count(values: np.ndarray, last: float) -> bool:
    """Whether a count is no larger than those above, as it would be in a row of totals."""
    known = values[~np.isnan(values)]
    return (
        len(known) > 1
        and (known % 1 == 0).all()
        and last % 1 == 0
        and known.min() <= last <= known.max() < known.sum()
    )


def _are_subtotals(values: np.ndarray, marked: np.ndarray) -> bool:
    """Whether each marked row sums the block above it, or each the block below it."""
    if len(values) <= 2 * len(marked) or (len(marked) > 1 and np.ptp(values[marked]) == 0):
        return False
    running = np.concatenate([[0], np.nancumsum(values)])
    above = running[marked] - running[np.concatenate([[0], marked[:-1] + 1])]
    below = running[np.concatenate([marked[1:], [len(values)]])] - running[marked + 1]
    for sums in (above, below):
        # A grand total has no block of its own.
        blocks = sums != 0
        enough = blocks.sum() >= max(len(marked) - 1, 1)
        if enough and np.allclose(sums[blocks], values[marked][blocks], rtol=1e-6):
            return True
    return False


def _columns_summed_by(case: int, columns: list[Column]) -> list[str]:
    terms, gap, ordinary = {}, False, 0
    for column in columns:
        if column.numbers is not None:
            terms[column.name] = _terms_summed(column.numbers[:case], column.numbers[case])
            filled = ~np.isnan(column.numbers)
            ordinary += _is_ordinary_count(column.numbers[:case], column.numbers[case])
        elif column.words is not None:
            filled = column.words.filled()
        else:
            continue
        gap = gap or bool(filled[:case].all() and not filled[case])
    names = [name for name, count in terms.items() if count]
    # Two or three small numbers often add up by chance.
    evidence = sum(count for count in terms.values() if count > 3)
    return names if gap or evidence >= _CONVINCING_TERMS * (1 + 2 * ordinary) else []
