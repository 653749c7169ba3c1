"""From a frame and formulas to checked arrays, and the same again for new rows."""

from collections.abc import Collection, Iterable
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
from zibayes.data.formulas.syntax import Node
from zibayes.data.formulas.table import Table
from zibayes.data.formulas.terms import Predictors, parse_formula
from zibayes.data.frames import find_column, lookalike_levels, same_name
from zibayes.data.structures import Structures
from zibayes.design.latent import check_latent, latent_designs, repeated_columns, without_columns
from zibayes.design.outcomes import OutcomeColumns, Outcomes
from zibayes.design.parts import Design, PartBuilder
from zibayes.design.subset import in_subset
from zibayes.support.errors import InputError, require_choice
from zibayes.terms import terms_of
from zibayes.terms.base import Context, LatentTerm


class _Side(NamedTuple):
    predictors: Predictors
    terms: list[LatentTerm]

    @property
    def products(self) -> list[tuple[Node, ...]]:
        found = [term.factors for term in self.predictors.terms]
        found += [(offset,) for offset in self.predictors.offsets]
        return found + [factors for term in self.terms for factors in term.covariates]


@dataclass
class Designer:
    """A model's formulas, with all that they learned from the rows of the fit.

    `columns` maps names as typed to the data's own. `levels` covers the columns that enter a term
    as categories. `dropped` counts rows by reason, and `notes` are warnings about the data.
    `required` are columns that left the formulas, and whose missing values still drop a row.
    Under a `hurdle`, only positive responses inform the count and dispersion parts.
    `products` are the factors of each term, offset and latent term, and `variables` their columns.
    `groups` are the columns that say which effects a row has.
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

    term_states: dict[str, State] = field(default_factory=dict, repr=False)
    repeated: dict[str, list[int]] = field(default_factory=dict, repr=False)
    structures: Structures = field(default_factory=dict, repr=False)
    censored: str | None = None
    upper: str | None = None
    subset: str | None = None

    def __post_init__(self) -> None:
        self._sides = _parse_parts(self.formulas, self.term_states)
        self.terms: list[LatentTerm] = [term for one in self._sides.values() for term in one.terms]
        self.products: list[tuple[Node, ...]] = [
            factors for side in self._sides.values() for factors in side.products
        ]
        self.variables: dict[str, list[str]] = {
            part: self.columns_in(*chain(*side.products)) for part, side in self._sides.items()
        }
        self.groups: list[str] = self.columns_in(*chain(*(term.indices for term in self.terms)))

    def columns_in(self, *roots: Node) -> list[str]:
        return list(dict.fromkeys(self.columns[name] for name in _names(roots)))

    @property
    def nodes(self) -> list[Node]:
        """Every node of the products."""
        return [node for root in chain(*self.products) for node in root.walk()]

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
        censored: str | None = None,
        upper: str | None = None,
        subset: str | None = None,
        support: checks.Support = "counts",
        hurdle: bool = False,
        structures: Structures | None = None,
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
            structures=structures or {},
            censored=_resolve_setting("censored", censored, available),
            upper=_resolve_setting("upper", upper, available),
            subset=subset,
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
            repeated={},
        )
        return designer, designer.fitted_design(frame, kept)

    def fitted_design(self, frame: pd.DataFrame, kept: np.ndarray | None = None) -> Design:
        """The design that `learn` gave for this frame, from the learned state alone."""
        table = self._fitted_rows(frame)[0]
        evaluator = Evaluator(table, self.columns, self.factor_states)
        informing = None if kept is None else kept[table.rows]
        return self._build(evaluator, self.outcomes.read(table), informing)

    def design(
        self, frame: pd.DataFrame, *, unseen: str = "error", groups: bool | Collection[str] = True
    ) -> Design:
        """The design of new rows, less those that lack a predictor.

        The response, trials and weights may be absent. A category that the fit did not see is an
        error, or with unseen="skip" its rows are left out. `groups` are the grouping
        columns that a row needs: all, none or some. Without one of the others it is in no group.
        """
        require_choice("value of unseen", unseen, ("error", "skip"))
        table = self.new_table(frame, groups, self.outcomes.names)
        evaluator = Evaluator(table, self.columns, self.factor_states, skip_unseen=unseen == "skip")
        design = self._build(evaluator, self.outcomes.read(table))
        return design.take(~evaluator.unseen) if evaluator.unseen.any() else design

    def new_table(
        self, frame: pd.DataFrame, groups: bool | Collection[str], optional: Iterable[str] = ()
    ) -> Table:
        """The rows that have all that `design` needs, with any `optional` columns."""
        available = frame.columns.tolist()
        needed = self.predictor_columns(groups)
        sources = {name: _resolve(name, available) for name in needed}
        spare = [column for column in available if column not in self.columns.values()]
        for name in (*optional, *self.groups):
            if name in available or any(same_name(name, column) for column in spare):
                sources[name] = _resolve(name, available)
        table = Table.read(frame, sources)
        return table.without(table.missing(needed))

    def context(self, evaluator: Evaluator) -> Context:
        return Context(evaluator, self.group_states, self.structures, self.whole_terms)

    def to_dict(self) -> dict[str, Any]:
        """The state as strict JSON values, but for the structures."""
        names = (entry.name for entry in fields(self) if entry.name != "structures")
        return {name: deepcopy(getattr(self, name)) for name in names}

    @classmethod
    def from_dict(cls, state: dict[str, Any], structures: Structures | None = None) -> "Designer":
        """The inverse of `to_dict`. The formulas are parsed again, and no code is run."""
        try:
            designer = cls(**deepcopy(state), structures=structures or {})
            # A design of no rows reads all of the state, so damage shows now and not in use.
            designer.design(pd.DataFrame(columns=designer.predictor_columns(True), dtype=float))
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError, StopIteration) as error:
            raise InputError(
                f"The saved description of the design is damaged ({error!r}). Fit the model again."
            ) from error
        return designer

    def predictor_columns(self, groups: bool | Collection[str]) -> list[str]:
        exposure = [] if self.exposure is None else [self.exposure]
        names = chain(
            *self.variables.values(), self.groups if groups is True else groups or [], exposure
        )
        return list(dict.fromkeys(names))

    @property
    def outcomes(self) -> OutcomeColumns:
        return OutcomeColumns(*(getattr(self, name) for name in OutcomeColumns._fields))

    def _fitted_rows(self, frame: pd.DataFrame) -> tuple[Table, dict[str, int]]:
        available = frame.columns.tolist()
        needed = self.predictor_columns(groups=True) + self.required
        names = {name: _resolve(name, available) for name in self.outcomes.names + needed}
        whole = Table.read(frame, names)
        inside = whole if self.subset is None else whole.without(~in_subset(frame, self.subset))
        table, dropped = self.outcomes.usable_rows(inside, needed)
        if len(inside) < len(whole):
            dropped["outside the subset"] = len(whole) - len(inside)
        return table, dropped

    def _learn(self, frame: pd.DataFrame) -> Design:
        uses = {f"a predictor in the {part} part": names for part, names in self.variables.items()}
        settings = {"trials": self.trials, "exposure": self.exposure, "weights": self.weights}
        settings |= {"failures": self.failures, "sampling weights": self.sampling_weights}
        settings |= {"upper ends": self.upper}
        checks.check_response_apart(
            self.response,
            {**uses, "a grouping factor": self.groups}
            | {f"the {role}": [name] for role, name in settings.items()},
        )
        table, self.dropped = self._fitted_rows(frame)
        outcomes = self.outcomes.read(table)
        checks.check_some_positive(self.response, outcomes.y)
        evaluator = Evaluator(table, self.columns, self.factor_states, outcomes.weights)
        design = self._build(evaluator, outcomes, np.ones(len(table), dtype=bool))
        check_latent(design)
        self.levels = evaluator.levels
        self.notes += self._lookalike_notes()
        return design

    def _build(
        self,
        evaluator: Evaluator,
        outcomes: Outcomes,
        kept: np.ndarray | None = None,
    ) -> Design:
        """Given the rows that are `kept`, it learns anew what they cannot estimate."""
        table, (y, trials, weights, *_) = evaluator.table, outcomes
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

        builder = PartBuilder(evaluator, aliasing_of)
        parts = {part: builder.build(part, side.predictors) for part, side in self._sides.items()}
        context = self.context(evaluator)
        effects, curves = latent_designs(self.terms, context)
        self.notes += dict.fromkeys(context.notes)
        if evaluator.learning:
            checks.check_enough_rows(weights, sum(widths))
        if self.exposure is not None:
            offset = parts["count"].offset + np.log(checks.checked_exposure(table, self.exposure))
            parts["count"] = replace(parts["count"], offset=offset)
        design = Design(
            table.rows, table.cases, y, trials, weights, parts, effects, curves, *outcomes[3:]
        )
        if kept is not None and curves:
            for part in parts:
                informing = kept & (y > 0) if self.hurdle and part != "zero" else kept
                self.repeated[part] = repeated_columns(design, part, informing)
        return replace(design, curves=without_columns(curves, self.repeated))

    def _lookalike_notes(self) -> list[str]:
        levels = dict(self.levels)
        for state in self.group_states:
            levels.update(zip(state["columns"], state["levels"], strict=True))
        return [note for name, found in levels.items() if (note := lookalike_levels(name, found))]


def _names(roots: Iterable[Node]) -> list[str]:
    return [node.value for root in roots for node in root.walk() if node.kind == "name"]


def _parse_parts(formulas: dict[str, str], states: dict[str, State]) -> dict[str, _Side]:
    if "count" not in formulas:
        raise InputError("A model needs a count formula, such as 'visits ~ age'.")
    parts = {}
    for part, text in formulas.items():
        formula = parse_formula(text)
        checks.check_sides(part, text, formula)
        parts[part] = _Side(formula.predictors, terms_of(part, formula.predictors, states))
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
    for side in _parse_parts(formulas, {}).values():
        roots = [*chain(*side.products, *(term.indices for term in side.terms))]
        names |= dict.fromkeys(_names(roots))
        literals = (node.typed for root in roots for node in root.walk() if node.kind == "literal")
        if "pi" in available and "pi" in literals:
            raise InputError(
                "The data have a column 'pi', so pi in the formula is ambiguous. "
                "Write `pi` in backticks for the column, or np.pi for the number."
            )
    return {name: _resolve(name, available) for name in names}
