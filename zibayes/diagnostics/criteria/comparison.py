"""Several fits of the same data, side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from zibayes.diagnostics.criteria.entrants import table_with_containers
from zibayes.diagnostics.criteria.foreign import is_container
from zibayes.diagnostics.criteria.judging import criteria
from zibayes.diagnostics.criteria.pointwise import judged_estimates, predicts_new_groups
from zibayes.diagnostics.criteria.ranking import elpd_columns, sum_error
from zibayes.diagnostics.criteria.validation import CrossValidation, validation_table
from zibayes.inference.testing import require_comparable
from zibayes.likelihood.integration.cavity import rows_given_the_others
from zibayes.state import Holder, Optimum, Posterior, State, state_of
from zibayes.support.errors import InputError, listing, warn


def _posterior_table(fits: Mapping[str, Posterior], by: str | None) -> pd.DataFrame:
    pointwise, known, groupings = [], [], []
    for name, fit in fits.items():
        units = fit.spec.units(by)
        estimates = judged_estimates(fit, by)[1]
        pointwise.append([estimates[one][units.of_label] for one in ("elpd_loo", "log_mean")])
        groupings.append(np.empty(0) if by is None else fit.spec.levels(by)[0])
        if by is not None and fit.spec.problem.layout.blocks:
            known.append((name, not predicts_new_groups(fit, units)))
    if len({conditional for _, conditional in known}) > 1:
        raise InputError(
            f"With by={by!r}, {listing(name for name, one in known if one)} would predict rows of "
            "known groups and the others new groups, which cannot be compared. Leave by= out."
        )
    if not all(np.array_equal(one, groupings[0]) for one in groupings):
        raise InputError(f"Column {by!r} differs between the fits. Fit all to one table.")
    elpd, within = np.array(pointwise).transpose(1, 0, 2)
    copies = fit.spec.problem.design.weights if by is None else np.ones(elpd.shape[1])
    judged = [criteria(fit, by) for fit in fits.values()]
    table = pd.DataFrame(
        {
            **elpd_columns(elpd, within, copies),
            **{name: [one[name] for one in judged] for name in judged[0].index},
            "high_pareto_k": [one.attrs["high_pareto_k"] for one in judged],
        },
        index=list(fits),
    )
    table.attrs["predicts"] = max((one.attrs["predicts"] for one in judged), key=len)
    return table.sort_values("elpd", ascending=False, kind="stable")


def _point_table(fits: Mapping[str, State], by: str | None) -> pd.DataFrame:
    table = pd.DataFrame([criteria(fit, by) for fit in fits.values()], index=list(fits))
    table.insert(
        0, "parameters", [fit.spec.problem.layout.parameter_count for fit in fits.values()]
    )
    table["aic_diff"] = table["aic"] - table["aic"].min()
    support = np.exp(-table["aic_diff"] / 2)
    return table.assign(weight=support / support.sum()).sort_values("aic", kind="stable")


def _case_values(fit: Optimum) -> np.ndarray:
    """Each case's log-probability, given the others if there are random effects."""
    problem, theta = fit.spec.problem, fit.solution.theta
    rows = problem.rows
    if problem.layout.blocks:
        values = rows_given_the_others(problem.joint, theta, np.arange(len(rows)))
    else:
        values = problem.family.log_probability(rows.y, rows.trials, rows.predictors(theta))
    return values[problem.row_of_case]


def _as_elpd(table: pd.DataFrame, fits: Mapping[str, Optimum]) -> pd.DataFrame:
    """Minus half the AIC estimates the elpd, which lets ArviZ draw the table."""
    values, copies = (
        [_case_values(fits[name]) for name in table.index],
        fits[table.index[0]].spec.problem.design.weights,
    )
    table["aicc"] = table.pop("aicc")
    return table.assign(
        elpd=-table["aic"] / 2,
        se=[sum_error(one, copies) for one in values],
        p=table["parameters"],
        elpd_diff=-table["aic_diff"] / 2,
        dse=[sum_error(one - values[0], copies) for one in values],
    )


def _ways(fit: State) -> dict[str, str]:
    """How its likelihood was computed, in each respect that applies to it."""
    layout, base, ways = fit.spec.problem.layout, fit.spec.family.base, {}
    if base.has_series:
        ways["series"] = (
            f"cuts the series at {base.series_terms}"
            if base.series_terms
            else "sums the whole series"
        )
    if isinstance(fit, Optimum):
        ways["estimate"] = (
            "is at the maximum" if fit.objective.prior is None else "is at the posterior mode"
        )
        if layout.blocks:
            ways["integral"] = "uses quadrature" + f" with {fit.nodes} nodes" * bool(fit.nodes)
            if fit.objective.nodes == 1:
                ways["integral"] = "uses the Laplace approximation"
    return ways


