"""Grouping factors: which group each row is in, for one column or a combination of columns."""

import numpy as np

from zibayes.data.formulas.bases import State
from zibayes.data.formulas.categories import Values, as_categories, level_label


def learn_groups(columns: list[Values]) -> tuple[State, np.ndarray]:
    """The groups that occur, and each row's code.

    Columns are combined one at a time, so that codes stay below the number of rows. `cells` holds,
    for each column after the first, the combinations seen so far.
    """
    first, *others = (as_categories(values).without_unused() for values in columns)
    codes, cells = first.codes, []
    for column in others:
        seen, codes = np.unique(codes * len(column.levels) + column.codes, return_inverse=True)
        cells.append(seen.tolist())
    return {"levels": [column.levels for column in (first, *others)], "cells": cells}, codes


def group_codes(columns: list[Values], state: State) -> np.ndarray:
    """Each row's code among the learned groups, or -1."""
    codes, *others = (
        as_categories(values).codes_among(levels)
        for values, levels in zip(columns, state["levels"], strict=True)
    )
    for inner, levels, cells in zip(others, state["levels"][1:], state["cells"], strict=True):
        seen, combined = np.array(cells), codes * len(levels) + inner
        places = np.minimum(np.searchsorted(seen, combined), len(seen) - 1)
        codes = np.where((codes >= 0) & (inner >= 0) & (seen[places] == combined), places, -1)
    return codes


def group_labels(state: State) -> list[str]:
    labels, *others = ([level_label(level) for level in levels] for levels in state["levels"])
    for inner, cells in zip(others, state["cells"], strict=True):
        labels = [f"{labels[cell // len(inner)]}:{inner[cell % len(inner)]}" for cell in cells]
    return labels
