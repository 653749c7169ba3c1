"""Which areas are neighbours, from any of the usual forms, and matched by label."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zibayes.data.formulas.categories import Level, categories_of_series, level_label, match_levels
from zibayes.data.formulas.syntax import parse_sides
from zibayes.support.errors import InputError, listing

_FORMS = (
    "a table of two columns of labels, a DataFrame with the labels on both axes, a dict of lists, "
    "the name of a .gal file, or libpysal's weights"
)


class Graph(NamedTuple):
    """`values` has each pair of neighbours once, as a column of two places among the labels.

    Unless it is `complete`, an area without neighbours may lack a label.
    """

    labels: list[Level]
    values: np.ndarray
    complete: bool


def graph_names(formulas: Iterable[str]) -> set[str]:
    sides = (side for text in formulas for side in parse_sides(text) if side is not None)
    named = (node for side in sides for node in side.walk() if node.kind == "keyword")
    return {str(node.children[0].value) for node in named if node.value == "graph"}


def _of_pairs(first: Any, second: Any, complete: bool) -> Graph:
    """A pair of an area with itself, or with nothing, only says that it exists."""
    one, other = (
        categories_of_series(pd.Series(list(side), dtype=object)) for side in (first, second)
    )
    places = np.array([*match_levels(other.levels, one.levels), -1], dtype=np.int64)
    new = np.flatnonzero(places[:-1] < 0)
    places[new] = len(one.levels) + np.arange(len(new))
    ends = np.sort([one.codes, places[other.codes]], axis=0)
    pairs = np.unique(ends[:, (ends[0] >= 0) & (ends[0] < ends[1])], axis=1)
    return Graph([*one.levels, *(other.levels[j] for j in new)], pairs.astype(np.int64), complete)


def _of_lists(what: str, neighbours: Mapping) -> Graph:
    if not all(pd.api.types.is_list_like(others) for others in neighbours.values()):
        raise InputError(f"{what} must give each area the list of its neighbours.")
    pairs = [(area, other) for area, others in neighbours.items() for other in (area, *others)]
    found = _of_pairs([one for one, _ in pairs], [other for _, other in pairs], True)
    if strangers := found.labels[len(neighbours) :]:
        raise InputError(
            f"{what} has the neighbours "
            f"{listing((repr(level_label(one)) for one in strangers), 4)}, "
            "which are none of its areas. Correct the labels."
        )
    return found


def _read_gal(what: str, path: Path) -> dict[str, list[str]]:
    """GeoDa's format: a header, and for each area its label, a count and that many labels."""
    try:
        header, _, body = path.read_text(encoding="utf-8-sig").strip().partition("\n")
    except (OSError, UnicodeError) as error:
        raise InputError(f"{what} cannot be read from {str(path)!r}: {error}") from error
    words, found, place = body.split(), {}, 0
    try:
        while place < len(words):
            end = place + 2 + int(words[place + 1])
            if not place + 2 <= end <= len(words) or words[place] in found:
                raise ValueError
            found[words[place]], place = words[place + 2 : end], end
        if len(found) != int(header.split()[min(len(header.split()) - 1, 1)]):
            raise ValueError
    except (ValueError, IndexError):
        raise InputError(
            f"{what} is no whole .gal file: it breaks off after {len(found):,} areas. Each area "
            "needs its label, the number of its neighbours, and their labels, none with a space."
        ) from None
    return found


def _of_matrix(what: str, frame: pd.DataFrame) -> Graph:
    if frame.shape[1] > frame.shape[0]:
        # As a file is read: the first column holds the rows' labels.
        frame = frame.iloc[:, 1:].set_axis(pd.Index(frame.iloc[:, 0]))
    values = frame.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if not (values >= 0).all() or frame.index.has_duplicates:
        raise InputError(
            f"{what} must have each label once, and hold 0 for areas apart and a positive number "
            "for neighbours."
        )
    if len(values) > 5 and np.count_nonzero(values) >= len(values) * (len(values) - 1):
        raise InputError(
            f"{what} makes every area a neighbour of every other, as a table of distances would. "
            "Write 1 for neighbours and 0 for the rest, or use field(x, y)."
        )
    rows = zip(frame.index, values, strict=True)
    return _of_lists(what, {area: frame.columns[row > 0].tolist() for area, row in rows})


def _graph(what: str, given: Any) -> Graph:
    if isinstance(given, str | PathLike):
        return _of_lists(what, _read_gal(what, Path(given)))
    if isinstance(getattr(given, "neighbors", None), Mapping) and not isinstance(
        given, pd.DataFrame
    ):
        return _of_lists(what, given.neighbors)
    if isinstance(given, Mapping):
        return _of_lists(what, given)
    if isinstance(given, pd.DataFrame):
        if given.shape[1] == 2:
            return _of_pairs(given.iloc[:, 0], given.iloc[:, 1], False)
        if given.shape[1] - given.shape[0] in (0, 1):
            return _of_matrix(what, given)
    found = (
        f"a table of {given.shape[1]} columns"
        if isinstance(given, pd.DataFrame)
        else f"a {type(given).__name__}"
    )
    raise InputError(f"{what} is matched by label, so it must be {_FORMS}. It is {found}.")


def checked_graph(name: str, given: object) -> Graph:
    found = _graph(f"The graph {name!r}", given)
    if not found.values.size:
        raise InputError(f"The graph {name!r} has no pair of neighbours. Use (1|area) instead.")
    return found
