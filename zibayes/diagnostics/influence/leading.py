"""Which units lead a table of influence, why they do, and what they move."""

import numpy as np
import pandas as pd

from zibayes.diagnostics.criteria.centre import centre_of
from zibayes.diagnostics.influence.measures import standard_changes
from zibayes.diagnostics.influence.surprise import surprise
from zibayes.likelihood.integration.cavity import row_laws
from zibayes.likelihood.layout import RANDOM, Array
from zibayes.prediction.new_rows import case_rows
from zibayes.prediction.quantities import Quantity
from zibayes.prediction.targets import Choice, Target
from zibayes.state import State
from zibayes.support.errors import listing
from zibayes.support.text import plain_label

# A p-value below which the response is the reason.
_SURPRISING = 0.05
# This many times the usual distance of others, whatever the response, comes from the covariates.
_EXTREME = 2.5


def main_measure(table: pd.DataFrame) -> str:
    return "kl" if "kl" in table else "cook"


def standing_out(table: pd.DataFrame) -> Array:
    return (table["influential"] & table.get("unusual", False)).to_numpy(dtype=bool)


def ranking(table: pd.DataFrame) -> Array:
    """Positions: those both influential and unusual, then the other influential, each by size."""
    size = table[main_measure(table)].to_numpy()
    return np.lexsort((-size, ~table["influential"].to_numpy(), ~standing_out(table)))


def nouns(by: str | None) -> tuple[str, str]:
    return ("case", "cases") if by is None else (f"level of {by}", f"levels of {by}")


def verdict(table: pd.DataFrame, by: str | None) -> str:
    """In a sentence or two."""
    ordered, (noun, plural) = table.iloc[ranking(table)], nouns(by)
    both, moving = standing_out(ordered), int(ordered["influential"].sum())

    def some(count: int) -> str:
        return f"{count:,} of {len(table):,} {plural} {'is' if count == 1 else 'are'}"

    if ordered["p_value"].isna().all():
        return f"{some(moving)} influential. Whether that is unusual could not be judged."
    if both.any():
        return (
            f"{some(both.sum())} both influential and unusual: {listing(ordered.index[both], 8)}."
        )
    text = f"Nothing stands out: no {noun} is influential."
    if moving:
        like = "case with such covariates" if by is None else "group of that size"
        text = (
            f"Nothing stands out. {some(moving)} influential, but only as much as any {like} can "
            "be by chance."
        )
    if len(odd := ordered.index[ordered["unusual"]]):
        text += f" Unusual, but with little effect on the fit: {listing(odd, 8)}."
    return text


def _amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.2g}"


def _case_reasons(fit: State, positions: Array) -> list[str]:
    problem, theta, found = fit.spec.problem, centre_of(fit).theta, surprise(fit, None)
    places = problem.row_of_case[positions]
    rows = problem.rows.take(places)
    laws = (
        row_laws(problem.joint, theta)[:, places]
        if problem.layout.blocks
        else np.vstack([rows.predictors(theta), 0 * rows.y])
    )
    predictors, root = np.split(laws, [problem.family.width])
    root = root if len(root) > 1 else np.array([root[0], 0 * root[0]])
    means = Quantity(problem.family)(rows.trials, predictors, root)
    extreme = found.usual[places] > _EXTREME * np.nanmean(found.usual[problem.row_of_case])
    noun, reasons = "count" if problem.family.base.whole else "amount", []
    for y, mean, p_value, far in zip(rows.y, means, found.p_value[places], extreme, strict=True):
        what = (
            f"a surprising {noun} of {problem.family.intervals.text(y)}"
            if y
            else "an unlikely zero"
        )
        parts = [f"{what}, where about {_amount(mean)} is expected"] * bool(p_value < _SURPRISING)
        reasons.append(
            ", and ".join(parts + ["extreme covariates"] * bool(far))
            or "nothing out of the ordinary"
        )
    return reasons


