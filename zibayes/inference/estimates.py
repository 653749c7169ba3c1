"""The estimates as tables: the summary, their covariance and their ratios."""

import numpy as np
import pandas as pd

from zibayes.bayes.chains import hpd
from zibayes.data.formulas.terms import INTERCEPT
from zibayes.families import BASES, Family
from zibayes.inference.errors import Errors, error_root
from zibayes.inference.reference import (
    NO_REPLICATES,
    Df,
    Reference,
    checked_df,
    has_few_groups,
    reference_of,
    t_p_value,
    t_quantile,
    warn_of_few_df,
)
from zibayes.likelihood.layout import RANDOM, Array
from zibayes.state import Optimum, Posterior, State
from zibayes.state.clusters import Cluster
from zibayes.state.fitted import Kept
from zibayes.state.reported import term_index
from zibayes.support.arguments import LEVEL, tail_shares
from zibayes.support.errors import InputError, warn

_ZERO_RATIOS = {"logit": "odds ratio of a {}", "cloglog": "hazard ratio of a {}"}


def _profiled_columns(fit: Optimum, level: float) -> dict[str, Array]:
    reported = fit.spec.reported
    columns = reported.profiled_columns(fit.objective, fit.solution, level)
    empty = np.isnan(columns["upper"] - columns["lower"])[reported.profiled_rows(columns)]
    if fit.converged and empty.any():
        message = (
            "The profile likelihood of an sd could not be followed to the end of its interval, "
            "which is left empty. Use the bootstrap or the method 'nuts'."
        )
        fit.warnings.extend({message} - {*fit.warnings})
        warn([message])
    return columns


def _with_edf(fit: Optimum, columns: dict[str, Array]) -> pd.DataFrame:
    """A curve's degrees of freedom are given its smoothness, and so have no error."""
    if fit.spec.problem.layout.curves:
        (edf,) = fit.smoothness.edf(fit.centre[None])
        more = {name: edf if name == "estimate" else edf * np.nan for name in columns}
        columns = {name: np.r_[values, more[name]] for name, values in columns.items()}
    return fit.spec.reported.table(columns)


def _table(
    fit: State, errors: Errors | None, cluster: Cluster | None, level: float
) -> pd.DataFrame:
    reported = fit.spec.reported
    if isinstance(fit, Posterior):
        columns = dict(fit.columns)
        if level != LEVEL:
            columns["lower"], columns["upper"] = hpd(fit.values.T, level).T
        return reported.table(columns)
    root = error_root(fit, errors, cluster)
    if root is fit.solution.root:
        columns = fit.remembered(("summary", level), lambda: _profiled_columns(fit, level))
        return _with_edf(fit, columns)
    return _with_edf(fit, reported.point_columns(fit.solution, root, level))


def _t_table(fit: Optimum, reference: Reference, level: float) -> pd.DataFrame:
    reported = fit.spec.reported
    columns = reported.point_columns(reference.solution, reference.root, level)
    own, df = reported.is_coefficient, reference.df(reported.jacobian(reference.theta).T)
    columns["df"] = np.where(own & np.isfinite(columns["std_error"]), df, np.nan)
    reach = t_quantile(level, columns["df"]) * columns["std_error"]
    columns["lower"][own] = (columns["estimate"] - reach)[own]
    columns["upper"][own] = (columns["estimate"] + reach)[own]
    columns["p_value"] = t_p_value(columns["z"], columns["df"])
    if np.isnan(df[own]).any():
        warn(f"Some intervals are empty. {NO_REPLICATES}")
    table = reported.padded(_with_edf(fit, columns))
    table.attrs["note"] = reference.note
    return table


def _kept_table(fit: State, kept: Kept, level: float) -> pd.DataFrame:
    """At another level than the saved one, no interval is from a profile."""
    table, reported = kept.summary.copy(), fit.spec.reported
    if level == LEVEL:
        return table
    if isinstance(fit, Posterior):
        ends = hpd(reported.natural(reported.link(fit.draws.even.theta)).T, level)
    else:
        columns = reported.point_columns(fit.solution, kept.root, level)
        reach = t_quantile(level, kept.run.get("design_df", np.inf)) * columns["std_error"]
        by_t = columns["estimate"] + np.outer([-1, 1], reach)
        ends = np.where(reported.is_coefficient, by_t, [columns["lower"], columns["upper"]]).T
    table[["lower", "upper"]] = pd.DataFrame(ends, reported.index).reindex(table.index)
    return table


