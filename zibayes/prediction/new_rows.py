"""The user's new data, or changed copies of the fitted data, as rows for the model."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import NamedTuple, get_args

import numpy as np
import pandas as pd

from zibayes.data.formulas.categories import as_categories
from zibayes.data.formulas.table import Table
from zibayes.data.frames import as_frame, same_name
from zibayes.data.spelled import settled
from zibayes.design.parts import Design
from zibayes.likelihood.layout import Array
from zibayes.likelihood.rows import Rows
from zibayes.prediction.extension import with_new_sites
from zibayes.prediction.targets import Choice, Groups, choices_by_factor
from zibayes.prediction.unseen import Strangers, Unseen, outer_groups
from zibayes.state.specification import Specification
from zibayes.support.errors import InputError, listing, require_choice
from zibayes.terms.structured import ALONE, distinct_sites, supported

_BLOCK_CELLS = 4_000_000


def block_length(spec: Specification) -> int:
    """How many rows may have their design in memory at once."""
    layout = spec.problem.layout
    sites = (one.structure.term.most_new_sites for one in layout.dependence.dependents)
    return min([max(_BLOCK_CELLS // (layout.size + 10), 1), *sites])


def group_choices(spec: Specification, groups: Groups) -> dict[str, Choice]:
    """A factor that a mapping does not name follows those it lies in: a new site has new plots."""
    chosen = choices_by_factor(spec.problem.layout, groups)
    if not isinstance(groups, Mapping):
        return chosen
    for inner, outers in outer_groups(spec).items():
        above = {groups[name] for name in outers if name in groups}
        if inner not in groups:
            order: tuple[Choice, ...] = ("new", "average", "typical")
            chosen[inner] = next((one for one in order if one in above), "known")
    return chosen


def _with_exposure(spec: Specification, frame: pd.DataFrame, exposure: object) -> pd.DataFrame:
    name = spec.designer.exposure
    if name is None:
        raise InputError(
            "The model has no exposure column, so there is no exposure to choose. Fit it with "
            "exposure=, or change the offset's column in the data."
        )
    if not isinstance(exposure, Real) or not 0 < float(exposure) < np.inf:
        raise InputError(f"exposure must be one number above 0, but it is {exposure!r}.")
    others = [column for column in frame.columns if same_name(name, column)]
    return frame.drop(columns=others).assign(**{name: float(exposure)})


def estimable(design: Design, parts: tuple[str, ...]) -> np.ndarray:
    """Which rows need, in these parts, no coefficient that the data could not estimate."""
    return ~np.any([design.parts[part].gaps.any(axis=0) for part in parts], axis=0)


def is_outside(design: Design, parts: tuple[str, ...]) -> np.ndarray:
    """Which rows lie beyond the data of a curve in these parts."""
    curves = [one.outside for one in design.curves if one.part in parts]
    return np.any([np.zeros(len(design.rows), dtype=bool), *curves], axis=0)


def outside_note(where: str) -> str:
    return (
        f"A smooth is taken beyond the range of its data for {where}. It goes on straight there, "
        "and its interval does not allow for any further bend."
    )


def why_not_estimable(spec: Specification, parts: tuple[str, ...]) -> str:
    lost = (spec.problem.design.parts[part].aliasing for part in parts)
    return " ".join(dict.fromkeys(f"{one.cause}." for one in lost if one))


def _frame_for(
    spec: Specification, data: object, exposure: float | None, scored: bool
) -> pd.DataFrame:
    frame, designer = spec.frame if data is None else as_frame(data), spec.designer
    labels = [*designer.levels, *designer.groups]
    frame = settled(frame, lambda column: not any(same_name(column, name) for name in labels))
    if exposure is not None:
        frame = _with_exposure(spec, frame, exposure)
    if scored:
        return frame
    # A prediction does not depend on the response, whatever that column holds.
    outcomes = {
        designer.weights,
        designer.sampling_weights,
        None if designer.failures else designer.response,
        designer.censored,
        designer.upper,
    }
    needed = {*designer.columns.values(), designer.exposure, designer.trials}
    return frame.drop(columns=[c for c in frame.columns if c in outcomes - needed])


class Block(NamedTuple):
    """The design's `rows` are positions in the whole frame."""

    design: Design
    rows: Rows


