"""What a latent term is, and what it hands to the rest of the package.

A term is read from a formula. On a table it gives `EffectDesign`s, whose effects belong to levels
and so to a few rows each, or `CurveDesign`s, whose penalised coefficients touch every row.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
import pandas as pd

from zibayes.data import checks
from zibayes.data.formulas.bases import State
from zibayes.data.formulas.evaluation import Evaluator
from zibayes.data.formulas.grouping import group_codes, group_labels, learn_groups
from zibayes.data.formulas.makeup import Makeup
from zibayes.data.formulas.syntax import Node
from zibayes.data.formulas.terms import GroupTerm
from zibayes.data.structures import Structures
from zibayes.families.laws import Law
from zibayes.support.compiled import Callback, flat
from zibayes.terms.parameters import Correlation, Parameter, Sd
from zibayes.terms.precision import Precision, run_kernel

Array = np.ndarray

GROUP_SD = Law("half_student_t", shape=4.0)
FIRST_LOG_SD = float(np.log(0.5))
_SMOOTHING_SD = Law("half_student_t", scale=2.5, shape=3.0)
# A wiggly start, since the straight line is always a stationary point.
_FIRST_SMOOTHING = 1.0


def prefix(part: str) -> str:
    """What the names of a part's variance parameters start with."""
    return "" if part == "count" else f"{part} "


class Grouping(NamedTuple):
    """A grouping factor on some rows. A code of -1 is a group that the fit did not see."""

    name: str
    labels: list[str]
    codes: Array


@dataclass
class Context:
    """What the terms of one model share on one table. `notes` are warnings about the data.

    The table may lack the columns that place a row in a group or in time.
    """

    evaluator: Evaluator
    group_states: list[State]
    structures: Structures
    # Fits in format 1 correlate the columns of one term under ||.
    whole_terms: bool = False
    notes: list[str] = field(default_factory=list)
    _groupings: dict[frozenset[str], Grouping] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.evaluator.table)

    def names(self, columns: Sequence[Node]) -> list[str]:
        return list(dict.fromkeys(self.evaluator.columns[node.value] for node in columns))

    def has(self, columns: Sequence[Node]) -> bool:
        return all(name in self.evaluator.table.columns for name in self.names(columns))

    def grouping(self, columns: Sequence[Node], several: bool = True) -> Grouping:
        """With `several`, a factor of one level is refused."""
        names = self.names(columns)
        if (key := frozenset(names)) not in self._groupings:
            self._groupings[key] = self._coded(names)
        found = self._groupings[key]
        if several and self.evaluator.learning:
            checks.check_group_count(found.name, found.labels)
        return found

    def _coded(self, names: list[str]) -> Grouping:
        table = self.evaluator.table
        if self.evaluator.learning:
            state, codes = learn_groups([table.columns[name] for name in names])
            self.group_states.append(state | {"columns": names})
            return Grouping(":".join(names), group_labels(state), codes)
        state = next(state for state in self.group_states if {*state["columns"]} == {*names})
        names = state["columns"]
        codes = np.full(len(table), -1, dtype=np.int64)
        if all(name in table.columns for name in names):
            present = ~table.missing(names)
            codes[present] = group_codes([table.columns[name][present] for name in names], state)
        return Grouping(":".join(names), group_labels(state), codes)


class Timeline(NamedTuple):
    """For each site: the label of its series, and its time as a number, a date or a category.

    The first of such a term's `indices` is the column of times, and any others name the series.
    """

    series: list[str]
    times: pd.Index


class Geography(NamedTuple):
    """What a term in space calls its levels; and for a field, the columns of its coordinates."""

    noun: str
    coordinates: tuple[str, ...] = ()
    degrees: bool = False


class Extension(NamedTuple):
    """Effects at further sites are `weights` times the known ones, plus `root` times noise."""

    weights: Any
    root: Any