def summary(
    fit: State,
    errors: Errors | None = None,
    cluster: Cluster | None = None,
    level: float = LEVEL,
    df: Df = None,
) -> pd.DataFrame:
    """Large-sample figures, but for a given `df` or a survey's own. Draws take "auto" only."""
    tail_shares(level)
    if fit.kept is not None:
        if errors or cluster is not None or df is not None:
            raise InputError("errors=, cluster= and df= need the data. Save the fit with them.")
        return _kept_table(fit, fit.kept, level)
    if isinstance(fit, Posterior):
        if checked_df(df) not in (None, np.inf):
            raise InputError("Draws allow for few groups by themselves. Leave df out.")
    elif (df is not None or fit.spec.survey) and not (
        reference := reference_of(fit, errors, cluster, df)
    ).is_normal:
        return _t_table(fit, reference, level)
    return fit.spec.reported.padded(_table(fit, errors, cluster, level))


def warn_of_false_findings(
    fit: State, errors: Errors | None, cluster: Cluster | None, level: float
) -> None:
    """Where a large-sample interval leaves out 0 only because it ignores how few the groups are."""
    if (
        isinstance(fit, Posterior)
        or fit.kept
        or fit.spec.survey
        or not has_few_groups(fit, cluster)
    ):
        return
    reported, reference = fit.spec.reported, reference_of(fit, errors, cluster)
    large = reported.point_columns(fit.solution, error_root(fit, errors, cluster))["p_value"]
    z = reported.point_columns(reference.solution, reference.root)["z"]
    df = reference.df(reported.jacobian(reference.theta).T)
    lost = np.flatnonzero((large < 1 - level) & ~(t_p_value(z, df) < 1 - level))
    found = {
        ":".join(reported.labels[j]): df[j] for j in lost if reported.labels[j][1] != INTERCEPT
    }
    warn_of_few_df(found, "With df='auto', which allows for that, no effect is clear there.")


def are_coefficients(table: pd.DataFrame) -> Array:
    """Which rows of a summary are on the link scale of a part: not φ, an sd or a correlation."""
    natural = {("dispersion", "phi"), ("dispersion", "alpha")}
    scalars = {("dispersion", one.name) for base in BASES for one in base.scalars}
    others = {one for one in table.index if one[0] == "dispersion"} - natural - scalars
    natural = natural if others == {("dispersion", INTERCEPT)} else set()
    return np.array([one[0] != RANDOM and one not in natural | scalars for one in table.index])


def covariance(
    fit: State, errors: Errors | None = None, cluster: Cluster | None = None
) -> pd.DataFrame:
    """Of the coefficients. What has no estimate has an empty row and column."""
    reported = fit.spec.reported
    if isinstance(fit, Posterior):
        values = reported.link(fit.draws.even.theta)
        root = (values - values.mean(axis=0)).T / np.sqrt(len(values) - 1)
    else:
        root = reported.jacobian(fit.solution.theta) @ error_root(fit, errors, cluster)
        root[reported.limits(fit.solution)[1]] = np.nan
    root = root[reported.is_coefficient]
    index = reported.index[: len(root)]
    written = len(reported.all_labels) - len(reported.labels) + len(root)
    everything = term_index(reported.all_labels)[:written]
    table = pd.DataFrame(root @ root.T, index, index)
    return table.reindex(index=everything, columns=everything)


def trace(fit: Optimum) -> pd.DataFrame:
    values = fit.solution.trace
    steps = ["em" if i < fit.em_steps else "newton" for i in range(len(values))]
    name = "log_likelihood" if fit.objective.prior is None else "log_posterior"
    return pd.DataFrame({name: values, "step": ["start", *steps[1:]]}).rename_axis("iteration")


def ratio_meanings(family: Family) -> dict[str, str]:
    """What exp(coefficient) is, in each part where it has a name."""
    base, meanings = family.base, {}
    if base.link != "probit":
        meanings["count"] = "hazard ratio" if base.link == "cloglog" else base.ratio
        if family.truncates and not base.has_series:
            meanings["count"] += " before truncation, not a ratio of means"
    if "zero" in family.parts and family.link in _ZERO_RATIOS:
        zero = "zero" if family.mechanism == "hurdle" else "structural zero"
        meanings["zero"] = _ZERO_RATIOS[family.link].format(zero)
    return meanings


def ratios(fit: State, level: float = LEVEL, df: Df = None) -> pd.DataFrame:
    meanings, table = ratio_meanings(fit.spec.family), summary(fit, level=level, df=df)
    kept = [part in meanings and term != INTERCEPT for part, term in table.index]
    with np.errstate(over="ignore"):
        found = table.loc[kept, ["estimate", "lower", "upper"]].apply(np.exp)
    found["meaning"] = [meanings[part] for part, _ in found.index]
    if "df" in table:
        found["df"] = table["df"].to_numpy()[kept]
        found.attrs["note"] = table.attrs["note"]
    return found
