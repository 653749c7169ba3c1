"""A quantity for each of the fitted cases or of new rows, with its interval."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zibayes.inference.reference import Df
from zibayes.likelihood.layout import Array
from zibayes.prediction.boundary import UNBOUNDED_NOTE, limits_note
from zibayes.prediction.counts import Counts, counts_of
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
from zibayes.support.errors import warn

_MARKS = ["side", "lost", "unbounded", "outside"]


def _of_block(
    uncertainty: Uncertainty, new: NewRows, block: Block, quantities: list[Quantity], level: float
) -> list[pd.DataFrame]:
    """A table for each quantity, by position in the frame, with `_MARKS` as further columns."""
    design, rows = block
    tables = []
    uncertainty = uncertainty.reaching(rows)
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


@dataclass(frozen=True)
class Request:
    """Rows, and a quantity for each of the `counts`."""

    new: NewRows
    counts: Counts
    quantities: list[Quantity]

    @classmethod
    def of(
        cls,
        fit: State,
        data: object,
        kind: Kind,
        count: object,
        exposure: float | None,
        groups: Groups,
        unseen: Unseen,
    ) -> "Request":
        new = NewRows.of(fit.spec, data, groups, unseen, exposure)
        counts = counts_of(count, new)
        return cls(new, counts, [Quantity(fit.spec.family, kind, one) for one in counts.values])

    def shown(self, complete: Array) -> Array:
        """Positions in the frame. The fit's own table shows those that have a prediction."""
        new = self.new
        if not new.own:
            return np.arange(len(new.frame))
        return np.union1d(complete, np.flatnonzero(new.strangers.skipped & (new.unseen != "raise")))

    def _tables(self, uncertainty: Uncertainty, block: Block, level: float) -> list[pd.DataFrame]:
        if self.counts.by_row is None:
            return _of_block(uncertainty, self.new, block, self.quantities, level)
        design, rows = block
        uncertainty = uncertainty.reaching(rows)
        tables: list[pd.DataFrame] = []
        for place, quantity in enumerate(self.quantities):
            own = np.flatnonzero(self.counts.rows_with(place, design.rows))
            if len(own) or not tables:
                some = Block(design.take(own), rows.take(own))
                (table,) = _of_block(uncertainty, self.new, some, [quantity], level)
                tables.append(table.assign(count=quantity.count))
        return [pd.concat(tables)]

    def table(self, fit: State, level: float, df: Df = math.inf) -> pd.DataFrame:
        tail_shares(level)
        new = self.new
        uncertainty = uncertainty_of(fit, df=df)
        pieces = []
        complete = []
        for block in new.blocks(self.quantities[0].needs_trials):
            pieces.append(self._tables(uncertainty, block, level))
            complete.append(block.design.rows)
        tables = [pd.concat(own) for own in zip(*pieces, strict=True)]
        notes = _notes(fit, new.frame.index, pd.concat(tables))
        warn([*notes.values()])
        shown = self.shown(np.concatenate(complete))
        tables = [
            t.drop(columns=_MARKS).reindex(shown).set_axis(new.frame.index[shown]) for t in tables
        ]
        table = tables[0]
        if self.counts.several:
            stacked = pd.concat(tables, keys=self.counts.values, names=["count"])
            by_case = np.arange(len(stacked)).reshape(len(tables), -1).T.ravel()
            table = stacked.take(by_case).reorder_levels([*range(1, stacked.index.nlevels), 0])
        table.attrs = {"unseen": new.strangers.count, **notes}
        return table


def predict(
    fit: State,
    data: object = None,
    kind: Kind = "mean",
    *,
    count: object = None,
    exposure: float | None = None,
    groups: Groups = "known",
    level: float = LEVEL,
    unseen: Unseen = "raise",
    df: Df = math.inf,
) -> pd.DataFrame:
    return Request.of(fit, data, kind, count, exposure, groups, unseen).table(fit, level, df)
