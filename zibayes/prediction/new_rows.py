"""The user's new data, or changed copies of the fitted data, as rows for the model."""

from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from zibayes.data.design import Design
from zibayes.data.frames import as_frame, same_name
from zibayes.errors import InputError, listing, require_choice
from zibayes.families import PARTS
from zibayes.likelihood.rows import Rows
from zibayes.prediction.uncertainty import GROUPS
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


def new_rows(
    spec: Specification,
    data: object,
    groups: str,
    needs_trials: bool,
    exposure: float | None = None,
) -> tuple[pd.DataFrame, Design, Rows]:
    """The frame, and the design and rows of those of its cases that have all that is needed."""
    require_choice("value of groups", groups, GROUPS)
    frame = spec.frame if data is None else as_frame(data)
    if exposure is not None:
        frame = _with_exposure(spec, frame, exposure)
    # A prediction does not depend on the response, whatever that column holds.
    outcomes = [name for name in (spec.designer.response, spec.designer.weights) if name]
    needed = {*spec.designer.columns.values(), spec.designer.exposure, spec.designer.trials}
    unused = [c for c in frame.columns if c in outcomes and c not in needed]
    design = spec.designer.design(
        frame.drop(columns=unused),
        unseen="skip" if data is None else "error",
        groups=groups == "known",
    )
    usable = np.ones(len(design.y), dtype=bool)
    if needs_trials:
        usable = ~np.isnan(design.trials)
        if len(usable) and not usable.any():
            raise InputError(
                f"This needs the number of trials. Add the column {spec.designer.trials!r}."
            )
    for effect in (e for part in design.parts.values() for e in part.effects if groups == "known"):
        unseen = effect.codes < 0
        if unseen.any() and data is not None:
            case = frame.iloc[design.rows[unseen.argmax()]]
            level = listing(
                repr(v)
                for k, v in case.items()
                if any(same_name(k, g) for g in spec.designer.groups)
            )
            raise InputError(
                f"Case {case.name} is in a group of {effect.group!r} that the fit did not see "
                f"({level}). For such rows, choose groups='new' or groups='average'."
            )
        usable &= ~unseen
    design = design if usable.all() else design.take(usable)
    return frame, design, Rows.build(design, spec.problem.layout)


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


def rows_with(spec: Specification, column: str, values: object) -> Rows:
    """The fitted cases, one row each, with other values in one column."""
    design = spec.designer.design(spec.used.assign(**{column: values}))  # type: ignore[arg-type]
    return replace(Rows.build(design, spec.problem.layout), weights=spec.problem.design.weights)


def rows_around(spec: Specification, column: str) -> tuple[Rows, Rows, np.ndarray]:
    """The cases with a numeric column a little lower and a little higher, and the gap between."""
    values = spec.used[column].to_numpy(dtype=float)
    step = 1e-5 * np.minimum(values.std(), np.where(values == 0, np.inf, 1e3 * np.abs(values)))
    # Stay inside the data's range, outside which a spline or a logarithm may be undefined.
    low, high = np.maximum(values - step, values.min()), np.minimum(values + step, values.max())
    return rows_with(spec, column, low), rows_with(spec, column, high), high - low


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


def covariate_change(spec: Specification, column: str, parts: tuple[str, ...]) -> Rows:
    """The derivative of each case's row in a covariate, within these parts only."""
    low, high, gap = rows_around(spec, column)
    layout, inside = low.layout, np.isin(PARTS, parts)
    return replace(
        high,
        x=(high.x - low.x) / gap * inside[layout.part_of, None],
        offsets=(high.offsets - low.offsets) / gap * inside[:, None],
        z=(high.z - low.z) / gap * inside[layout.effect_parts, None],
    )


def case_rows(spec: Specification, cases: np.ndarray | slice = slice(None)) -> Rows:
    """A row for each of the fitted cases at these positions."""
    return spec.problem.rows.take(spec.problem.row_of_case[cases])