def _expected_totals(fit: State, codes: Array, chosen: Array) -> Array:
    """Of these cases: the mean, its sd and the chance of a zero, with their own effects unknown."""
    spec, centre = fit.spec, centre_of(fit)
    groups: dict[str, Choice] = {}
    for name in spec.problem.layout.groups:
        levels = spec.levels(name)[0]
        inside = len(np.unique(levels * (codes.max() + 1) + codes)) == levels.max() + 1
        groups[name] = "average" if inside else "known"
    target, objective = Target.of(case_rows(spec, chosen), groups), centre.objective
    effects = objective.effect_means(centre.theta)
    arguments = (
        target.rows.trials,
        target.rows.predictors(centre.theta, effects),
        target.averaged_root(centre.theta),
    )
    kinds = (
        Quantity(spec.family),
        Quantity(spec.family, "sd"),
        Quantity(spec.family, "probability", 0),
    )
    return np.array([quantity(*arguments) for quantity in kinds])


def _group_reasons(fit: State, by: str, positions: Array) -> list[str]:
    problem, codes, found = fit.spec.problem, fit.spec.levels(by)[0], surprise(fit, by)
    chosen = np.flatnonzero(np.isin(codes, positions))
    (mean, sd, zero), y = _expected_totals(fit, codes, chosen), problem.design.y[chosen]
    sizes, reasons = np.bincount(codes, problem.design.weights), []
    for place in positions:
        weights = problem.design.weights[chosen] * (codes[chosen] == place)
        total, due, zeros, due_zeros = (weights @ one for one in (y, mean, y == 0, zero))
        by_total = abs(total - due) / np.sqrt(weights @ sd**2)
        by_zeros = abs(zeros - due_zeros) / np.sqrt(weights @ (zero * (1 - zero)) + 1e-9)
        parts = []
        if found.p_value[place] < _SURPRISING:
            parts.append(
                "its pattern along the covariates, or its spread"
                if max(by_total, by_zeros) < 2
                else f"{zeros:,.0f} zeros, where about {_amount(due_zeros)} are expected"
                if by_zeros > by_total
                else f"a total of {total:,.6g}, where about {_amount(due)} is expected"
            )
        if sizes[place] > 2 * sizes.mean():
            parts.append(f"its size of {sizes[place]:,.0f} cases")
        elif found.usual[place] > _EXTREME * np.nanmean(found.usual):
            parts.append("extreme covariates")
        reasons.append(", and ".join(parts) or "nothing out of the ordinary for its size")
    return reasons


def _move(fit: State, label: tuple[str, str], change: float) -> str:
    name = plain_label(label[1], fit.spec.designer.columns.values())
    name += f" in the {label[0]} part" * (label[0] != RANDOM)
    if not np.isfinite(change):
        return f"{name} has no finite estimate"
    return f"{name} {'rises' if change > 0 else 'falls'} by {abs(change):.2g} se"


def explained(
    fit: State, table: pd.DataFrame, by: str | None, exact: bool | None, positions: Array
) -> list[str]:
    """A sentence for each of these positions in a table of influence."""
    if not len(positions):
        return []
    reasons = _case_reasons(fit, positions) if by is None else _group_reasons(fit, by, positions)
    changes, labels = standard_changes(fit, by, exact, fit.spec.units(by).of_label[positions])
    most = np.nan_to_num(np.abs(changes)).argmax(axis=0)
    return [
        f"{'Case' if by is None else by} {table.index[place]}: {reason}. Without it, "
        f"{_move(fit, labels[j], own[j])}."
        for place, reason, own, j in zip(positions, reasons, changes.T, most, strict=True)
    ]


def leading(table: pd.DataFrame, most: int = 5) -> Array:
    """Those that stand out; or else a few of the influential."""
    count = min(standing_out(table).sum(), most) or min(table["influential"].sum(), 3)
    return ranking(table)[:count]