class Dependence(Protocol):
    """How the effects at any sites depend on each other: see `Structured`."""

    # Whether its prior ties effects so closely that a sampler must factor it at every step.
    is_stiff: ClassVar[bool]
    state: State

    @property
    def kernel(self) -> Callback: ...

    @property
    def most_new_sites(self) -> int: ...

    def parameters(self) -> list[Parameter]: ...

    def precision(self, sites: Array) -> Precision: ...

    def sds(self, sites: Array) -> Array: ...

    def site_labels(self, sites: Array) -> list[str]: ...

    def timeline(self, sites: Array) -> Timeline | None: ...

    def description(self) -> str: ...

    def supporting(self, sites: Array) -> Array: ...

    def extension(self, parameters: Array, sites: Array, known: int) -> Extension | None: ...

    def doubts(self, parameters: Array) -> list[str]: ...

    def refined(self, log_sd: float, parameters: Array, alone: bool) -> State | None: ...

    @property
    def geography(self) -> Geography | None: ...


@dataclass(frozen=True, eq=False)
class Structure:
    """Effects that depend on each other. `sites` has the coordinates of each level as a column."""

    term: Dependence
    sites: Array

    @cached_property
    def precision(self) -> Precision:
        return self.term.precision(self.sites)

    @cached_property
    def labels(self) -> list[str]:
        return self.term.site_labels(self.sites)

    def values(self, parameters: Array) -> Array:
        """Those of the precision, and below them their derivatives."""
        precision = self.precision
        constants = flat(precision.constants)
        address = self.term.kernel.address
        return run_kernel(address, flat(parameters), constants, precision.value_count)


@dataclass(frozen=True, eq=False)
class Effects:
    """An effect for each column and level, with covariance Σ ⊗ Q⁻¹. Without a `structure` Q is I.

    `name` is what results call it, and `group` the factor by which `groups=` chooses it. The
    data's columns `indices` say which level a row has. `parts` has each column's part. Σ has an sd
    for each column and a correlation for each pair.
    """

    name: str
    group: str
    groups: list[str]
    indices: list[str]
    parts: list[str]
    columns: list[str]
    structure: Structure | None
    # The prior of the sds, and what it means if one is 0.
    sd: Parameter

    @property
    def described(self) -> dict[str, Any]:
        return {one.name: getattr(self, one.name) for one in fields(Effects)}

    @property
    def width(self) -> int:
        return len(self.columns)

    @property
    def count(self) -> int:
        return len(self.groups) if self.structure is None else self.structure.sites.shape[1]

    @property
    def geography(self) -> Geography | None:
        return None if self.structure is None else self.structure.term.geography

    @property
    def levels(self) -> list[str]:
        return self.groups if self.structure is None else self.structure.labels

    @property
    def level_sds(self) -> Array:
        """What a level's effect is multiplied by, beside the columns."""
        structure = self.structure
        return np.ones(self.count) if structure is None else structure.term.sds(structure.sites)

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return [(row, column) for row in range(self.width) for column in range(row)]

    def named(self, what: str, columns: Sequence[int], texts: Sequence[str] | None = None) -> str:
        """The name of an sd or a correlation. `texts` stand in for the columns' own names."""
        texts = texts or [self.columns[j] for j in columns]
        parts = [self.parts[j] for j in columns]
        if len({*parts}) > 1:
            inside = ",".join(prefix(part) + text for part, text in zip(parts, texts, strict=True))
            return f"{what}({inside}|{self.name})"
        if self.sd.name:
            return f"{prefix(parts[0])}{self.sd.name}"
        return f"{prefix(parts[0])}{what}({','.join(texts)}|{self.name})"

    @cached_property
    def parameters(self) -> list[Parameter]:
        """The sds, the correlations, and then those of Q."""
        sd = self.sd
        found = [
            Parameter(self.named("sd", [j]), sd.scale, sd.start, sd.prior, sd.limits)
            for j in range(self.width)
        ]
        for row, column in self.pairs:
            name = self.named("cor", [column, row])
            found.append(Parameter(name, Correlation(), 0.0, Law("lkj", shape=2.0)))
        return found + ([] if self.structure is None else self.structure.term.parameters())


