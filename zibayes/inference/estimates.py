"""The estimates as tables: the summary, their covariance and their ratios."""

import numpy as np
import pandas as pd

from zibayes.data.formulas.terms import INTERCEPT
from zibayes.errors import warn
from zibayes.inference.errors import Errors, error_root
from zibayes.state import Optimum, Posterior, State

_ZERO_RATIOS = {"logit": "odds ratio of a {}", "cloglog": "hazard ratio of a {}"}


def _profiled_summary(fit: Optimum) -> pd.DataFrame:
    reported = fit.spec.reported
    columns = reported.profiled_columns(fit.objective, fit.solution)
    if np.isnan(columns["upper"] - columns["lower"])[reported.profiled_rows(columns)].any():
        message = (
            "The profile likelihood of an sd could not be followed to the end of its interval, "
            "which is left empty. Use the bootstrap or the method 'nuts'."
        )
        fit.warnings.append(message)
        warn([message])
    return reported.table(columns)


def summary(fit: State, errors: Errors | None = None, cluster: str | None = None) -> pd.DataFrame:
    reported = fit.spec.reported
    if isinstance(fit, Posterior):
        return reported.table(fit.columns)
    root = error_root(fit, errors, cluster)
    if root is fit.solution.root:
        return fit.remembered("summary", lambda: _profiled_summary(fit)).copy()
    return reported.table(reported.point_columns(fit.solution, root))


def covariance(fit: Optimum, errors: Errors | None, cluster: str | None) -> pd.DataFrame:
    reported, kept = fit.spec.reported, fit.spec.reported.is_coefficient
    spread = reported.jacobian(fit.solution.theta) @ error_root(fit, errors, cluster)
    spread[reported.limits(fit.solution)[1]] = np.nan
    return pd.DataFrame(spread[kept] @ spread[kept].T, reported.index[kept], reported.index[kept])


def trace(fit: Optimum) -> pd.DataFrame:
    values = fit.solution.trace
    steps = ["em" if i < fit.em_steps else "newton" for i in range(len(values))]
    name = "log_likelihood" if fit.objective.prior is None else "log_posterior"
    return pd.DataFrame({name: values, "step": ["start", *steps[1:]]}).rename_axis("iteration")


def ratios(fit: State) -> pd.DataFrame:
    family, table = fit.spec.family, summary(fit)
    meanings = {"count": family.base.ratio}
    if family.mechanism == "hurdle" and not family.base.has_series:
        meanings["count"] += " before truncation, not a ratio of means"
    if family.link in _ZERO_RATIOS:
        zero = "zero" if family.mechanism == "hurdle" else "structural zero"
        meanings["zero"] = _ZERO_RATIOS[family.link].format(zero)
    kept = [part in meanings and term != INTERCEPT for part, term in table.index]
    with np.errstate(over="ignore"):
        table = table.loc[kept, ["estimate", "lower", "upper"]].apply(np.exp)
    return table.assign(meaning=[meanings[part] for part, _ in table.index])
