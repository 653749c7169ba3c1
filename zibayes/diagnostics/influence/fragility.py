"""Masked and overturning sets, in the user's own case labels."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from textwrap import fill

import numpy as np
import pandas as pd

from zibayes.diagnostics.influence.joint import JointSearch
from zibayes.diagnostics.influence.measures import cluster_caveat
from zibayes.inference.errors import error_root
from zibayes.inference.hypotheses import coefficient_places
from zibayes.likelihood.layout import Array
from zibayes.state.optimum import Optimum
from zibayes.state.units import Units
from zibayes.support.arguments import LEVEL, normal_quantile
from zibayes.support.errors import InputError, listing, suggestion, warn

_SANDWICH_SEARCHES = 4


@dataclass(frozen=True)
class Overturn:
    """What `overturn` returns.

    Attributes
    ----------
    cases : list
        The set, which is empty if none was found.
    table : DataFrame
        The coefficient's `estimate`, `std_error` and `p_value`, before and after.
    verdict : str
        The same in a sentence.

    Examples
    --------
    >>> data = zb.load_dataset("articles")
    >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
    >>> fit.overturn("female").table.round(3)
             estimate  std_error  p_value
    with       -0.174      0.070    0.012
    without    -0.129      0.068    0.058
    """

    cases: list
    table: pd.DataFrame
    verdict: str

    def __repr__(self) -> str:
        return f"{fill(self.verdict, 80)}\n{self.table.to_string(float_format='{:.4g}'.format)}"


def _label_positions(fit: Optimum, units: Units, members: Sequence[int]) -> Array:
    """Equal cases are one unit, so its copies are given to their labels in turn."""
    if units.members is not None:
        return np.sort(members)
    weights, positions = fit.spec.problem.design.weights.astype(int), []
    for unit, count in Counter(members).items():
        equal = np.flatnonzero(units.of_label == unit)
        positions += np.repeat(equal, np.minimum(weights[equal], count))[:count].tolist()
    return np.sort(positions)


def masking(fit: Optimum, by: str | None, largest: int, cutoff: float) -> pd.DataFrame:
    fit.require_converged()
    units = fit.spec.units(by)
    if fit.spec.cluster is not None:
        warn(cluster_caveat(fit.spec.cluster))
    records = [
        (
            tuple(units.labels[_label_positions(fit, units, one.members)].tolist()),
            *one[1:],
            np.isinf(one.cook),
        )
        for one in JointSearch(*fit.given_smoothness, units).masked(largest, cutoff)
    ]
    columns = ["cases", "cook", "largest_alone", "added_up", "boundary"]
    return pd.DataFrame(records, columns=columns)


def _row(fit: Optimum, label: tuple[str, str]) -> dict:
    reported = fit.spec.reported
    table = reported.table(reported.point_columns(fit.solution, error_root(fit)))
    return table.reindex([label])[["estimate", "std_error", "p_value"]].iloc[0].to_dict()


def overturn(fit: Optimum, term: str, change: str, by: str | None, share: float) -> Overturn:
    fit.require_converged()
    spec, places = fit.spec, coefficient_places(fit.spec.problem)
    single = [name for name, found in places.items() if len(found) == 1]
    if term not in single:
        raise InputError(f"{term!r} is not one coefficient. {suggestion(term, single)}")
    (place,), units = places[term], spec.units(by)
    label = spec.problem.layout.labels[place]
    before, total = _row(fit, label), int(units.copies.sum())
    if np.isnan(before["std_error"]):
        raise InputError(f"{term!r} is on a boundary, so it has no conclusion to overturn.")
    most, noun = max(1, int(share * total)), "cases" if by is None else f"levels of {by}"
    search, row = (
        JointSearch(*fit.given_smoothness, units),
        spec.problem.layout.transform[place],
    )
    widening = before["std_error"] / np.linalg.norm(row @ fit.solution.root)
    for _ in range(_SANDWICH_SEARCHES if spec.uses_sandwich and change != "sign" else 1):
        if not (members := search.overturning(place, change, most, widening)):
            break
        positions = _label_positions(fit, units, members)
        cases = units.labels[positions].tolist()
        copies = (
            np.bincount(positions, minlength=len(units.labels))
            if by is None
            else spec.copies_of(cases, by)
        )
        # The same full search as fit.without, so that the user's own refit agrees.
        after = _row(fit.refitted(spec.without(copies)), label)
        flipped = after["estimate"] * before["estimate"] < 0
        crossed = (after["p_value"] - 1 + LEVEL) * (before["p_value"] - 1 + LEVEL) < 0
        if flipped if change == "sign" else crossed or (flipped and before["p_value"] < 1 - LEVEL):
            verdict = (
                f"Removing {len(cases):,} of {total:,} {noun} ({listing(cases)}) changes the "
                f"{change} "
                f"of {term}, as a refit confirms. This is an upper bound: fewer may do it."
            )
            return Overturn(cases, pd.DataFrame([before, after], ["with", "without"]), verdict)
        # The sandwich changed with the cases, so the next search aims further.
        miss = abs(after["estimate"]) / after["std_error"] / normal_quantile(LEVEL)
        if not 0 < miss < np.inf:
            break
        widening /= miss * (1.01 if miss > 1 else 0.99)
    verdict = (
        f"The search found no set of up to {most:,} {noun} that changes the {change} of {term}. "
        "It is greedy, so this does not prove that there is none."
    )
    return Overturn([], pd.DataFrame([before], ["with"]), verdict)
