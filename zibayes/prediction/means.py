"""Marginal means: a prediction averaged over a grid or over the data (Searle et al., 1980)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, get_args

import numpy as np
import pandas as pd

from zibayes.data.formulas.categories import level_label
from zibayes.inference.reference import Df, t_quantile
from zibayes.likelihood.layout import Array
from zibayes.likelihood.rows import Rows
from zibayes.prediction.averages import Average, Averages, Linearised
from zibayes.prediction.boundary import UNBOUNDED_NOTE, Limits, limits_note, limits_of_means
from zibayes.prediction.gaps import Gaps, gaps_by_part, gaps_of
from zibayes.prediction.grid import Grid
from zibayes.prediction.new_rows import group_choices, outside_note, why_not_estimable
from zibayes.prediction.quantities import OWN_PARTS, Kind, Quantity
from zibayes.prediction.settings import settings
from zibayes.prediction.targets import Choice, Groups
from zibayes.prediction.uncertainty import (
    DrawUncertainty,
    PointUncertainty,
    Uncertainty,
    from_draws,
    uncertainty_of,
)
from zibayes.state import State
from zibayes.state.clusters import Cluster
from zibayes.state.specification import Specification
from zibayes.support.arguments import tail_shares
from zibayes.support.errors import InputError, listing, require_choice, warn

Over = Literal["grid", "rows"]


def _usual_trials(spec: Specification, rows: Rows) -> Rows:
    """Under cbind() no column holds the trials, so a grid has none yet."""
    usual = np.average(spec.problem.design.trials, weights=spec.problem.case_weights)
    return replace(rows, trials=np.where(np.isnan(rows.trials), np.round(usual), rows.trials))


def label_of(key: tuple) -> str:
    return " ".join(f"{one:.10g}" if isinstance(one, float) else level_label(one) for one in key)


class Piece(NamedTuple):
    """An average, with the weighted sum of its rows' gaps, and whether any row was excused."""

    average: Average
    gaps: Array
    excused: bool

    @classmethod
    def of(cls, average: Average, found: Gaps, weights: Array) -> "Piece":
        gaps = found.gaps if average.on_link else np.abs(found.gaps)
        return cls(average, gaps @ weights, bool(found.excused.any()))


def over_rows(
    spec: Specification,
    quantity: Quantity,
    values: dict[str, list],
    codes: Array,
    shares: Array,
    groups: Groups,
    theta: Array,
) -> Iterator[Piece]:
    """For each row of `codes`, its share of the average over the data with those values set."""
    first = None
    for one, share in zip(settings(spec, values, codes, groups), shares, strict=True):
        first = one.target.rows.predictors(theta) if first is None else first
        found = gaps_of(quantity, one.gaps, first + one.shift.predictors(theta))
        average = Average(quantity, one.target, share * one.weights, shift=one.shift)
        yield Piece.of(average, found, average.weights)


def _pieces(
    grid: Grid, quantity: Quantity, groups: Groups, on_link: bool, theta: Array
) -> Iterator[list[Piece]]:
    """Those of each mean."""
    spec, shares = grid.spec, grid.shares
    if grid.over_rows:
        pieces = over_rows(spec, quantity, grid.values, grid.codes, shares, groups, theta)
        yield from ([next(pieces) for _ in places] for places in grid.members)
        return
    for design, places in zip(grid.designs(), grid.members, strict=True):
        rows = _usual_trials(spec, Rows.build(design, spec.problem.layout))
        found = gaps_of(quantity, gaps_by_part(design), rows.predictors(theta))
        average = Average.of(quantity, rows, shares[places], groups, on_link)
        yield [Piece.of(average, found, shares[places])]


