"""Letters for a table of means: those that share one do not differ clearly (Piepho, 2004)."""

from string import ascii_letters

import numpy as np
import pandas as pd

from zibayes.likelihood.layout import Array
from zibayes.prediction.contrasts import compared_means, contrasts
from zibayes.prediction.means import Means
from zibayes.support.errors import InputError
from zibayes.support.text import percent

_MOST_LETTERS = 500


def letters_of(estimates: Array, apart: Array) -> list[str]:
    """`apart` has the pairs that differ as its columns. The lowest mean gets the first letter."""
    groups = {frozenset(np.flatnonzero(~np.isnan(estimates)).tolist())}
    for pair in map(set, apart.T.tolist()):
        split = {group - {one} for group in groups if pair <= group for one in pair}
        groups = {group for group in groups if not pair <= group}
        groups |= {one for one in split if not any(one < other for other in groups | split)}
        if len(groups) > _MOST_LETTERS:
            raise InputError("These means would need too many letters. Use contrasts().")
    ranks = np.argsort(np.argsort(estimates, kind="stable"))
    ordered = sorted(groups, key=lambda group: sorted(ranks[[*group]]))
    names = [ascii_letters[j % 52] + "'" * (j // 52) for j in range(len(ordered))]
    return [
        "".join(name for name, group in zip(names, ordered, strict=True) if place in group)
        for place in range(len(estimates))
    ]


def with_letters(found: Means, table: pd.DataFrame, outer: int, level: float) -> pd.DataFrame:
    """Within each level of the first `outer` columns."""
    pairs, sets = compared_means(found, outer, "ratio", None)
    compared = contrasts(found, outer, level=level)
    clear = ((compared["lower"] > 1) | (compared["upper"] < 1)).to_numpy()
    if "p_value" in compared:
        clear = (compared["p_value"] < 1 - level).to_numpy()
    estimates, letters = (
        table["estimate"].to_numpy(),
        np.where(table["estimate"].isna(), "", "a").astype(object),
    )
    for number in np.unique(sets):
        own = np.unique(pairs.places[:, sets == number])
        letters[own] = letters_of(
            estimates[own], own.searchsorted(pairs.places[:, clear & (sets == number)])
        )
    table["letters"] = letters
    within = f" within each {' and '.join(found.grid.by[:outer])}" * bool(outer)
    table.attrs["note"] += (
        f" Means that share a letter{within} are not shown to differ, by simultaneous "
        f"{percent(level)} intervals; that does not show them to be equal."
    )
    return table


def lettered(found: Means, table: pd.DataFrame, letters: bool | str, level: float) -> pd.DataFrame:
    """`letters` is whether to add any, or the column within whose levels they compare."""
    within = isinstance(letters, str)
    if isinstance(letters, str) and [found.grid.spec.column(letters)] != found.grid.by[:-1][:1]:
        raise InputError(f"For letters within each {letters!r}, name it first of several columns.")
    return with_letters(found, table, int(within), level) if letters else table
