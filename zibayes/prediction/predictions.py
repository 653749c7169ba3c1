"""A quantity for each of the fitted cases or of new rows, with its interval."""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd

from zibayes.inference.reference import Df
from zibayes.prediction.boundary import UNBOUNDED_NOTE, limits_note
from zibayes.prediction.gaps import gaps_by_part, gaps_of
from zibayes.prediction.new_rows import (
    Block,
    NewRows,
    block_length,
    is_outside,
    outside_note,
    why_not_estimable,
)
from zibayes.prediction.quantities import Kind, Quantity
from zibayes.prediction.targets import Groups, Target
from zibayes.prediction.uncertainty import Uncertainty, uncertainty_of
from zibayes.prediction.unseen import Unseen
from zibayes.state import State
from zibayes.support.arguments import LEVEL, tail_shares
from zibayes.support.errors import InputError, warn

_MARKS = ["side", "lost", "unbounded", "outside"]


def _of_block(
    uncertainty: Uncertainty, new: NewRows, block: Block, quantities: list[Quantity], level: float
) -> list[pd.DataFrame]:
    """A table for each quantity, by position in the frame, with `_MARKS` as further columns."""
    design, rows = block
    tables = []
    uncertainty = uncertainty.reaching(rows.layout)
    target, places = Target.of(rows, new.groups).distinct()
    share = min(block_length(new.spec) / max(len(new.frame), 1), 1)
    predictors = rows.predictors(uncertainty.centre)
    for quantity in quantities:
        columns = uncertainty.predict(quantity, target, level, share)
        table = pd.DataFrame(columns).take(places)
        side = table.pop("side").to_numpy() if "side" in table else np.zeros(len(table))
        unbounded = table.pop("unbounded").to_numpy() if "unbounded" in table else False
        gaps = gaps_of(quantity, gaps_by_part(design), predictors)
        unbounded = unbounded | (gaps.excused & (side < 0) & (quantity.count is None))
        table["upper"] = np.where(
            unbounded, quantity.limit(np.ones(1), rows.trials), table["upper"]
        )
        table.iloc[gaps.lost] = np.nan
        marks = {"side": np.where(gaps.lost, 0, side), "lost": gaps.lost, "unbounded": unbounded}
        marks["outside"] = is_outside(design, quantity.parts)
        tables.append(table.assign(**marks).set_axis(design.rows))
    return tables


def _notes(fit: State, cases: pd.Index, table: pd.DataFrame) -> dict[str, str]:
    def named(chosen: pd.Series) -> list[str]:
        places = table.index[chosen].unique()
        total = f" ({len(places):,} in all)" * (len(places) > 1)
        return [f"case {cases[places.min()]}{total}"] if len(places) else []

    notes, sides = {}, table["side"]
    if lost := named(table["lost"]):
        notes["empty"] = (
            f"The data cannot estimate this for {lost[0]}, so it is empty. "
            f"{why_not_estimable(fit.spec, fit.spec.family.parts)}"
        )
    if outside := named(table["outside"]):
        notes["outside"] = outside_note(outside[0])
    if (sides != 0).any():
        at_limit = sides.abs() == 1
        unfinished = at_limit & table[["lower", "upper"]].isna().any(axis=1)
        note = limits_note(
            "prediction",
            named(at_limit),
            named(sides.isna()),
            unfinished.sum(),
            "ask for fewer rows",
        )
        notes["limits"] = note + f" {UNBOUNDED_NOTE}" * bool(table["unbounded"].any())
    return notes


def predict(
    fit: State,
    data: object = None,
    kind: Kind = "mean",
    *,
    count: int | Iterable[int] | None = None,
    exposure: float | None = None,
    groups: Groups = "known",
    level: float = LEVEL,
    unseen: Unseen = "raise",
    df: Df = math.inf,
) -> pd.DataFrame:
    tail_shares(level)
    several = isinstance(count, Iterable) and not isinstance(count, str)
    counts: list = list(count) if several else [count]  # type: ignore[arg-type]
    if not counts:
        raise InputError("count= is an empty list. Give at least one count.")
    quantities = [Quantity(fit.spec.family, kind, one) for one in counts]
    new = NewRows.of(fit.spec, data, groups, unseen, exposure)
    blocks = new.blocks(quantities[0].needs_trials)
    uncertainty = uncertainty_of(fit, df=df)
    pieces = [_of_block(uncertainty, new, block, quantities, level) for block in blocks]
    tables = [pd.concat(own) for own in zip(*pieces, strict=True)]
    notes = _notes(fit, new.frame.index, pd.concat(tables))
    warn([*notes.values()])
    shown = np.arange(len(new.frame))
    if data is None:
        shown = np.union1d(tables[0].index, shown[new.strangers.skipped & (unseen != "raise")])
    tables = [
        t.drop(columns=_MARKS).reindex(shown).set_axis(new.frame.index[shown]) for t in tables
    ]
    table = tables[0]
    if several:
        stacked = pd.concat(tables, keys=counts, names=["count"])
        by_case = np.arange(len(stacked)).reshape(len(counts), -1).T.ravel()
        table = stacked.take(by_case).reorder_levels([*range(1, stacked.index.nlevels), 0])
    table.attrs = {"unseen": new.strangers.count, **notes}
    return table
