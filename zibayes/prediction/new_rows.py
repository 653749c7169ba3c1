"""The user's new data, or changed copies of the fitted data, as rows for the model."""

from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from zibayes.data.design import Design
from zibayes.data.formulas.categories import as_categories
from zibayes.data.formulas.table import Table
from zibayes.data.frames import as_frame, same_name
from zibayes.data.spelled import settled
from zibayes.errors import InputError, listing, warn
from zibayes.likelihood.rows import Rows
from zibayes.prediction.targets import Groups, choices_by_factor
from zibayes.state.specification import Specification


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


def why_not_estimable(spec: Specification, parts: tuple[str, ...]) -> str:
    lost = (spec.problem.design.parts[part].aliasing for part in parts)
    return " ".join(dict.fromkeys(f"{one.cause}." for one in lost if one))


def _frame_for(spec: Specification, data: object, exposure: float | None) -> pd.DataFrame:
    frame, designer = spec.frame if data is None else as_frame(data), spec.designer
    labels = [*designer.levels, *designer.groups]
    frame = settled(frame, lambda column: not any(same_name(column, name) for name in labels))
    if exposure is not None:
        frame = _with_exposure(spec, frame, exposure)
    # A prediction does not depend on the response, whatever that column holds.
    outcomes = {
        designer.weights,
        designer.sampling_weights,
        None if designer.failures else designer.response,
    }
    needed = {*designer.columns.values(), designer.exposure, designer.trials}
    return frame.drop(columns=[c for c in frame.columns if c in outcomes - needed])


def _check_levels(
    frame: pd.DataFrame, design: Design, unseen: dict[str, np.ndarray], strict: bool
) -> None:
    """Refuse a row that knows none of its groups, and say which rows know only some."""
    for group, absent in unseen.items():
        faulty = np.all([*unseen.values()], axis=0) if strict else absent
        if not faulty.any():
            continue
        case = frame.iloc[design.rows[faulty.argmax()]]
        names = [group, *group.split(":")]
        level = listing(
            repr(v) for k, v in case.items() if any(same_name(str(k), g) for g in names)
        )
        fault = f"Case {case.name} is in a group of {group!r} that the fit did not see ({level})."
        if strict:
            raise InputError(f"{fault} For such rows, choose groups='new' or groups='average'.")
        warn(
            [
                f"{fault} Such rows get a new group there. "
                f"To say so, pass groups={{{group!r}: 'new'}}."
            ]
        )


def new_rows(
    spec: Specification,
    data: object,
    groups: Groups,
    needs_trials: bool,
    exposure: float | None = None,
) -> tuple[pd.DataFrame, Design, Rows]:
    """The frame, and the design and rows of those of its cases that have all that is needed."""
    layout, designer, frame = spec.problem.layout, spec.designer, _frame_for(spec, data, exposure)
    known = [name for name, one in choices_by_factor(layout, groups).items() if one == "known"]
    # A grouping column that no known factor needs may be absent or empty.
    spare = [c for c in designer.groups if not any(c in (one, *one.split(":")) for one in known)]
    spare = [c for c in spare if not any(c in names for names in designer.variables.values())]
    stand_ins = {name: spec.used[name].iloc[0] for name in spare} if known else {}
    design = designer.design(
        frame.assign(**stand_ins), unseen="skip" if data is None else "error", groups=bool(known)
    )
    usable = np.ones(len(design.y), dtype=bool)
    if needs_trials:
        usable = ~np.isnan(design.trials)
        if len(usable) and not usable.any():
            columns = (
                [designer.trials] if designer.trials else [designer.response, designer.failures]
            )
            raise InputError(
                "This needs the number of trials. "
                f"Add the column {' and '.join(map(repr, columns))}."
            )
    effects = (effect for part in design.parts.values() for effect in part.effects)
    unseen = {effect.group: effect.codes < 0 for effect in effects if effect.group in known}
    if data is None and unseen:
        usable &= ~np.any([*unseen.values()], axis=0)
    for strict in (True, False) if data is not None else ():
        _check_levels(frame, design, unseen, strict)
    design = design if usable.all() else design.take(usable)
    return frame, design, Rows.build(design, layout)


def in_own_groups(spec: Specification, frame: pd.DataFrame, rows: Rows) -> Rows:
    """Rows grouped as the frame says, whatever the fit saw. Without the columns, each is alone."""
    blocks, slots, start = [], rows.slots.copy(), 0
    for block in rows.layout.blocks:
        names = [block.group] if block.group in spec.frame else block.group.split(":")
        present = [c for c in frame.columns if any(same_name(name, c) for name in names)]
        codes: np.ndarray = np.arange(len(frame))
        if len(present) == len(names):
            codes = frame.groupby(present, observed=True, dropna=False).ngroup().to_numpy()
        levels = [str(code) for code in range(codes.max(initial=0) + 1)]
        blocks.append(replace(block, levels=levels))
        slots[block.span] = start + len(levels) * np.arange(block.width)[:, None] + codes
        start += len(levels) * block.width
    return replace(rows, layout=replace(rows.layout, blocks=blocks), slots=slots)


def same_everywhere(level: object, count: int) -> object:
    """A column of one value. As a category, text that looks like a number stays text."""
    return pd.Categorical([level]).repeat(count) if isinstance(level, str) else level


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
