"""From a frame and formulas to checked arrays, and the same again for new rows."""

from copy import deepcopy
from dataclasses import dataclass, field, fields, replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zibayes.data import checks
from zibayes.data.aliasing import Aliasing, collinear_numbers, find_aliasing
from zibayes.data.formulas.bases import State
from zibayes.data.formulas.evaluation import Evaluator
from zibayes.data.formulas.matrices import Columns
from zibayes.data.formulas.table import Table
from zibayes.data.formulas.terms import Predictors, parse_formula
from zibayes.data.frames import find_column, lookalike_levels, same_name
from zibayes.design.parts import Design, EffectDesign, PartBuilder, PartDesign
from zibayes.support.errors import InputError, require_choice

__all__ = ["Design", "Designer", "EffectDesign", "PartDesign"]


class _Outcomes(NamedTuple):
    y: np.ndarray
    trials: np.ndarray
    weights: np.ndarray
    sampling_weights: np.ndarray | None


@dataclass
class Designer:
    """A model's formulas, with all that they learned from the rows of the fit.

    `columns` maps names as typed to the data's own. `levels` covers the columns that enter a term
    as categories. `dropped` counts rows by reason, and `notes` are warnings about the data.
    `required` are columns that left the formulas, and whose missing values still drop a row.
    Under a `hurdle`, only positive responses inform the count and dispersion parts.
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
    failures: str | None = None
    sampling_weights: str | None = None
    support: checks.Support = "counts"
    hurdle: bool = False
    required: list[str] = field(default_factory=list)
    aliasing: dict[str, State] = field(default_factory=dict, repr=False)
    # Fits in format 1 correlate the columns of one term under ||.
    whole_terms: bool = False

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
        sampling_weights: str | None = None,
        support: checks.Support = "counts",
        hurdle: bool = False,
    ) -> tuple["Designer", Design]:
        """Drop rows with a missing value or no weight, check the rest, and build their design."""
        available = frame.columns.tolist()
        columns = _resolve_names(formulas, available)
        count = parse_formula(formulas["count"])
        response, failures = count.response, count.failures
        assert response is not None
        designer = cls(
            dict(formulas),
            columns,
            _resolve(response.value, available),
            _resolve_setting("trials", trials, available),
            _resolve_setting("exposure", exposure, available),
            _resolve_setting("weights", weights, available),
            failures=None if failures is None else _resolve(failures.value, available),
            sampling_weights=_resolve_setting("sampling_weights", sampling_weights, available),
            support=support,
            hurdle=hurdle,
        )
        return designer, designer._learn(frame)

    @property
    def warnings(self) -> list[str]:
        lost = [Aliasing(**one).note(f"the {part} part") for part, one in self.aliasing.items()]
        return self.notes + lost

    def revised(
        self, frame: pd.DataFrame, kept: np.ndarray, formulas: dict[str, str]
    ) -> tuple["Designer", Design]:
        """With formulas of fewer terms, or fewer of the frame's rows `kept` to inform them.

        Knots, scaling and levels stay. The design has all the rows that `learn` gave.
        """
        typed = _resolve_names(formulas, frame.columns.tolist())
        used = {*typed.values()}
        designer = replace(
            self,
            formulas=formulas,
            columns=typed,
            levels={name: found for name, found in self.levels.items() if name in used},
            required=[
                name for name in (*self.required, *self.columns.values()) if name not in used
            ],
            aliasing={},
        )
        return designer, designer.fitted_design(frame, kept)

    def fitted_design(self, frame: pd.DataFrame, kept: np.ndarray | None = None) -> Design:
        """The design that `learn` gave for this frame, from the learned state alone."""
        table = self._fitted_rows(frame)[0]
        evaluator = Evaluator(table, self.columns, self.factor_states)
        informing = None if kept is None else kept[table.rows]
        return self._build(evaluator, self._outcomes(table), True, informing)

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
        evaluator = Evaluator(table, self.columns, self.factor_states, skip_unseen=unseen == "skip")
        design = self._build(evaluator, self._outcomes(table), groups)
        return design.take(~evaluator.unseen) if evaluator.unseen.any() else design

    def to_dict(self) -> dict[str, Any]:
        """The state as strict JSON values."""
        return {entry.name: deepcopy(getattr(self, entry.name)) for entry in fields(self)}

    @classmethod
    def from_dict(cls, state: dict[str, Any]) -> "Designer":
        """The inverse of `to_dict`. The formulas are parsed again, and no code is run."""
        try:
            designer = cls(**{name: deepcopy(value) for name, value in state.items()})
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
        names = (self.response, self.trials, self.failures, self.weights, self.sampling_weights)
        return [name for name in names if name is not None]

    def _fitted_rows(self, frame: pd.DataFrame) -> tuple[Table, dict[str, int]]:
        available = frame.columns.tolist()
        names = self._outcome_columns() + self._predictor_columns(groups=True) + self.required
        whole = Table.read(frame, {name: _resolve(name, available) for name in names})
        table = complete = whole.without(whole.missing(whole.columns))
        if self.weights is not None:
            table = table.without(checks.checked_weights(table, self.weights) == 0)
        if self.sampling_weights is not None:
            table = table.without(
                checks.checked_sampling_weights(table, self.sampling_weights) == 0
            )
        counts = {"missing": len(whole) - len(complete), "zero weight": len(complete) - len(table)}
        if self.trials or self.failures:
            before, table = len(table), table.without(self._outcomes(table).trials == 0)
            counts["zero trials"] = before - len(table)
        dropped = {reason: count for reason, count in counts.items() if count}
        checks.check_rows_left(whole, len(table), dropped)
        return table, dropped

    def _learn(self, frame: pd.DataFrame) -> Design:
        uses = {f"a predictor in the {part} part": names for part, names in self.variables.items()}
        settings = {"trials": self.trials, "exposure": self.exposure, "weights": self.weights}
        settings |= {"failures": self.failures, "sampling weights": self.sampling_weights}
        checks.check_response_apart(
            self.response,
            {**uses, "a grouping factor": self.groups}
            | {f"the {role}": [name] for role, name in settings.items()},
        )
        table, self.dropped = self._fitted_rows(frame)
        outcomes = self._outcomes(table)
        checks.check_some_positive(self.response, outcomes.y)
        evaluator = Evaluator(table, self.columns, self.factor_states, outcomes.weights)
        design = self._build(evaluator, outcomes, True, np.ones(len(table), dtype=bool))
        _check_effects(design.parts)
        self.levels = evaluator.levels
        self.notes = self._lookalike_notes()
        return design

    def _outcomes(self, table: Table) -> _Outcomes:
        """Checked where the table has them."""
        checks.check_finite(table)
        bounded, present = bool(self.trials or self.failures), table.columns
        y, weights, sampling = np.full(len(table), np.nan), np.ones(len(table)), None
        trials = np.full(len(table), np.nan if bounded else 0.0)
        if self.response in present:
            y = checks.checked_response(table, self.response, self.support, bounded)
        if self.trials is not None and self.trials in present:
            trials = checks.checked_trials(table, self.trials, self.response, y)
        if self.failures is not None and self.failures in present:
            trials = y + checks.checked_failures(table, self.failures)
        if self.weights is not None and self.weights in present:
            weights = checks.checked_weights(table, self.weights)
            weights[np.isnan(weights)] = 1
        if self.sampling_weights is not None and self.sampling_weights in present:
            sampling = checks.checked_sampling_weights(table, self.sampling_weights)
        return _Outcomes(y, trials, weights, sampling)

    def _build(
        self,
        evaluator: Evaluator,
        outcomes: _Outcomes,
        groups: bool,
        kept: np.ndarray | None = None,
    ) -> Design:
        """Given the rows that are `kept`, it learns anew what they cannot estimate."""
        table, (y, trials, weights, sampling) = evaluator.table, outcomes
        examined: dict[int, Aliasing | None] = {}
        widths: list[int] = []

        def aliasing_of(part: str, found: Columns) -> Aliasing | None:
            if kept is None:
                return Aliasing(**self.aliasing[part]) if part in self.aliasing else None
            if id(found) not in examined:
                examined[id(found)] = find_aliasing(found, evaluator, kept, "rows")
            aliasing = examined[id(found)]
            widths.append(len(found.names if aliasing is None else aliasing.kept))
            if aliasing is not None and evaluator.learning:
                checks.check_enough_rows(weights, sum(widths))
                sets = collinear_numbers(found, evaluator, aliasing)
                checks.refuse_collinear(f"the {part} part", found.names, found.matrix, sets)
            if self.hurdle and part != "zero":
                noun = "rows" if aliasing else "positive responses"
                aliasing = find_aliasing(found, evaluator, kept & (y > 0), noun)
            if aliasing is not None:
                self.aliasing[part] = aliasing.to_dict()
            return aliasing

        builder = PartBuilder(evaluator, self.group_states, groups, self.whole_terms, aliasing_of)
        parts = {part: builder.build(part, found) for part, found in self._predictors.items()}
        if evaluator.learning:
            checks.check_enough_rows(weights, sum(widths))
        if self.exposure is not None:
            offset = parts["count"].offset + np.log(checks.checked_exposure(table, self.exposure))
            parts["count"] = replace(parts["count"], offset=offset)
        return Design(table.rows, table.cases, y, trials, weights, parts, sampling)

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


def _check_effects(parts: dict[str, PartDesign]) -> None:
    for name, part in parts.items():
        checks.check_effects_distinct(name, ((e.group, e.columns) for e in part.effects))
        for effect in part.effects:
            place = f"the {name} part's random effects by {effect.group!r}"
            checks.check_independent(place, effect.columns, effect.matrix)
