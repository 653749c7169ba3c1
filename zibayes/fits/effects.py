"""Tables that say how large the effects are."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from zibayes.data.formulas.terms import INTERCEPT
from zibayes.diagnostics.quantities import Quantity, effect_spread
from zibayes.diagnostics.uncertainty import Uncertainty
from zibayes.errors import InputError
from zibayes.fits.new_rows import rows_around, rows_with
from zibayes.fits.specification import Specification
from zibayes.likelihood.layout import Array
from zibayes.likelihood.rows import Rows

_ZERO_RATIOS = {"logit": "odds ratio of a {}", "cloglog": "hazard ratio of a {}"}


def ratios(spec: Specification, summary: pd.DataFrame) -> pd.DataFrame:
    family = spec.family
    meanings = {"count": family.base.ratio}
    if family.mechanism == "hurdle" and not family.base.has_series:
        meanings["count"] += " before truncation, not a ratio of means"
    if family.link in _ZERO_RATIOS:
        zero = "zero" if family.mechanism == "hurdle" else "structural zero"
        meanings["zero"] = _ZERO_RATIOS[family.link].format(zero)
    kept = [part in meanings and term != INTERCEPT for part, term in summary.index]
    with np.errstate(over="ignore"):
        table = np.exp(summary.loc[kept, ["estimate", "lower", "upper"]])
    return table.assign(meaning=[meanings[part] for part, _ in table.index])


def _contrasts(spec: Specification) -> Iterator[tuple[str, str, Rows, Rows, Array | float]]:
    designer = spec.designer
    for column in dict.fromkeys(name for names in designer.variables.values() for name in names):
        values = spec.used[column]
        if column not in designer.levels and values.nunique() > 2:
            yield column, "slope", *rows_around(spec, column)
            continue
        first, *others = designer.levels.get(column) or sorted(values.unique().tolist())
        rows = [
            rows_with(
                spec,
                column,
                pd.Categorical([level] * len(values)) if isinstance(level, str) else level,
            )
            for level in (first, *others)
        ]
        for level, changed in zip(others, rows[1:], strict=True):
            yield column, f"{level} - {first}", rows[0], changed, 1.0


def marginal_effects(spec: Specification, uncertainty: Uncertainty) -> pd.DataFrame:
    contrasts, mean = list(_contrasts(spec)), Quantity(spec.family)
    weights = spec.problem.design.weights / spec.problem.count

    def means(rows: Rows, theta: Array) -> Array:
        spread = effect_spread(rows, theta) if rows.layout.blocks else None
        return mean(rows.trials, rows.predictors(theta), spread)

    def averages(theta: Array) -> Array:
        return np.array(
            [
                (means(high, theta) - means(low, theta)) / gap @ weights
                for *_, low, high, gap in contrasts
            ]
        )

    labels = [[one[i] for one in contrasts] for i in range(2)]
    index = pd.MultiIndex.from_arrays(labels, names=["variable", "contrast"])
    return pd.DataFrame(uncertainty.of_function(averages), index=index)


def group_effects(spec: Specification, uncertainty: Uncertainty) -> pd.DataFrame:
    layout = spec.problem.layout
    if not layout.blocks:
        raise InputError("The model has no random effects. Add a term such as (1|site).")
    labels = [
        (block.part, block.group, column, level)
        for block in layout.blocks
        for column in block.columns
        for level in block.levels
    ]
    scales = np.repeat(layout.scales[layout.sd_places], np.diff(layout.effect_starts))
    index = pd.MultiIndex.from_tuples(labels, names=["part", "group", "term", "level"])
    return pd.DataFrame({k: v / scales for k, v in uncertainty.of_effects().items()}, index=index)


def describe(spec: Specification) -> pd.DataFrame:
    designer, used, weights = spec.designer, spec.used, spec.problem.design.weights
    names = [designer.response, designer.trials, designer.exposure, *designer.columns.values()]
    records = {}
    for name in dict.fromkeys(one for one in names if one is not None):
        values = used[name]
        records[name] = {"distinct": values.nunique()}
        if values.dtype.kind in "biuf" and name not in designer.groups:
            numbers = values.to_numpy(dtype=float)
            mean = np.average(numbers, weights=weights)
            sd = np.sqrt(weights @ (numbers - mean) ** 2 / (weights.sum() - 1))
            records[name] |= {"mean": mean, "sd": sd, "min": numbers.min(), "max": numbers.max()}
    table = pd.DataFrame.from_dict(records, orient="index").rename_axis("variable")
    return table[["mean", "sd", "min", "max", "distinct"]] if "mean" in table else table


def impact(
    original: pd.DataFrame, refits: dict[str, pd.DataFrame], coefficient: Array
) -> pd.DataFrame:
    """Summaries of refits beside the original's, with the conclusions that changed."""

    def clear(table: pd.DataFrame) -> pd.Series:
        return (table["lower"] > 0) | (table["upper"] < 0)

    tables = {}
    for name, new in refits.items():
        table = new[
            [c for c in ("estimate", "std_error", "lower", "upper", "p_value") if c in new]
        ].copy()
        old = original["estimate"]
        table.insert(1, "relative_change", 100 * (new["estimate"] - old) / old.abs())
        significance = coefficient & (clear(new) != clear(original))
        sign = coefficient & (new["estimate"] * old < 0)
        table["changed"] = np.select(
            [
                new["std_error"].isna() != original["std_error"].isna(),
                sign & significance,
                significance,
                sign,
            ],
            ["boundary", "sign and significance", "significance", "sign"],
            "",
        )
        tables[name] = table
    return pd.concat(tables, names=["without"])