@dataclass(frozen=True, eq=False)
class EffectDesign(Effects):
    """On some rows. `codes` are levels and `group_codes` groups, both -1 where the fit had none.

    With a structure, `sites` has each row's coordinates, and they are NaN where not given.
    """

    matrix: Array
    makeups: list[Makeup]
    codes: Array
    group_codes: Array
    sites: Array
    tie: str | None = None

    def take(self, chosen: Array) -> "EffectDesign":
        names = ("matrix", "codes", "group_codes", "sites")
        return replace(self, **{name: getattr(self, name).take(chosen, -1) for name in names})


@dataclass(frozen=True, eq=False)
class Curve:
    """Coefficients of which the first are `unpenalised`, and the others independent normals.

    Their precisions are Σᵢ penalties[i] / sdᵢ², with an sd for each of `margins`. `variables` are
    the columns that the curve runs along, `by` those that it is multiplied by, and `level` the
    category of `by` to which it belongs. `larger` is the same term with a larger basis, if any.
    """

    name: str
    part: str
    unpenalised: int
    penalties: Array
    margins: list[str]
    written: str
    variables: list[Node]
    by: Node | None
    level: int | None
    larger: str | None

    @property
    def described(self) -> dict[str, Any]:
        return {one.name: getattr(self, one.name) for one in fields(Curve)}

    @property
    def width(self) -> int:
        return self.unpenalised + self.penalties.shape[1]

    @property
    def columns(self) -> list[str]:
        return [f"{self.name}[{j + 1}]" for j in range(self.width)]

    @property
    def parameters(self) -> list[Parameter]:
        names = [f", {margin}" * (len(self.margins) > 1) for margin in self.margins]
        return [
            Parameter(
                f"{prefix(self.part)}sd({self.name}{one})", Sd(), _FIRST_SMOOTHING, _SMOOTHING_SD
            )
            for one in names
        ]

    @property
    def edf_name(self) -> str:
        return f"{prefix(self.part)}edf({self.name})"


@dataclass(frozen=True, eq=False)
class CurveDesign(Curve):
    """On some rows, of which those `outside` lie beyond the data of the fit."""

    matrix: Array
    outside: Array

    def take(self, chosen: Array) -> "CurveDesign":
        return replace(self, matrix=self.matrix.take(chosen, axis=1), outside=self.outside[chosen])

    def without(self, columns: Array) -> "CurveDesign":
        """Less some of the unpenalised columns."""
        if not len(columns):
            return self
        matrix = np.delete(self.matrix, columns, axis=0)
        return replace(self, matrix=matrix, unpenalised=self.unpenalised - len(columns))


class LatentTerm(ABC):
    """One term of one part, as written. `state` is what it learns from the fit's rows, as JSON.

    `functions` are the names by which a formula calls it.
    """

    functions: ClassVar[tuple[str, ...]]

    def __init__(self, part: str, written: Node | GroupTerm, state: State) -> None:
        self.part = part
        self.written = written
        self.state = state

    @property
    def is_provisional(self) -> bool:
        """Whether it is an approximation that has yet to be compared with a fit."""
        return False

    @property
    def covariates(self) -> list[tuple[Node, ...]]:
        """The products of factors that it multiplies. Every prediction needs their columns."""
        return []

    @property
    def indices(self) -> list[Node]:
        """The columns that say which effect a row has. Only a known effect needs them."""
        return []

    def unseen(self, context: Context) -> dict[str, Array]:
        """By grouping factor, the rows in a group of which the fit says nothing."""
        return {}

    @abstractmethod
    def design(self, context: Context) -> Sequence[EffectDesign | CurveDesign]:
        """On the context's rows. It fills `state` if the evaluator is learning."""
