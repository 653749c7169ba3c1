"""A survey's design: its strata, and how many primary units each has and could have had.

It is read from the whole table, so that a unit still counts if none of its rows is fitted.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from zibayes.data.formulas.categories import level_label
from zibayes.likelihood.layout import Array
from zibayes.support.errors import InputError, listing


class Survey(NamedTuple):
    """Columns: `strata` and `units` may each be several, and a unit is nested in its stratum."""

    strata: list[str]
    units: list[str]
    fpc: str | None


def _codes(frame: pd.DataFrame, names: list[str], used: Array) -> Array:
    """-1 where a column is missing, which a fitted row must not be."""
    for name in names:
        if (missing := frame[name].isna().to_numpy()[used]).any():
            raise InputError(
                f"Column {name!r} is missing in case {frame.index[used][missing][0]}, so that case "
                "has no place in the survey's design. Fill it in, or drop the row."
            )
    if not names:
        return np.zeros(len(frame), dtype=np.int64)
    return (
        frame.groupby(names, observed=True, sort=False).ngroup().fillna(-1).to_numpy(dtype=np.int64)
    )


@dataclass(frozen=True)
class Strata:
    """For each row of the table its stratum; for each stratum its units, and their share of all."""

    of_row: Array
    counts: Array
    fractions: Array
    labels: list[str]

    @classmethod
    def of(cls, survey: Survey, frame: pd.DataFrame, used: Array, copies: str | None) -> "Strata":
        """`used` are the fitted rows. Without units, a row is as many as its `copies`."""
        strata = _codes(frame, survey.strata, used)
        firsts = np.unique(strata, return_index=True)[1][int(strata.min() < 0) :]
        labels = [
            ":".join(map(level_label, row))
            for row in frame[survey.strata].iloc[firsts].to_numpy().tolist()
        ]
        sizes: Array = np.ones(len(frame))
        if survey.units:
            units = _codes(frame, [*dict.fromkeys(survey.strata + survey.units)], used)
            sizes = 1.0 * (~pd.Series(units).duplicated().to_numpy() & (units >= 0))
        elif copies is not None:
            sizes = pd.to_numeric(frame[copies], errors="coerce").fillna(0).to_numpy(dtype=float)
        counts = np.bincount(strata[strata >= 0], sizes[strata >= 0])
        fractions = (
            0 * counts
            if survey.fpc is None
            else _fractions(frame, survey.fpc, strata, counts, labels)
        )
        return cls(strata, counts, fractions, labels)

    @property
    def notes(self) -> list[str]:
        if not len(lonely := np.flatnonzero((self.counts == 1) & (self.fractions < 1))):
            return []
        return [
            "A stratum with one unit shows no variance of its own: "
            f"{listing((self.labels[j] for j in lonely), 6)}. "
            "Its unit is compared with the mean of all, which errs on the wide side. If it was "
            "chosen for certain, give it an fpc of 1; or merge it with a like stratum."
        ]

    def spread(self, scores: Array, strata: Array, copies: Array) -> Array:
        """Of the sum of the units' scores, as (parameters, units). Any others are 0."""
        counts, several = self.counts, self.counts > 1
        scales = (1 - self.fractions) * np.where(several, counts / np.maximum(counts - 1, 1), 1)
        sums = np.array([np.bincount(strata, line * copies, len(counts)) for line in scores])
        means = sums * np.where(several, scales / np.maximum(counts, 1), 0)
        return (scores * (copies * scales[strata])) @ scores.T - means @ sums.T


def _fractions(
    frame: pd.DataFrame, name: str, strata: Array, counts: Array, labels: list[str]
) -> Array:
    """From each stratum's number of units in the population, or its sampling fraction."""
    values = pd.to_numeric(frame[name], errors="coerce").astype(float).reset_index(drop=True)
    ends = values[strata >= 0].groupby(strata[strata >= 0]).agg(["min", "max"]).to_numpy().T
    fractions = ends[0] if np.nanmax(ends, initial=0) <= 1 else counts / ends[0]
    faults = {
        "must be one number throughout a stratum": ~(np.abs(ends[1] - ends[0]) <= 1e-9 * ends[1]),
        "cannot be less than the number of units sampled": ~(
            (fractions >= 0) & (fractions <= 1 + 1e-9)
        ),
    }
    for demand, faulty in faults.items():
        if faulty.any():
            first = int(faulty.argmax())
            where = f" in {labels[first]!r}" * bool(labels[first])
            raise InputError(
                f"Column {name!r} {demand}, but it is {ends[0, first]:g} to {ends[1, first]:g}"
                f"{where}, where {counts[first]:,.0f} units were sampled. fpc= takes the "
                "stratum's number of "
                "primary units in the population, or the share of them that was sampled."
            )
    return np.minimum(fractions, 1)