@dataclass(frozen=True)
class Means:
    """Each mean as a function of θ. A row of `gaps` is 0 where the data can estimate its mean.

    A mean is `excused` if it has a value only because some of its rows are 0 for certain.
    The errors are `grouped` if they rest on random effects or clusters.
    """

    grid: Grid
    quantity: Quantity
    averages: Averages
    gaps: Array
    excused: Array
    on_link: bool
    choices: dict[str, Choice]
    uncertainty: Uncertainty
    grouped: bool

    @classmethod
    def of(
        cls,
        fit: State,
        by: object,
        at: object = None,
        kind: Kind = "mean",
        count: float | None = None,
        over: Over = "grid",
        groups: Groups = "typical",
        cluster: Cluster | None = None,
        df: Df = None,
    ) -> "Means":
        spec, quantity = fit.spec, Quantity(fit.spec.family, kind, count)
        require_choice("value of over", over, get_args(Over))
        if kind == "count":
            raise InputError(
                "The limits of a new count have no average. Use predict for that kind."
            )
        choices = group_choices(spec, groups)
        if {*choices.values()} - {"typical", "average"}:
            raise InputError(
                "For means, each grouping factor is 'typical' or 'average'. For a known or a new "
                "group, use predict."
            )
        grid = Grid.of(spec, by, at, quantity.parts, over == "rows")
        on_link = over == "grid" and kind in OWN_PARTS
        uncertainty = uncertainty_of(fit, cluster, df)
        pieces = list(_pieces(grid, quantity, choices, on_link, uncertainty.centre))
        if far := grid.beyond_curves(quantity.parts):
            warn(outside_note(listing((repr(label_of(key)) for key in far), 6)))
        return cls(
            grid,
            quantity,
            Averages(quantity, [[one.average for one in own] for own in pieces]),
            np.round([sum(one.gaps for one in own) for own in pieces], 9),
            np.array([any(one.excused for one in own) for own in pieces]),
            on_link,
            choices,
            uncertainty,
            bool(choices) or cluster is not None or spec.cluster is not None,
        )

    @np.errstate(all="ignore")
    def limits(
        self, uncertainty: PointUncertainty, found: Linearised, level: float
    ) -> Limits | None:
        """None unless the fit is on a boundary."""
        if not (boundary := uncertainty.boundary(self.quantity.parts)):
            return None
        errors = uncertainty.errors(found.slopes)
        reach = t_quantile(level, uncertainty.profile_df)
        return limits_of_means(boundary, self.averages, errors, self.excused, reach)

    @property
    def _trials(self) -> float | None:
        """The number of which every mean is a count, if there is one."""
        trials = self.averages.trials
        counts = self.quantity.needs_trials and np.ptp(trials) < 1e-9 * trials.max()
        return float(np.round(trials[0], 9)) if counts else None

    @property
    def attrs(self) -> dict:
        """What was averaged and how, also as a sentence in `note`."""
        grid = self.grid
        others = {name: values for name, values in grid.values.items() if name not in grid.by}
        held = {name: values[0] for name, values in others.items() if len(values) == 1}
        averaged = [name for name in others if name not in held]
        pieces = ["Averaged over the rows of the data"] * grid.over_rows
        if averaged:
            pieces.append(
                f"Averaged equally over {listing(averaged)}" + ", on the link scale" * self.on_link
            )
        if held:
            pieces.append(
                "Held at "
                + listing(
                    f"{k} = {v:.4g}"
                    if isinstance(v, float) and abs(v) < 1e3
                    else f"{k} = {label_of((v,))}"
                    for k, v in held.items()
                )
            )
        if (trials := self._trials) is not None and grid.spec.designer.trials not in held:
            pieces.append(f"For {trials:,.4g} trials, the mean number in the data")
        for choice, words in (("typical", "are 0"), ("average", "are integrated out")):
            if factors := [name for name, one in self.choices.items() if one == choice]:
                pieces.append(f"The random effects of {listing(factors)} {words}")
        if isinstance(self.uncertainty, PointUncertainty):
            reference = self.uncertainty.reference
            pieces += [reference.note.removesuffix(".")] * (self.grouped or not reference.is_normal)
        return {
            "kind": self.quantity.kind,
            "quantity": self.quantity.title(grid.spec.designer.response),
            "over": "rows" if grid.over_rows else "grid",
            "averaged_on": "link" if self.on_link else "response",
            "averaged_over": averaged,
            "held": held,
            "groups": self.choices,
            "trials": trials if self.quantity.is_mean else None,
            "note": " ".join(f"{piece}." for piece in pieces),
        }

    def finished(
        self, table: pd.DataFrame, what: str, level: float, lost: Array, limited: Array, open_: bool
    ) -> pd.DataFrame:
        """With no number in the rows that are `lost`, and a note on those that are `limited`.

        With `open_`, one of those rests on a mean that nothing bounds.
        """
        table.attrs = self.attrs | {"level": level}
        if lost.any():
            table.iloc[lost] = np.nan
            reason = why_not_estimable(self.grid.spec, self.quantity.parts)
            names = listing((repr(label_of(key)) for key in table.index[lost]), 6)
            table.attrs["empty"] = f"The data cannot estimate the {what} for {names}. {reason}"
            warn(f"{table.attrs['empty']} Those rows are empty. To avoid such cells, pass at=.")
        if (limited := limited & ~lost).any():
            labels = np.array([repr(label_of(key)) for key in table.index], dtype=object)
            valued = table["estimate"].notna().to_numpy()
            unfinished = (limited & valued & table[["lower", "upper"]].isna().any(axis=1)).sum()
            named = labels[limited & valued], labels[limited & ~valued]
            note = limits_note(what, *named, unfinished, "ask for fewer levels with at=")
            table.attrs["limits"] = note + f" {UNBOUNDED_NOTE}" * open_
            warn(table.attrs["limits"])
        if "df" in table and (alone := table["df"].isna() & table["std_error"].gt(0)).any():
            names = listing((repr(label_of(key)) for key in table.index[alone]), 6)
            table.attrs["note"] += (doubt := f" No groups are left to give an error to {names}.")
            warn(f"{doubt.strip()} Each level needs several groups, or use the method 'nuts'.")
        if table.index.nlevels == 1:
            table.index = table.index.get_level_values(0)
        return table


