"""Several fits of the same data, side by side."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from zibayes.diagnostics.criteria.information import stacking_weights
from zibayes.diagnostics.criteria.judging import criteria
from zibayes.diagnostics.criteria.pointwise import pointwise_estimates
from zibayes.errors import InputError, listing, warn
from zibayes.state import Holder, Posterior, State, state_of


def _spread(values: np.ndarray, copies: np.ndarray) -> float:
    """The standard error of a sum over units."""
    return float(np.sqrt(copies @ (values - np.average(values, weights=copies)) ** 2))


def _posterior_table(fits: Mapping[str, Posterior], by: str | None) -> pd.DataFrame:
    pointwise, known, groupings = [], [], []
    for name, fit in fits.items():
        units = fit.spec.units(by)
        estimates = pointwise_estimates(fit, units, by)[1]
        pointwise.append([estimates[one][units.of_label] for one in ("elpd_loo", "log_mean")])
        groupings.append(np.empty(0) if by is None else fit.spec.levels(by)[0])
        if by is not None and fit.spec.problem.layout.blocks:
            known.append((name, units.groups is None))
    if len({conditional for _, conditional in known}) > 1:
        raise InputError(
            f"With by={by!r}, {listing(name for name, one in known if one)} would predict rows of "
            "known groups and the others new groups, which cannot be compared. Leave by= out."
        )
    if not all(np.array_equal(one, groupings[0]) for one in groupings):
        raise InputError(f"Column {by!r} differs between the fits. Fit all to one table.")
    elpd, within = np.array(pointwise).transpose(1, 0, 2)
    copies = fit.spec.problem.design.weights if by is None else np.ones(elpd.shape[1])
    totals, judged = elpd @ copies, [criteria(fit, by) for fit in fits.values()]
    table = pd.DataFrame(
        {
            "elpd": totals,
            "se": [_spread(one, copies) for one in elpd],
            "p": within @ copies - totals,
            "elpd_diff": totals - totals.max(),
            "dse": [_spread(one - elpd[totals.argmax()], copies) for one in elpd],
            "weight": stacking_weights(elpd, copies),
            **{name: [one[name] for one in judged] for name in judged[0].index},
            "high_pareto_k": [one.attrs["high_pareto_k"] for one in judged],
        },
        index=list(fits),
    )
    table.attrs["predicts"] = max((one.attrs["predicts"] for one in judged), key=len)
    return table.sort_values("elpd", ascending=False, kind="stable")


def _point_table(fits: Mapping[str, State], by: str | None) -> pd.DataFrame:
    table = pd.DataFrame([criteria(fit, by) for fit in fits.values()], index=list(fits))
    table.insert(0, "parameters", [fit.spec.problem.layout.size for fit in fits.values()])
    table["aic_diff"] = table["aic"] - table["aic"].min()
    support = np.exp(-table["aic_diff"] / 2)
    return table.assign(weight=support / support.sum()).sort_values("aic", kind="stable")


def compare(fits: Mapping[str, Holder], by: str | None = None) -> pd.DataFrame:
    """Named fits of the same data, best first: by PSIS-LOO for draws, by AIC for points.

    For draws, `elpd_diff` is below 0 for the others, `dse` is its standard error and `weight` is
    the stacking weight; ArviZ's `plot_compare` takes the table. `by` is as in `criteria`.
    """
    if not (
        isinstance(fits, Mapping) and fits and all(isinstance(f, Holder) for f in fits.values())
    ):
        raise InputError("compare takes a dict of fits, such as {'zip': first, 'zinb': second}.")
    states = {name: state_of(fit) for name, fit in fits.items()}
    (first_name, first), *others = states.items()
    for name, fit in others:
        first.spec.require_same_data(fit.spec, (repr(first_name), repr(name)))
    sampled = {name: fit for name, fit in states.items() if isinstance(fit, Posterior)}
    if 0 < len(sampled) < len(fits):
        raise InputError(
            f"Only some of the fits have draws ({listing(sampled)}), so they share no criterion. "
            "Fit all by one method."
        )
    table = _posterior_table(sampled, by) if sampled else _point_table(states, by)
    table.insert(0, "rank", np.arange(len(table)))
    table["warning"] = [bool(states[name].warnings) for name in table.index]
    if stuck := [name for name, fit in states.items() if not (sampled or fit.converged)]:
        warn([f"{listing(stuck)} did not converge, so the ranking may be wrong. See the warnings."])
    return table.rename_axis("model")
