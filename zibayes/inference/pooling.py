"""The summary and the tests of fits to several imputations of one table."""

import json
from collections.abc import Sequence

import numpy as np
import pandas as pd

from zibayes.bayes.chains import hpd
from zibayes.inference.errors import error_root
from zibayes.inference.hypotheses import Constraints
from zibayes.inference.reference import reference_of, t_p_value, t_quantile
from zibayes.inference.rubin import Imputed
from zibayes.likelihood.layout import Array
from zibayes.state import Optimum, Posterior, State
from zibayes.support.errors import InputError, listing, warn

_SHARED = ("method", "family", "formulas", "links", "rows", "cluster", "sampling_weights")


def check_alike(fits: Sequence[State]) -> None:
    if len(fits) < 2:
        raise InputError("Pooling needs fits to two or more imputations. Pass a list of them.")
    first = fits[0]
    for number, fit in enumerate(fits, 1):
        if isinstance(fit, Optimum) and not fit.converged:
            raise InputError(f"Fit {number} did not converge. See its warnings.")
        if differing := [name for name in _SHARED if fit.run[name] != first.run[name]]:
            raise InputError(
                f"Fits 1 and {number} differ in their {listing(differing)}. Fit one model to "
                "every imputation."
            )
        if fit.spec.reported.labels != first.spec.reported.labels:
            odd = {*fit.spec.reported.labels} ^ {*first.spec.reported.labels}
            raise InputError(
                f"Fits 1 and {number} have different coefficients ({listing(map(':'.join, odd))}). "
                "Give each category the same levels in every imputation, and merge rare ones."
            )


def unequal_terms(fits: Sequence[State]) -> list[str]:
    """Those that learned knots or scales from imputed values, and so mean another thing in each."""
    learned = [fit.spec.designer.factor_states for fit in fits]
    return [
        name
        for name in learned[0]
        if len({json.dumps(one.get(name), sort_keys=True) for one in learned}) > 1
    ]


def complete_df(fit: State) -> float:
    """Had nothing been missing: the survey's, or the rows less the coefficients."""
    spec = fit.spec
    if spec.survey is not None:
        return spec.design_df
    return max(spec.problem.count - spec.problem.layout.bounds[2], 1)


def _of_draws(fits: Sequence[Posterior], level: float) -> dict[str, Array]:
    values = np.vstack([fit.values for fit in fits])
    lower, upper = hpd(values.T, level).T
    columns = {"estimate": values.mean(axis=0), "std_error": values.std(axis=0, ddof=1)}
    columns |= {"lower": lower, "upper": upper, "median": np.median(values, axis=0)}
    # Chains of different imputations are meant to disagree, so each fit is judged alone.
    for name, worst in (("ess_bulk", np.min), ("ess_tail", np.min), ("r_hat", np.max)):
        columns[name] = worst([fit.columns[name] for fit in fits], axis=0)
    return columns


def stacked_roots(roots: list[Array]) -> Array:
    """A fit on a boundary has fewer directions than the others."""
    most = max(map(len, roots))
    return np.array([np.pad(root, ((0, most - len(root)), (0, 0))) for root in roots])


@np.errstate(all="ignore")
def _of_points(fits: Sequence[Optimum], level: float) -> dict[str, Array]:
    values, roots, dfs = [], [], []
    for fit in fits:
        reported = fit.spec.reported
        (link, loose), jacobian = reported.limits(fit.solution), reported.jacobian(fit.centre)
        values.append(link)
        roots.append(np.where(loose, np.nan, (jacobian @ error_root(fit, None, None)).T))
        dfs.append(np.minimum(reference_of(fit).df(jacobian.T), complete_df(fit)))
    imputed = Imputed(np.array(values), stacked_roots(roots), np.array(dfs))
    link, errors, df = imputed.estimate, imputed.errors, imputed.df
    ends = reported.natural(link + np.outer([-1, 1], t_quantile(level, df) * errors))
    slopes = [one.slope(x) if one else 1 for one, x in zip(reported.scales, link, strict=True)]
    z = np.where(reported.is_coefficient, link / errors, np.nan)
    columns = {"estimate": reported.natural(link), "std_error": errors * slopes}
    columns |= {"lower": ends.min(axis=0), "upper": ends.max(axis=0), "z": z}
    columns |= {"p_value": t_p_value(z, df), "df": df}
    columns["missing_information"] = imputed.missing_information
    if np.isnan(errors).any():
        loose_labels = (":".join(reported.labels[j]) for j in np.flatnonzero(np.isnan(errors)))
        warn(f"{listing(loose_labels)} is on a boundary in some imputation, and has no error.")
    if reported.edf_labels:
        edf = np.mean([fit.smoothness.edf(fit.centre[None])[0] for fit in fits], axis=0)
        more = {name: edf if name == "estimate" else edf * np.nan for name in columns}
        columns = {name: np.r_[own, more[name]] for name, own in columns.items()}
    return columns


def pooled_summary(fits: Sequence[State], level: float) -> pd.DataFrame:
    """Dispersions and sds are pooled on their link scales."""
    draws = [fit for fit in fits if isinstance(fit, Posterior)]
    points = [fit for fit in fits if isinstance(fit, Optimum)]
    reported = fits[0].spec.reported
    columns = _of_draws(draws, level) if draws else _of_points(points, level)
    return reported.padded(reported.table(columns))


def pooled_test(fits: Sequence[Optimum], hypotheses: list[str]) -> pd.Series:
    first = fits[0].spec.problem
    constraints = Constraints.parse(hypotheses, first)
    if not len(constraints):
        raise InputError(f"The data cannot estimate {listing(hypotheses)}. See the warnings.")
    # Each fit standardises its own columns, so the constraints pass through the data's units.
    in_units = np.linalg.solve(first.layout.transform.T, constraints.matrix.T).T
    values, roots, dfs = [], [], []
    for fit in fits:
        matrix = in_units @ fit.spec.problem.layout.transform
        if fit.solution.undetermined(matrix).any():
            raise InputError(
                "A coefficient in the hypothesis is on a boundary in some imputation. Merge that "
                "category with another."
            )
        values.append(matrix @ fit.centre - constraints.target)
        roots.append((matrix @ error_root(fit, None, None)).T)
        dfs.append([min(reference_of(fit).joint_df(matrix.T), complete_df(fit))])
    statistic, df, p_value = Imputed(
        np.array(values), stacked_roots(roots), np.array(dfs)
    ).joint_test()
    count = len(constraints)
    law = f"F({count}, {df:.4g}) for statistic / {count}"
    found = {"statistic": statistic * count, "df": count, "p_value": p_value}
    return pd.Series(found | {"method": "wald", "reference": law})
