"""Refusals of data and designs that no family could fit. Each names the cause and a remedy."""

from collections.abc import Iterable
from typing import Literal

import numpy as np

from zibayes.data.censoring import censoring_remedy, marked_ends, side_of
from zibayes.data.collinearity import dependences
from zibayes.data.formulas.categories import Categories, level_number
from zibayes.data.formulas.table import Table
from zibayes.data.formulas.terms import INTERCEPT, Formula
from zibayes.data.limits import MAX_COUNT
from zibayes.support.errors import InputError, listing

# Shares reach 1 only if they are "closed".
Support = Literal["counts", "amounts", "shares", "closed shares"]


def check_sides(part: str, text: str, formula: Formula) -> None:
    """Refuse a formula that has the wrong shape for its part."""
    if part == "count" and formula.response is None:
        raise InputError(
            f"The formula {text!r} has no response. Name the column of counts before a ~, "
            "as in 'visits ~ age'."
        )
    if part != "count" and formula.response is not None:
        raise InputError(
            f"The {part} formula takes no response. Write {part}='~ {formula.predictors.source}'."
        )


def check_response_apart(response: str, uses: dict[str, Iterable[str | None]]) -> None:
    """Refuse a response that is also used to explain itself."""
    for role, columns in uses.items():
        if response in columns:
            raise InputError(
                f"Column {response!r} is the response, so it cannot also be {role}. "
                "Remove it there."
            )


def _refuse(table: Table, name: str, faulty: np.ndarray, demand: str, remedy: str) -> None:
    if faulty.any():
        fault = table.first_fault(faulty, table.columns[name])
        raise InputError(f"Column {name!r} must hold {demand}, but {fault}. {remedy}")


def check_finite(table: Table, but: str | None = None) -> None:
    for name, values in table.columns.items():
        if name != but and isinstance(values, np.ndarray) and values.dtype.kind == "f":
            remedy = "Correct it, or leave the cell empty to drop the row."
            _refuse(table, name, np.isinf(values), "finite numbers", remedy)


def _numbers(table: Table, name: str, role: str) -> np.ndarray:
    """A column as a fresh array of floats, NaN where it is missing."""
    values = table.columns[name]
    if not isinstance(values, Categories):
        return values.astype(np.float64)
    table.refuse_stray_words(name)
    # The last entry serves the code -1.
    numbers = np.array([*map(level_number, values.levels), None], dtype=np.float64)[values.codes]
    faulty = ~np.isfinite(numbers) & (values.codes >= 0)
    faulty &= ~np.isposinf(numbers) | (role != "upper ends")
    remedy = f"Correct it, or name another column as the {role}."
    if faulty.any() and role == "response":
        remedy = censoring_remedy(name, values.levels[values.codes[faulty.argmax()]]) or remedy
    _refuse(table, name, faulty, "numbers", remedy)
    return numbers


def _whole_numbers(table: Table, name: str, role: str, least: int, remedy: str) -> np.ndarray:
    return _checked_whole(table, name, _numbers(table, name, role), least, remedy)


def _checked_whole(
    table: Table, name: str, values: np.ndarray, least: int, remedy: str
) -> np.ndarray:
    demand = f"whole numbers from {least} up"
    small = "Correct it, or leave the cell empty if it stands for a missing value."
    _refuse(table, name, values < least, demand, small)
    _refuse(table, name, np.floor(values) < values, demand, remedy)
    large = "Check that it is the right column, and that the value is no code for a missing one."
    _refuse(table, name, values > MAX_COUNT, f"numbers up to {MAX_COUNT:,}", large)
    return values


def _in_range(
    table: Table, name: str, values: np.ndarray, support: Support, has_trials: bool
) -> np.ndarray:
    if support == "counts":
        remedy = (
            "If it is a rate, model the count and pass exposure=. For amounts, use the family "
            "'tweedie', 'hurdle-gamma' or 'hurdle-lognormal', and for shares 'ordbeta' or "
            "'hurdle-beta'."
        )
        if has_trials:
            remedy = (
                "If it is a proportion, model the number of successes, or use the family "
                "'ordbeta' or 'hurdle-beta' without trials."
            )
        return _checked_whole(table, name, values, 0, remedy)
    remedy = "No family takes a negative value: correct it, or leave the cell empty."
    _refuse(table, name, values < 0, "numbers from 0 up", remedy)
    if support != "amounts":
        remedy = (
            "Divide percentages by 100. For amounts, use the family 'tweedie' or 'hurdle-gamma'."
        )
        demand = "shares below 1" if support == "shares" else "shares up to 1"
        _refuse(table, name, values > 1, demand, remedy)
    if support == "shares":
        remedy = "For shares that reach 1, use the family 'ordbeta', or 'zibb' with trials."
        _refuse(table, name, values == 1, "shares below 1", remedy)
    return values