@dataclass(frozen=True)
class NewRows:
    """The user's data, or with `own` the fit's. `groups` has a choice for each grouping factor."""

    spec: Specification
    frame: pd.DataFrame
    own: bool
    groups: dict[str, Choice]
    unseen: Unseen

    @classmethod
    def of(
        cls,
        spec: Specification,
        data: object,
        groups: Groups,
        unseen: Unseen = "raise",
        exposure: float | None = None,
        outcomes: bool = False,
    ) -> "NewRows":
        """With `outcomes`, the responses and weights are read too."""
        require_choice("value of unseen", unseen, get_args(Unseen))
        frame = _frame_for(spec, data, exposure, outcomes)
        return cls(spec, frame, data is None, group_choices(spec, groups), unseen)

    @property
    def _known(self) -> list[str]:
        return [name for name, one in self.groups.items() if one == "known"]

    @property
    def _needed(self) -> list[str]:
        """The grouping columns of the known factors. Any other may be absent or empty."""
        known = (one for one in self.spec.problem.layout.blocks if one.group in self._known)
        return [*dict.fromkeys(name for block in known for name in block.indices)]

    @cached_property
    def strangers(self) -> Strangers:
        """The fit's own table may hold such rows, which lack a response: they are left out."""
        found = Strangers.of(self.spec, self.frame, self._known, self._needed)
        return found.left_out() if self.own and self.unseen == "raise" else found.told(self.unseen)

    def blocks(self, needs_trials: bool, length: int | None = None) -> Iterator[Block]:
        """Of the cases that have all that is needed. There is always at least one."""
        designer, layout, strangers = self.spec.designer, self.spec.problem.layout, self.strangers
        length, complete, with_trials = length or block_length(self.spec), 0, 0
        for low in range(0, max(len(self.frame), 1), length):
            piece = self.frame.iloc[low : low + length]
            design = designer.design(piece, unseen="skip", groups=self._needed)
            design = replace(design, rows=design.rows + low)
            usable = ~strangers.skipped[design.rows]
            complete += usable.sum()
            usable &= ~(np.isnan(design.trials) & needs_trials)
            with_trials += usable.sum()
            design = design if usable.all() else design.take(usable)
            design, wider = with_new_sites(design, layout, self._known)
            rows = Rows.build(design, wider)
            for block in layout.blocks:
                if block.group in strangers.groups:
                    rows.slots[block.span, strangers.groups[block.group][design.rows]] = -1
            yield Block(design, rows)
        if complete and not with_trials:
            columns = (
                [designer.trials] if designer.trials else [designer.response, designer.failures]
            )
            raise InputError(
                "This needs the number of trials. "
                f"Add the column {' and '.join(map(repr, columns))}."
            )


def _own_codes(spec: Specification, frame: pd.DataFrame, group: str) -> Array:
    names = [group] if group in spec.frame else group.split(":")
    present = [c for c in frame.columns if any(same_name(name, c) for name in names)]
    if len(present) < len(names):
        return np.arange(len(frame))
    return frame.groupby(present, observed=True, dropna=False).ngroup().to_numpy()


def in_own_groups(spec: Specification, frame: pd.DataFrame, design: Design) -> Rows:
    """Rows grouped as the frame says, whatever the fit saw. Without the columns, each is alone."""
    effects = []
    for one in design.effects:
        codes = _own_codes(spec, frame, one.group)
        labels = [str(code) for code in range(codes.max(initial=0) + 1)]
        if (structure := one.structure) is not None:
            sites = np.nan_to_num(one.sites)
            sites[0] = np.where(sites[0] < 0, ALONE + codes, sites[0])
            alone = np.isnan(one.sites).any(axis=0)
            sites[0, alone] = 2 * ALONE + np.flatnonzero(alone)
            sites, codes = distinct_sites(sites)
            structure = supported(structure.term, sites)
        effects.append(replace(one, groups=labels, structure=structure, codes=codes))
    return Rows.build(replace(design, effects=effects), spec.problem.layout.with_levels(effects))


def case_levels(spec: Specification, column: str) -> np.ndarray:
    """Each case's place among the levels that the model learned for a category."""
    values = Table.read(spec.used, {column: column}).columns[column]
    return as_categories(values).codes_among(spec.designer.levels[column])


def design_with(spec: Specification, values: dict[str, object]) -> Design:
    """The fitted cases, one row each, with other values in some columns."""
    frame = spec.used.assign(**values)  # type: ignore[arg-type]
    if spec.designer.trials in values:
        del frame[spec.designer.response]
    return spec.designer.design(frame)


def rows_with(spec: Specification, column: str, values: object) -> Rows:
    return Rows.build(design_with(spec, {column: values}), spec.problem.layout)


def values_around(
    spec: Specification, column: str, share: float = 1e-5
) -> tuple[np.ndarray, np.ndarray]:
    """A numeric column a little lower and a little higher."""
    values = pd.to_numeric(spec.used[column]).to_numpy(dtype=float)
    step = share * np.minimum(values.std(), np.where(values == 0, np.inf, 1e3 * np.abs(values)))
    # Stay inside the data's range, outside which a spline or a logarithm may be undefined.
    return np.maximum(values - step, values.min()), np.minimum(values + step, values.max())


def require_numeric(spec: Specification, name: str, parts: tuple[str, ...]) -> str:
    """The column that a name means, if it is a numeric covariate of one of these parts."""
    column, variables = spec.column(name), spec.designer.variables
    covariates = [one for part in parts for one in variables.get(part, [])]
    numeric = [one for one in dict.fromkeys(covariates) if one not in spec.designer.levels]
    if column not in numeric:
        raise InputError(
            f"{column!r} is no numeric covariate of the {' or '.join(parts)} part. "
            + (f"Choose from: {listing(numeric)}." if numeric else "There is none.")
        )
    return column


def case_rows(spec: Specification, cases: np.ndarray | slice = slice(None)) -> Rows:
    """A row for each of the fitted cases at these positions."""
    return spec.problem.rows.take(spec.problem.row_of_case[cases])
