"""Marginal means: a prediction averaged over a grid or over the data (Searle et al., 1980)."""

from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np
import pandas as pd

from zibayes.arguments import normal_quantile
from zibayes.data.formulas.categories import level_label
from zibayes.errors import InputError, listing, require_choice, warn
from zibayes.likelihood.layout import Array
from zibayes.likelihood.rows import Rows
from zibayes.prediction.averages import Average
from zibayes.prediction.grid import Grid
from zibayes.prediction.new_rows import why_not_estimable
from zibayes.prediction.quantities import OWN_PARTS, Kind, Quantity
from zibayes.prediction.targets import Groups, choices_by_factor
from zibayes.prediction.uncertainty import DrawUncertainty, Uncertainty, from_draws, uncertainty_of
from zibayes.state import State
from zibayes.state.specification import Specification

Over = Literal["grid", "rows"]


def _usual_trials(spec: Specification, rows: Rows) -> Rows:
    """Under cbind() no column holds the trials, so a grid has none yet."""
    usual = np.average(spec.problem.design.trials, weights=spec.problem.case_weights)
    return replace(rows, trials=np.where(np.isnan(rows.trials), np.round(usual), rows.trials))


def label_of(key: tuple) -> str:
    return " ".join(f"{one:.10g}" if isinstance(one, float) else level_label(one) for one in key)


@dataclass(frozen=True)
class Means:
    """Each mean as a function of θ. A row of `gaps` is 0 where the data can estimate its mean."""

    grid: Grid
    quantity: Quantity
    averages: list[list[Average]]
    gaps: Array
    on_link: bool
    choices: dict[str, str]
    uncertainty: Uncertainty

    @classmethod
    def of(
        cls,
        fit: State,
        by: object,
        at: object = None,
        kind: Kind = "mean",
        count: int | None = None,
        over: Over = "grid",
        groups: Groups = "typical",
        cluster: str | None = None,
    ) -> "Means":
        spec, quantity = fit.spec, Quantity(fit.spec.family, kind, count)
        require_choice("value of over", over, get_args(Over))
        if kind == "count":
            raise InputError(
                "The limits of a new count have no average. Use predict for that kind."
            )
        choices = choices_by_factor(spec.problem.layout, groups)
        if {*choices.values()} - {"typical", "average"}:
            raise InputError(
                "For means, each grouping factor is 'typical' or 'average'. For a known or a new "
                "group, use predict."
            )
        grid, on_link = (
            Grid.of(spec, by, at, quantity.parts, over == "rows"),
            over == "grid" and kind in OWN_PARTS,
        )
        averages, gaps = [], []
        for sets in grid.sets():
            rows = [
                _usual_trials(spec, Rows.build(design, spec.problem.layout)) for design, _ in sets
            ]
            averages.append(
                [
                    Average.of(quantity, one, shares, groups, on_link)
                    for one, (_, shares) in zip(rows, sets, strict=True)
                ]
            )
            missed = [
                (np.vstack([design.parts[p].gaps for p in quantity.parts]), shares)
                for design, shares in sets
            ]
            gaps.append(sum((one if on_link else np.abs(one)) @ shares for one, shares in missed))
        return cls(
            grid,
            quantity,
            averages,
            np.round(gaps, 9),
            on_link,
            choices,
            uncertainty_of(fit, cluster),
        )

    def __call__(self, thetas: Array) -> Array:
        return np.transpose([sum(one(thetas) for one in own) for own in self.averages])

    @property
    def trials(self) -> Array:
        return np.array(
            [
                sum(a.target.rows.trials @ a.target.rows.weights for a in own)
                for own in self.averages
            ]
        )

    def drawn(self, uncertainty: DrawUncertainty) -> Array:
        return self(uncertainty.affordable(sum(a.cost for own in self.averages for a in own))[0])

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
        for choice, words in (("typical", "are 0"), ("average", "are integrated out")):
            if factors := [name for name, one in self.choices.items() if one == choice]:
                pieces.append(f"The random effects of {listing(factors)} {words}")
        return {
            "kind": self.quantity.kind,
            "quantity": self.quantity.title(grid.spec.designer.response),
            "over": "rows" if grid.over_rows else "grid",
            "averaged_on": "link" if self.on_link else "response",
            "averaged_over": averaged,
            "held": held,
            "groups": self.choices,
            "note": " ".join(f"{piece}." for piece in pieces),
        }

    def emptied(self, table: pd.DataFrame, lost: Array, what: str, level: float) -> pd.DataFrame:
        """The finished table, with no number where the data can estimate none."""
        table.attrs = self.attrs | {"level": level}
        if lost.any():
            table.iloc[lost] = np.nan
            reason = why_not_estimable(self.grid.spec, self.quantity.parts)
            names = listing((repr(label_of(key)) for key in table.index[lost]), 6)
            table.attrs["empty"] = f"The data cannot estimate the {what} for {names}. {reason}"
            warn(f"{table.attrs['empty']} Those rows are empty. To avoid such cells, pass at=.")
        if table.index.nlevels == 1:
            table.index = table.index.get_level_values(0)
        return table


@np.errstate(all="ignore")
def means(found: Means, level: float) -> pd.DataFrame:
    """A point's interval is made on a scale without bounds, so that it holds possible values."""
    uncertainty, quantity, trials, reach = (
        found.uncertainty,
        found.quantity,
        found.trials,
        normal_quantile(level),
    )
    if isinstance(uncertainty, DrawUncertainty):
        columns = from_draws(found.drawn(uncertainty), level)
    else:
        line, slopes = uncertainty.linearised(
            lambda thetas: quantity.to_line(found(thetas), trials)
        )
        moves = np.outer([-1e-5, 1e-5, -reach, reach], uncertainty.errors(slopes))
        below, above, lower, upper = quantity.from_line(line + moves, trials)
        estimate = found(uncertainty.centre[None])[0]
        columns = {
            "estimate": estimate,
            "std_error": (above - below) / 2e-5,
            "lower": lower,
            "upper": upper,
        }
    return found.emptied(
        pd.DataFrame(columns, found.grid.index), found.gaps.any(axis=1), "mean", level
    )