def checked_response(table: Table, name: str, support: Support, has_trials: bool) -> np.ndarray:
    return _in_range(table, name, _numbers(table, name, "response"), support, has_trials)


def _marked(table: Table, name: str, whole: bool) -> np.ndarray:
    values = table.columns[name]
    if not isinstance(values, Categories):
        return np.array([values, values], dtype=np.float64)
    found = [marked_ends(level, whole) or (np.nan, np.nan) for level in values.levels]
    ends = np.array([*found, (np.nan, np.nan)])[values.codes].T
    if (faulty := np.isnan(ends[0]) & (values.codes >= 0)).any():
        remedy = censoring_remedy(name, values.levels[values.codes[faulty.argmax()]])
        demand = "numbers, or ranges such as 10+, <5 and 3-5"
        _refuse(table, name, faulty, demand, remedy or "Correct it, or leave the cell empty.")
    return ends


def _sides(table: Table, name: str) -> np.ndarray:
    values = table.columns[name]
    if isinstance(values, Categories):
        sides = np.array([*map(side_of, values.levels), 0], dtype=np.float64)[values.codes]
    else:
        sides = np.where(np.isnan(values.astype(np.float64)), 0, np.nan)
    remedy = (
        "'right' means at least the value recorded, and 'left' at most. Programs differ on what 0 "
        "and 1 mean, so write the words."
    )
    _refuse(table, name, np.isnan(sides), "'right', 'left', 'none' or nothing", remedy)
    return sides