@np.errstate(all="ignore")
def means(found: Means, level: float) -> pd.DataFrame:
    """A point's interval is made on a scale without bounds, so that it holds possible values."""
    uncertainty, quantity, trials = found.uncertainty, found.quantity, found.averages.trials
    tail_shares(level)
    lost = found.gaps.any(axis=1)
    limited, open_ = np.zeros(len(lost), dtype=bool), False
    if isinstance(uncertainty, DrawUncertainty):
        columns = from_draws(uncertainty.drawn(found.averages), level)
    else:
        linear = found.averages.linearised(uncertainty.centre)
        estimate, error = linear.values, uncertainty.errors(linear.slopes)
        # What is certain, such as more successes than trials, is its own interval.
        spread = np.where(error == 0, 0, error * quantity.line_slope(estimate, trials))
        df = np.where(error == 0, np.inf, uncertainty.reference.df(linear.slopes))
        line, reach = quantity.to_line(estimate, trials), t_quantile(level, df)
        lower, upper = quantity.from_line(line + np.outer([-1, 1], reach * spread), trials)
        columns = {"estimate": estimate, "std_error": error, "lower": lower, "upper": upper}
        if limits := found.limits(uncertainty, linear, level):
            limits.fill(columns)
            limited, open_ = limits.sides != 0, bool(limits.unbounded.any())
        columns["df"] = np.where(limited, uncertainty.profile_df, df)
    table = pd.DataFrame(columns, found.grid.index)
    return found.finished(table, "mean", level, lost, limited, open_)


def as_shares(table: pd.DataFrame) -> pd.DataFrame:
    """Means whose `attrs["trials"]` is a number, as shares of those trials."""
    shares = table.copy()
    shares[["estimate", "std_error", "lower", "upper"]] /= table.attrs["trials"]
    shares.attrs["quantity"] = f"{table.attrs['quantity']}, as a share of the trials"
    shares.attrs["trials"] = None
    return shares