def _method_doubts(fits: Mapping[str, State]) -> list[str]:
    ways, found = {name: _ways(fit) for name, fit in fits.items()}, []
    remedies = {
        "series": "Leave series_terms out.",
        "estimate": "Fit all by one method.",
        "integral": "Give all the same nodes=; beside several grouping factors, that is nodes=1.",
    }
    for respect, remedy in remedies.items():
        named = {own[respect]: name for name, own in ways.items() if respect in own}
        if len(named) > 1:
            found.append(
                "The likelihoods were computed in different ways, which alone can change the "
                f"ranking: {'; '.join(f'{name!r} {way}' for way, name in named.items())}. {remedy}"
            )
    return found


def laplace_doubts(table: pd.DataFrame, fits: Mapping[str, Optimum]) -> list[str]:
    """For a table that is sorted by AIC."""
    errors = [getattr(fits[name].accuracy, "error", 0.0) for name in table.index]
    if (best := (table["aic"] - 2 * np.array(errors)).idxmin()) == table.index[0]:
        return []
    return [
        f"With the error of the Laplace approximation allowed for, {best!r} would come first. "
        "Treat the two as tied, or compare them by the method 'nuts'."
    ]


def _with_containers(
    fits: Mapping[str, Any], sampled: Mapping[str, Posterior], by: str | None
) -> pd.DataFrame:
    if by is not None:
        raise InputError(
            "by= needs each model's data and random effects, which ArviZ's data do not hold. Leave "
            "it out, to compare predictions of single rows."
        )
    table = table_with_containers({**fits, **sampled})
    table.insert(0, "rank", np.arange(len(table)))
    warn(_method_doubts(sampled))
    return table.rename_axis("model")


def _by_validation(results: Mapping[str, Any], by: str | None) -> pd.DataFrame:
    if others := [name for name, one in results.items() if not isinstance(one, CrossValidation)]:
        raise InputError(
            f"Only some of the models are cross-validated. Call cross_validate() on "
            f"{listing(others)} too."
        )
    if by is not None:
        raise InputError("The folds are already made. Pass by= to each cross_validate().")
    table = validation_table(results)
    table.insert(0, "rank", np.arange(len(table)))
    return table.rename_axis("model")


def compare(fits: Mapping[str, Any], by: str | None = None) -> pd.DataFrame:
    """Named fits of the same data, best first: by PSIS-LOO for draws, by AIC for points.

    `elpd_diff` is below 0 for the others and `dse` is its standard error, so ArviZ's
    `plot_compare` takes the table; a point's elpd is −AIC / 2. `weight` is from stacking for
    draws, and Akaike's for points.

    Parameters
    ----------
    fits : dict
        Fits by name. Beside or in place of draws, it may hold any InferenceData or DataTree with a
        pointwise log-likelihood of the same rows, in the same order. Or it holds results of
        `cross_validate` on the same folds, which are ranked by their elpd, with stacking weights.
    by : str, optional
        As in `criteria`.

    Returns
    -------
    DataFrame
        By model: its `rank`, its criteria, `elpd` with its `se`, `elpd_diff`, `dse`, `weight`, and
        whether it has a `warning`.

    Examples
    --------
    >>> data = zb.load_dataset("articles")
    >>> fits = {one: zb.Model("articles ~ mentor", data, one).fit("ml") for one in ("zip", "nb")}
    >>> zb.compare(fits).index[0]
    'nb'
    """
    entries = fits.values() if isinstance(fits, Mapping) else ()
    if any(isinstance(one, CrossValidation) for one in entries):
        return _by_validation(fits, by)
    if not entries or not all(isinstance(one, Holder) or is_container(one) for one in entries):
        raise InputError(
            "compare takes a dict of fits, such as {'zip': first, 'zinb': second}. Another "
            "package's fit goes in as its InferenceData."
        )
    states = {name: state_of(fit) for name, fit in fits.items() if isinstance(fit, Holder)}
    for first in list(states)[:1]:
        for name, fit in states.items():
            states[first].spec.require_same_data(fit.spec, (repr(first), repr(name)))
    sampled = {name: fit for name, fit in states.items() if isinstance(fit, Posterior)}
    drawn = [name for name in fits if name in sampled or name not in states]
    if 0 < len(drawn) < len(fits):
        raise InputError(
            f"Only some of the fits have draws ({listing(drawn)}), so they share no criterion. "
            "Fit all by one method."
        )
    if len(states) < len(fits):
        return _with_containers(fits, sampled, by)
    require_comparable({repr(n): fit for n, fit in states.items() if isinstance(fit, Optimum)})
    table = _posterior_table(sampled, by) if sampled else _point_table(states, by)
    table.insert(0, "rank", np.arange(len(table)))
    table["warning"] = [bool(states[name].warnings) for name in table.index]
    doubts = _method_doubts(states)
    if points := {name: fit for name, fit in states.items() if isinstance(fit, Optimum)}:
        table = _as_elpd(table, points)
        doubts += laplace_doubts(table, points)
    if stuck := [name for name, fit in points.items() if not fit.converged]:
        doubts.append(
            f"{listing(stuck)} did not converge, so the ranking may be wrong. See the warnings."
        )
    warn(doubts)
    return table.rename_axis("model")
