"""The table of influence, for a point or for draws."""

from collections.abc import Hashable
from typing import get_args

import numpy as np
import pandas as pd

from zibayes.diagnostics.criteria.centre import centre_of
from zibayes.diagnostics.criteria.pointwise import Over, pointwise_estimates
from zibayes.diagnostics.influence.deletion import Changes, Deletion
from zibayes.diagnostics.influence.divergences import COIN, cutoffs, influence_columns
from zibayes.diagnostics.influence.refits import Refit, refits, short_sampling, to_refit
from zibayes.diagnostics.influence.surprise import surprise
from zibayes.inference.errors import error_root
from zibayes.likelihood.layout import Array
from zibayes.state import Optimum, Posterior, State
from zibayes.state.units import Units
from zibayes.support.arguments import checked_exact
from zibayes.support.errors import InputError, require_choice, warn
from zibayes.support.parallel import Executor, Workers

_CURVE_POINTS = 2_000


def cluster_caveat(cluster: str) -> str:
    return (
        f"Distances are in the model's own standard errors, which ignore the clusters of "
        f"{cluster!r}, so they tend to overstate. impact() shows the changes with clustered errors."
    )


def _deleted(
    fit: Optimum,
    units: Units,
    key: Hashable,
    exact: bool | None,
    executor: Executor | None,
    whole: bool = False,
) -> tuple[Deletion, Changes]:
    """Unless the refits are `whole`, curves keep their smoothness, on which distances rest."""
    fit.require_converged()
    whole &= bool(fit.spec.problem.layout.curves)
    deletion = Deletion(*((fit.objective, fit.solution) if whole else fit.given_smoothness), units)
    key = key, whole
    # Only the last changes are kept, since they are as large as the design.
    last: dict[Hashable, Changes] = fit.remembered("changes", dict)
    if (key, exact) in last:
        return deletion, last[key, exact]
    changes = deletion.changes(exact, Workers(executor, fit.progress))
    if exact and (failed := len(units.present) - len(changes.refits)):
        warn([f"{failed:,} refits did not converge. Their rows keep one step and say so."])
    last.clear()
    if changes.refits:
        last[key, exact] = changes
    return deletion, changes


def _of_draws(
    fit: Posterior,
    units: Units,
    key: Hashable,
    exact: bool | None,
    coin: float,
    executor: Executor | None,
    over: Over,
) -> dict[str, Array]:
    pointwise, first = pointwise_estimates(fit, units, key, over)
    known: dict[int, Refit] = fit.remembered(("refits", key, pointwise.shared is None), dict)
    chosen = to_refit(pointwise, first, exact).tolist()
    fresh = [unit for unit in chosen if unit not in known]
    known.update(zip(fresh, refits(pointwise, fresh, Workers(executor, fit.progress)), strict=True))
    estimates = {name: values.copy() for name, values in first.items()}
    refitted = np.zeros(len(units), dtype=bool)
    for unit in chosen:
        for name, value in (known[unit].divergences or {}).items():
            estimates[name][unit], refitted[unit] = value, True
    if exact and (failed := len(chosen) - refitted.sum()):
        warn([f"{failed} refits had many divergences and were not used. Use tighter priors."])
    return influence_columns(estimates, refitted, coin)


def _columns(
    fit: State,
    units: Units,
    key: Hashable,
    exact: bool | None,
    coin: float,
    executor: Executor | None,
    over: Over,
) -> dict[str, Array]:
    exact = checked_exact(exact)
    require_choice("value of over", over, get_args(Over))
    cutoffs(coin)
    if isinstance(fit, Posterior):
        return _of_draws(fit, units, key, exact, coin, executor, over)
    if over == "all" and fit.spec.problem.layout.blocks:
        raise InputError(
            "A point fit integrates the random effects out, so its measures are over the shared "
            "parameters. For over='all', fit by the method 'nuts'."
        )
    if fit.spec.cluster is not None:
        warn(cluster_caveat(fit.spec.cluster))
    deletion, changes = _deleted(fit, units, key, exact, executor)
    return deletion.measures(changes, exact, coin)


