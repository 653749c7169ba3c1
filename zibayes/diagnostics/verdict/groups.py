"""Columns that the model leaves out, and within whose levels the residuals are alike."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from zibayes.diagnostics.checks.battery import Battery
from zibayes.diagnostics.checks.statistics import least_of
from zibayes.likelihood.layout import Array
from zibayes.prediction.unseen import lies_in

_FEWEST_LEVELS = 5
# Whole numbers are labels only if their levels are this even in size, as counts seldom are.
_MOST_UNEVEN = 6
_MOST_COLUMNS = 40


class Grouping(NamedTuple):
    column: str
    p_value: float


def _labels(values: pd.Series) -> Array | None:
    is_number = values.dtype.kind in "iuf"
    if values.isna().any() or (is_number and (values % 1 != 0).any()):
        return None
    try:
        codes = pd.factorize(values)[0]
    except TypeError:
        return None
    sizes = np.bincount(codes)
    uneven = is_number and sizes.max() > _MOST_UNEVEN * sizes.min()
    return codes if _FEWEST_LEVELS <= len(sizes) <= len(codes) / 2 and not uneven else None


def _p_value(residuals: Array, codes: Array) -> float:
    """Of the one-way analysis of variance."""
    codes = np.unique(codes, return_inverse=True)[1]
    sizes = np.bincount(codes)
    means = np.bincount(codes, residuals) / sizes
    between, within = len(sizes) - 1, len(codes) - len(sizes)
    spread = np.square(residuals - means[codes]).sum() / max(within, 1)
    ratio = sizes @ np.square(means - residuals.mean()) / max(between, 1) / spread
    return float(fdtrc(between, within, ratio)) if between and within else 1.0


def missed_grouping(battery: Battery) -> Grouping | None:
    """The likeliest, with a p-value that allows for the number of columns."""
    spec = battery.fit.spec
    designer, used = spec.designer, spec.used
    found: list[Grouping] = []
    taken = {*designer.columns.values(), *designer.outcomes.names, designer.exposure}
    taken |= set() if spec.survey is None else {*spec.survey.strata, spec.survey.fpc}
    clusters = None if spec.cluster is None else spec.levels(spec.cluster)[0]
    names = [name for name in used.columns[~used.columns.duplicated(False)] if name not in taken]
    for name in names:
        if len(found) == _MOST_COLUMNS or not isinstance(name, str):
            continue
        codes = _labels(used[name])
        if codes is not None and (clusters is None or not lies_in(codes, clusters)):
            p_value = _p_value(battery.sample.residuals[0], codes[battery.cases])
            found.append(Grouping(name, p_value))
    if not found:
        return None
    best = min(found, key=lambda one: one.p_value)
    return best._replace(p_value=least_of(best.p_value, len(found)))
