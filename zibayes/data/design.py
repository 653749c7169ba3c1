"""From a frame and formulas to checked arrays, and the same again for new rows."""

from copy import deepcopy
from dataclasses import dataclass, field, fields, replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from zibayes.data import checks
from zibayes.data.formulas.bases import State
from zibayes.data.formulas.evaluation import Evaluator
from zibayes.data.formulas.table import Table
from zibayes.data.formulas.terms import Predictors, parse_formula
from zibayes.data.frames import find_column, lookalike_levels, same_name
from zibayes.data.parts import Design, EffectDesign, PartBuilder, PartDesign
from zibayes.errors import InputError, require_choice

__all__ = ["Design", "Designer", "EffectDesign", "PartDesign"]


@dataclass
class Designer:
    """A model's formulas, with all that they learned from the rows of the fit.

    `columns` maps names as typed to the data's own. `levels` covers the columns that enter a term
    as categories. `dropped` counts rows by reason, and `notes` are warnings about the data.
    """

    formulas: dict[str, str]
    columns: dict[str, str]
    response: str
    trials: str | None
    exposure: str | None
    weights: str | None
    levels: dict[str, list] = field(default_factory=dict)
    dropped: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    factor_states: dict[str, State] = field(default_factory=dict, repr=False)
    group_states: list[State] = field(default_factory=list, repr=False)

    def __post_init__(self) -> None:
        self._predictors = _parse_parts(self.formulas)
        self.variables: dict[str, list[str]] = {
            part: list(dict.fromkeys(self.columns[name] for name in predictors.variables))
            for part, predictors in self._predictors.items()
        }
        grouping = chain(*(part.grouping_variables for part in self._predictors.values()))
        self.groups: list[str] = list(dict.fromkeys(self.columns[name] for name in grouping))

    @classmethod
    def learn(
        cls,
        frame: pd.DataFrame,
        formulas: dict[str, str],
        *,
        trials: str | None = None,
        exposure: str | None = None,
        weights: str | None = None,
    ) -> tuple["Designer", Design]:
        """Drop rows with a missing value or no weight, check the rest, and build their design."""
        available = frame.columns.tolist()
        columns = _resolve_names(formulas, available)
        response = parse_formula(formulas["count"]).response
        assert response is not None
        designer = cls(
            dict(formulas),
            columns,
            _resolve(response.value, available),
            _resolve_setting("trials", trials, available),
            _resolve_setting("exposure", exposure, available),
            _resolve_setting("weights", weights, available),
        )
        return designer, designer._learn(frame)

    def fitted_design(self, frame: pd.DataFrame) -> Design:
        """The design that `learn` gave for this frame, from the learned state alone."""
        return self._apply(self._fitted_rows(frame)[0], skip_unseen=False, groups=True)

    def design(self, frame: pd.DataFrame, *, unseen: str = "error", groups: bool = True) -> Design:
        """The design of new rows, less those that lack a predictor.

        The response, trials and weights may be absent. A category that the fit did not see is an
        error, or with unseen="skip" its rows are left out. With groups=False every row is in a
        new group, and the grouping columns are not read.
        """
        require_choice("value of unseen", unseen, ("error", "skip"))
        available = frame.columns.tolist()
        needed = self._predictor_columns(groups)
        sources = {name: _resolve(name, available) for name in needed}
        spare = [column for column in available if column not in self.columns.values()]
        for name in self._outcome_columns():
            if name in available or any(same_name(name, column) for column in spare):
                sources[name] = _resolve(name, available)
        table = Table.read(frame, sources)
        table = table.without(table.missing(needed))
        return self._apply(table, unseen == "skip", groups)

    def to_dict(self) -> dict[str, Any]:
        """The state as strict JSON values."""
        return {entry.name: deepcopy(getattr(self, entry.name)) for entry in fields(self)}

    @classmethod
    def from_dict(cls, state: dict[str, Any]) -> "Designer":
        """The inverse of `to_dict`. The formulas are parsed again, and no code is run."""
        try:
            designer = cls(**{entry.name: deepcopy(state[entry.name]) for entry in fields(cls)})
            # A design of no rows reads all of the state, so damage shows now and not in use.
            designer.design(pd.DataFrame(columns=designer._predictor_columns(True), dtype=float))
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError, StopIteration) as error:
            raise InputError(
                f"The saved description of the design is damaged ({error!r}). Fit the model again."
            ) from error
        return designer

    def _predictor_columns(self, groups: bool) -> list[str]:
        exposure = [] if self.exposure is None else [self.exposure]
        names = chain(*self.variables.values(), self.groups if groups else [], exposure)
        return list(dict.fromkeys(names))

    def _outcome_columns(self) -> list[str]:
        return [name for name in (self.response, self.trials, self.weights) if name is not None]

    def _fitted_rows(self, frame: pd.DataFrame) -> tuple[Table, dict[str, int]]:
        available = frame.columns.tolist()
        names = self._outcome_columns() + self._predictor_columns(groups=True)
        whole = Table.read(frame, {name: _resolve(name, available) for name in names})
        table = complete = whole.without(whole.missing(whole.columns))
        if self.weights is not None:
            table = complete.without(checks.checked_weights(complete, self.weights) == 0)
        counts = {"missing": len(whole) - len(complete), "zero weight": len(complete) - len(table)}
        dropped = {reason: count for reason, count in counts.items() if count}
        checks.check_rows_left(whole, len(table), dropped)
        return table, dropped

    def _learn(self, frame: pd.DataFrame) -> Design:
        uses = {f"a predictor in the {part} part": names for part, names in self.variables.items()}
        settings = {"trials": self.trials, "exposure": self.exposure, "weights": self.weights}
        checks.check_response_apart(
            self.response,
            {**uses, "a grouping factor": self.groups}
            | {f"the {role}": [name] for role, name in settings.items()},
        )
        table, self.dropped = self._fitted_rows(frame)
        y, trials, weights = self._outcomes(table)
        checks.check_some_positive(self.response, y)
        evaluator = Evaluator(table, self.columns, self.factor_states, weights)
        parts = self._parts(evaluator, groups=True)
        _check_parts(parts, weights)
        self.levels = evaluator.levels
        self.notes = self._lookalike_notes()
        return Design(table.rows, table.cases, y, trials, weights, parts)

    def _apply(self, table: Table, skip_unseen: bool, groups: bool) -> Design:
        y, trials, weights = self._outcomes(table)
        evaluator = Evaluator(table, self.columns, self.factor_states, skip_unseen=skip_unseen)
        design = Design(table.rows, table.cases, y, trials, weights, self._parts(evaluator, groups))
        return design.take(~evaluator.unseen) if evaluator.unseen.any() else design

    def _outcomes(self, table: Table) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Response, trials and weights, checked where the table has them."""
        checks.check_finite(table)
        y = np.full(len(table), np.nan)
        trials = np.full(len(table), 0.0 if self.trials is None else np.nan)
        weights = np.ones(len(table))
        if self.response in table.columns:
            y = checks.checked_counts(table, self.response, self.trials is not None)
        if self.trials is not None and self.trials in table.columns:
            trials = checks.checked_trials(table, self.trials, self.response, y)
        if self.weights is not None and self.weights in table.columns:
            weights = checks.checked_weights(table, self.weights)
            weights[np.isnan(weights)] = 1
        return y, trials, weights

    def _parts(self, evaluator: Evaluator, groups: bool) -> dict[str, PartDesign]:
        builder = PartBuilder(evaluator, self.group_states, groups)
        parts = {part: builder.build(part, found) for part, found in self._predictors.items()}
        if self.exposure is not None:
            exposure = checks.checked_exposure(evaluator.table, self.exposure)
            parts["count"] = replace(
                parts["count"], offset=parts["count"].offset + np.log(exposure)
            )
        return parts

    def _lookalike_notes(self) -> list[str]:
        levels = dict(self.levels)
        for state in self.group_states:
            levels.update(zip(state["columns"], state["levels"], strict=True))
        return [note for name, found in levels.items() if (note := lookalike_levels(name, found))]


def _parse_parts(formulas: dict[str, str]) -> dict[str, Predictors]:
    if "count" not in formulas:
        raise InputError("A model needs a count formula, such as 'visits ~ age'.")
    parts = {}
    for part, text in formulas.items():
        formula = parse_formula(text)
        checks.check_sides(part, text, formula)
        parts[part] = formula.predictors
    return parts


def _resolve(name: str, available: list[str]) -> str:
    return name if available.count(name) == 1 else find_column(name, available)


def _resolve_setting(role: str, name: object, available: list[str]) -> str | None:
    if name is None:
        return None
    if not isinstance(name, str):
        raise InputError(
            f"{role}= takes the name of a column, but it got a value of type "
            f"{type(name).__name__}. Put the values in the data, and pass that column's name."
        )
    return _resolve(name, available)


def _resolve_names(formulas: dict[str, str], available: list[str]) -> dict[str, str]:
    names: dict[str, None] = {}
    for predictors in _parse_parts(formulas).values():
        names |= dict.fromkeys(predictors.variables + predictors.grouping_variables)
        if predictors.uses_pi and "pi" in available:
            raise InputError(
                "The data have a column 'pi', so pi in the formula is ambiguous. "
                "Write `pi` in backticks for the column, or np.pi for the number."
            )
    return {name: _resolve(name, available) for name in names}


def _check_parts(parts: dict[str, PartDesign], weights: np.ndarray) -> None:
    checks.check_enough_rows(weights, sum(len(part.columns) for part in parts.values()))
    checked = set()
    for name, part in parts.items():
        if id(part.matrix) in checked:
            continue
        checked.add(id(part.matrix))
        checks.check_independent(f"the {name} part", part.columns, part.matrix)
        checks.check_effects_distinct(name, ((e.group, e.columns) for e in part.effects))
        for effect in part.effects:
            place = f"the {name} part's random effects by {effect.group!r}"
            checks.check_independent(place, effect.columns, effect.matrix)
