"""Finds rows that hold a statistic of the others, such as their mean, maximum or number."""

import re
from collections.abc import Callable

import numpy as np
import pyarrow.compute as pc

from zibayes.data.files.columns import Column
from zibayes.data.files.grid import Cells

LAST_ROWS = 6
_FEWEST_CASES, _MOST_COLUMNS = 3, 40

Statistic = Callable[[np.ndarray], float]

_NAMED: dict[str, Statistic] = {
    "mean|average|avg|mittel(?:wert)?|durchschnitt|moyenne|m[eé]dia|promedio|gemiddelde": np.mean,
    "m[eé]dia+n[ea]?": np.median,
    "m[aá]x(?:im(?:um|o|a))?|largest|highest": np.max,
    "m[ií]n(?:im(?:um|o|a))?|smallest|lowest": np.min,
    "n|count|number|anzahl|nombre|sample size|obs(?:ervations)?": len,
    r"s\.?d|st(?:an)?d(?:ard)?\.? ?dev(?:iation)?|stdev|std|stabw|[eé]cart.type": lambda x: np.std(
        x, ddof=1
    ),
    r"s\.?e\.?m?|st(?:an)?d(?:ard)?\.? ?err(?:or)?": lambda x: np.std(x, ddof=1) / len(x) ** 0.5,
    "var(?:iance)?": lambda x: np.var(x, ddof=1),
    "range": np.ptp,
}
_OF_ALL = r"(?i)(?:all[es]?|overall|pooled|combined|whole|tous|toutes|todos|tutti)(?: .*)?"


def _equals(statistic: Statistic, values: np.ndarray, shown: float) -> bool:
    """To the digits that are shown."""
    known = values[~np.isnan(values)]
    digits = next((d for d in range(6) if abs(round(shown, d) - shown) < 1e-9), 6)
    return len(known) >= _FEWEST_CASES and abs(statistic(known) - shown) <= 0.501 * 10.0**-digits


def _breaks_the_pattern(words: Cells, case: int) -> bool:
    """Whether the others are codes of one shape, such as S01 and S02, and this is none."""
    if any(map(str.isdigit, words.text(case))):
        return False
    shapes = pc.replace_substring_regex(
        words.texts.take(words.codes[max(case - 200, 0) : case]), "[0-9]+", "0"
    )
    return len(shapes.unique()) == 1 and "0" in shapes[0].as_py()


def _is_summary(words: Cells, case: int, numbers: list[np.ndarray]) -> bool:
    label, others = words.text(case), slice(0, case) if case else slice(1, None)
    filled = [one for one in numbers[:_MOST_COLUMNS] if np.isfinite(one[case])]

    def share(statistic: Statistic) -> float:
        return sum(_equals(statistic, one[others], one[case]) for one in filled) / max(
            len(filled), 1
        )

    for names, statistic in _NAMED.items():
        if re.fullmatch(rf"(?i)(?:overall |grand )?(?:{names})(?:[:.]| of .*| \(.*\))?", label):
            # In one column of several, a case can well be the least or the greatest.
            return share(statistic) > (0.5 if statistic in (np.min, np.max) else 0.3)
    odd = re.fullmatch(_OF_ALL, label) or (case and filled[1:] and _breaks_the_pattern(words, case))
    return bool(odd) and any(
        share(one) == 1 for one in (np.mean, np.median, np.sum, np.max, np.min, len)
    )


def summary_row(column: Column, numbers: list[np.ndarray]) -> int | None:
    """A first or late row with a label of its own in this column, whose numbers bear it out."""
    words = column.words
    if words is None or len(words.codes) <= _FEWEST_CASES:
        return None
    count, uses = len(words.codes), np.bincount(words.codes)
    cases = (0, *range(max(count - 2 * LAST_ROWS, _FEWEST_CASES), count))
    return next(
        (i for i in cases if uses[words.codes[i]] == 1 and _is_summary(words, i, numbers)), None
    )