def checked_ends(
    table: Table,
    name: str,
    censored: str | None,
    upper_ends: str | None,
    support: Support,
    has_trials: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most that each response can be. `censored` may be its own column."""
    if censored == name:
        lower, upper = _marked(table, name, support == "counts")
        _in_range(table, name, lower, support, has_trials)
    else:
        lower = upper = checked_response(table, name, support, has_trials)
    if censored in table.columns and censored != name:
        sides = _sides(table, censored) + 0 * lower
        return np.where(sides < 0, 0, lower), np.where(sides > 0, np.inf, upper)
    if upper_ends in table.columns:
        given = _numbers(table, upper_ends, "upper ends")
        remedy = f"{name!r} holds the lower ends. For an exact value, leave the upper one empty."
        _refuse(table, upper_ends, given < lower, "upper ends", remedy)
        upper, name = np.where(np.isnan(given + lower), lower, given), upper_ends
    closed: Support = "closed shares" if support == "shares" else support
    _in_range(table, name, np.where(upper < np.inf, upper, 0), closed, has_trials)
    return lower, upper


def check_lower_ends(table: Table, response: str, upper: str) -> None:
    """To drop such rows as incomplete would drop the small values alone."""
    faulty = table.missing([response]) & ~table.missing([upper])
    remedy = f"For 'at most' that value, write 0 in {response!r}. To drop the row, empty both."
    _refuse(table, upper, faulty, f"nothing where {response!r} is empty", remedy)


def checked_failures(table: Table, name: str) -> np.ndarray:
    return _whole_numbers(table, name, "failures", 0, "cbind() takes successes, then failures.")


def checked_trials(table: Table, name: str, response: str, y: np.ndarray) -> np.ndarray:
    remedy = "Trials are the number of attempts; for time or area, pass exposure=."
    trials = _whole_numbers(table, name, "trials", 0, remedy)
    excess = y > trials
    if excess.any():
        raise InputError(
            f"Column {response!r} cannot exceed the trials in {name!r}, but "
            f"{table.first_fault(excess, y)}, with {trials[np.argmax(excess)]:.0f} trials. "
            "Trials must count successes and failures together."
        )
    return trials


def checked_weights(table: Table, name: str) -> np.ndarray:
    remedy = (
        "Weights are frequencies: how many times each row occurred. For the weights of a survey, "
        "pass sampling_weights=."
    )
    return _whole_numbers(table, name, "weights", 0, remedy)


def checked_sampling_weights(table: Table, name: str) -> np.ndarray:
    weights = _numbers(table, name, "sampling weights")
    remedy = "They are the inverse chances of being sampled, and 0 for a row outside the sample."
    _refuse(table, name, weights < 0, "sampling weights from 0 up", remedy)
    return weights


def checked_coordinates(table: Table, name: str) -> np.ndarray:
    return _numbers(table, name, "coordinate")


def checked_exposure(table: Table, name: str) -> np.ndarray:
    exposure = _numbers(table, name, "exposure")
    remedy = "Pass the exposure itself, not its logarithm, and drop rows that had none."
    _refuse(table, name, exposure <= 0, "exposures above 0", remedy)
    return exposure


def check_rows_left(whole: Table, left: int, dropped: dict[str, int]) -> None:
    if left:
        return
    if not dropped:
        raise InputError("The data have no rows. Check the file, or the filter that made them.")
    causes = [
        f"{name!r} is missing in {count:,}"
        for name in whole.columns
        if (count := np.count_nonzero(whole.missing([name])))
    ]
    if "zero weight" in dropped:
        causes.append(f"the weight is 0 in {dropped['zero weight']:,}")
    if "zero trials" in dropped:
        causes.append(f"the trials are 0 in {dropped['zero trials']:,}")
    raise InputError(
        f"No rows are left of {len(whole):,}: {listing(causes)}. "
        "Fill in those columns, or leave them out of the model."
    )


def check_some_positive(name: str, y: np.ndarray) -> None:
    if not y.any():
        raise InputError(
            f"Column {name!r} is 0 in all {len(y):,} rows used, so there is nothing to model. "
            "Check that it is the column of counts."
        )


def check_enough_rows(weights: np.ndarray, coefficients: int) -> None:
    rows = int(weights.sum())
    if rows <= coefficients:
        raise InputError(
            f"Too few rows: the model has {coefficients:,} coefficients and needs at least "
            f"{coefficients + 1:,} rows, but there are {rows:,}. Use fewer terms or more data."
        )


def check_group_count(group: str, labels: list[str]) -> None:
    if len(labels) < 2:
        raise InputError(
            f"A random effect needs at least 2 groups, but {group!r} has only {labels[0]!r} in "
            "the rows used. Remove the term."
        )


def check_effects_distinct(part: str, effects: Iterable[tuple[str, list[str]]]) -> None:
    """Refuse a column that varies by the same group in two blocks."""
    seen = set()
    for group, columns in effects:
        for column in columns:
            key = (group, frozenset(column.split(":")))
            if key in seen:
                remedy = "Give it once."
                if column == INTERCEPT:
                    remedy += " (x|g) has an intercept too; (0 + x|g) has none."
                raise InputError(
                    f"The {part} part has the random effect of {column!r} by {group!r} twice. "
                    + remedy
                )
            seen.add(key)


def check_independent(place: str, columns: list[str], matrix: np.ndarray) -> None:
    sets = [np.flatnonzero(combination).tolist() for combination in dependences(matrix)]
    refuse_collinear(place, columns, matrix, sets)


def refuse_collinear(
    place: str, columns: list[str], matrix: np.ndarray, sets: list[list[int]]
) -> None:
    """Refuse these sets of constant and collinear columns, naming all that are involved."""
    intercept = columns[:1] == [INTERCEPT]
    if not sets:
        return
    constant, faults = [], []
    for positions in sets:
        last = positions[-1]
        if len(positions) == 1 or (intercept and positions == [0, last]):
            constant.append(f"{columns[last]!r} is constant (always {matrix[last, 0] + 0:g})")
        else:
            names = listing((repr(columns[position]) for position in positions), 60)
            faults.append(f"columns {names} are collinear")
    faults = constant + faults
    more = f"; and {len(faults) - 12:,} more" if len(faults) > 12 else ""
    remedy = "Their effects cannot be told apart: remove one term of each such set."
    if len(constant) == len(faults):
        remedy = "A constant has no effect to estimate: remove the term."
    raise InputError(f"In {place}, {'; '.join(faults[:12])}{more}. {remedy}")