def influence(
    fit: State,
    by: str | None = None,
    exact: bool | None = None,
    coin: float = COIN,
    executor: Executor | None = None,
    over: Over = "shared",
) -> pd.DataFrame:
    units = fit.spec.units(by)
    columns, found = _columns(fit, units, by, exact, coin, executor, over), surprise(fit, by)
    return units.table(columns | {"p_value": found.p_value, "unusual": found.unusual})


def refitted_briefly(fit: State, copies: Array) -> State:
    """The fit without these copies of its cases, to compare with the whole one.

    NUTS gets the short run of `influence`, which may be at hand, unless its draws are doubtful.
    """
    spec = fit.spec.without(copies)
    if not isinstance(fit, Posterior) or fit.method != "nuts":
        return fit.refitted(spec)
    problem = fit.spec.problem
    sampling = short_sampling(len(problem.rows), len(fit.draws), fit.sampling.seed)
    if sampling.draws * sampling.chains >= len(fit.draws):
        return fit.refitted(spec)
    known = fit.recalled(("refits", None, not problem.layout.blocks)) or {}
    run = known.get(int(problem.row_of_case[copies.argmax()])) if copies.sum() == 1 else None
    if run and run.draws and spec.problem.layout is problem.layout:
        found = Posterior(spec, fit.method, fit.nodes, run.sampling, run.draws)
    else:
        found = Posterior.sample(spec, fit.method, fit.nodes, sampling, fit.progress)
    return found if found.converged else fit.refitted(spec)


def joint_influence(
    fit: State, cases: object, by: str | None, exact: bool, coin: float, over: Over
) -> pd.Series:
    units = fit.spec.one_set(cases, by)
    fit.spec.without(fit.spec.copies_of(cases, by))
    return units.table(_columns(fit, units, object(), exact, coin, None, over)).iloc[0]


def coefficient_changes(
    fit: Optimum, by: str | None, exact: bool | None, executor: Executor | None
) -> pd.DataFrame:
    units, reported = fit.spec.units(by), fit.spec.reported
    deletion, changes = _deleted(fit, units, by, exact, executor, whole=bool(exact))
    values = deletion.user_changes(changes)[reported.sources[reported.is_coefficient]].T[
        units.of_label
    ]
    return pd.DataFrame(values, units.labels, reported.index[reported.is_coefficient])


def standard_changes(
    fit: State, by: str | None, exact: bool | None, chosen: Array
) -> tuple[Array, list[tuple[str, str]]]:
    """Each parameter's change without the `chosen` units, in its standard errors; and its label.

    For draws it is one step from the posterior mode. A curve's is the largest along the data.
    """
    units = fit.spec.units(by)
    centre = centre_of(fit)
    layout = fit.spec.problem.layout
    root = layout.transform @ centre.root
    if isinstance(fit, Optimum):
        deletion, changes = _deleted(fit, units, by, checked_exact(exact), None)
        values = deletion.user_changes(changes)[:, chosen]
        root = layout.transform @ error_root(fit)
    else:
        values = -root @ centre.root.T @ units.scores(centre.objective, centre.theta)[:, chosen]
    plain = np.delete(np.arange(layout.size), np.r_[layout.curve_coefficients, layout.smoothing])
    with np.errstate(all="ignore"):
        found = [values[plain] / np.linalg.norm(root[plain], axis=1)[:, None]]
        for curve, design in zip(layout.curves, fit.spec.problem.design.curves, strict=True):
            columns = design.matrix[:, :: 1 + design.matrix.shape[1] // _CURVE_POINTS].T
            errors = np.linalg.norm(columns @ root[curve.places], axis=1)
            # Where a centred curve crosses 0 its error can vanish, so the typical one is used.
            along = (
                columns
                @ values[curve.places]
                / np.maximum(errors, np.median(errors[errors > 0]))[:, None]
            )
            found.append(
                np.take_along_axis(along, np.nan_to_num(np.abs(along)).argmax(axis=0)[None], 0)
            )
    labels = [layout.labels[place] for place in plain]
    return np.vstack(found), labels + [(curve.part, curve.name) for curve in layout.curves]
