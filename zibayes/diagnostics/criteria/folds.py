"""Which cases each fold of a cross-validation holds out, and which it is fitted without."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zibayes.data.formulas.table import Table
from zibayes.diagnostics.places import Places, blocks_of
from zibayes.likelihood.layout import Array
from zibayes.state.specification import Specification
from zibayes.support.errors import InputError, require_whole
from zibayes.terms.times import learn_times, times_of

_MOST_SHUFFLED = 10_000_000


@dataclass(frozen=True)
class Folds:
    """Each entry holds out `copies` of the case at `cases`, in the fold at `numbers`.

    `units` are the sets of entries that vary independently; None if single copies do. A `forward`
    fold is also fitted without the later ones.
    """

    cases: Array
    numbers: Array
    copies: Array
    units: Array | None
    title: str
    forward: bool = False

    def __len__(self) -> int:
        return int(self.numbers.max()) + 1

    def removed(self, number: int, cases: int) -> Array:
        """How many copies of each case a fold's fit lacks."""
        chosen = self.numbers >= number if self.forward else self.numbers == number
        return np.bincount(self.cases[chosen], self.copies[chosen], cases)

    def equals(self, other: "Folds") -> bool:
        names = ("cases", "numbers", "copies", "forward")
        return all(np.array_equal(getattr(self, one), getattr(other, one)) for one in names)


def _of_copies(weights: Array, folds: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """The copies of a weighted row are cases like any others, and so fall into several folds."""
    counts = weights.astype(np.int64)
    if counts.sum() > _MOST_SHUFFLED:
        dealt = rng.multinomial(counts, np.full(folds, 1 / folds))
        cases, numbers = np.nonzero(dealt)
        return cases, numbers, dealt[cases, numbers]
    cases = np.arange(len(counts)).repeat(counts)
    cells, copies = np.unique(
        cases * folds + rng.permutation(len(cases)) % folds, return_counts=True
    )
    return cells // folds, cells % folds, copies


def _time_ranks(spec: Specification, time: str) -> Array:
    table = Table.read(spec.used, {time: time})
    if (missing := table.missing([time])).any():
        raise InputError(
            f"Column {time!r} is missing in case {table.cases[missing][0]}, so that case is at no "
            "time. Fill it in, or drop the row before fitting."
        )
    state, doubts = learn_times(table, time, None)
    if doubts:
        raise InputError(
            f"The categories of {time!r} have no order in time. Make them ordered, or use numbers "
            "or dates."
        )
    return np.unique(times_of(table, time, state), return_inverse=True)[1]


def _forward(spec: Specification, time: str, folds: int) -> Folds:
    """Every fit has the earlier half of the times, so that it resembles the whole one."""
    ranks = _time_ranks(spec, time)
    first = (ranks.max() + 2) // 2
    if (later := ranks.max() + 1 - first) < 2:
        raise InputError(
            f"Column {time!r} has {ranks.max() + 1} times, and forecasts need at least 4. Fit the "
            "earlier rows, and score() the later ones."
        )
    folds = min(folds, later)
    cases = np.flatnonzero(ranks >= first)
    numbers = (ranks[cases] - first) * folds // later
    title = f"{folds} forecasts, each of a later block of {time}"
    return Folds(cases, numbers, spec.problem.design.weights[cases], numbers, title, forward=True)


def split(
    spec: Specification,
    folds: int,
    by: str | None,
    time: str | None,
    seed: int,
    space: Sequence[str] | None = None,
) -> Folds:
    """By default a model's clusters stay whole. There are no more folds than things to deal."""
    require_whole("folds", folds, 2)
    if sum(one is not None for one in (by, time, space)) > 1:
        raise InputError(
            "by= holds out groups, time= later times and space= regions. Give one of them."
        )
    if time is not None:
        return _forward(spec, spec.column(time), int(folds))
    weights = spec.problem.design.weights
    if space is not None:
        places = Places.of(spec, space)
        numbers = blocks_of(places.flat, int(folds))
        title = f"{numbers.max() + 1} folds, each a block of {' and '.join(places.names)}"
        return Folds(np.arange(len(numbers)), numbers, weights, numbers, title)
    rng = np.random.default_rng(seed)
    if (by := spec.cluster if by is None else by) is None:
        folds = min(int(folds), spec.problem.count)
        return Folds(*_of_copies(weights, folds, rng), None, f"{folds} folds of rows")
    codes, levels = spec.levels(by)
    if len(levels) < 2:
        raise InputError(f"Column {by!r} has one value only, so it makes no groups.")
    folds = min(int(folds), len(levels))
    # Models may number the same levels differently, and yet must get the same folds.
    codes = pd.factorize(codes)[0]
    numbers = (rng.permutation(len(levels)) % folds)[codes]
    title = f"{folds} folds of whole levels of {levels.name}"
    return Folds(np.arange(len(codes)), numbers, weights, codes, title)
