"""Cross-validation by refits, and the ranking of models by it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zibayes.diagnostics.criteria.folds import Folds, split
from zibayes.diagnostics.criteria.held_out import HeldOut
from zibayes.diagnostics.criteria.information import stacking_weights
from zibayes.likelihood.layout import Array
from zibayes.prediction.scores import SCORES, impossible_note, some_cases, zero_counts
from zibayes.state import State
from zibayes.state.specification import Specification
from zibayes.support.errors import InputError, listing, warn
from zibayes.support.parallel import Executor, Workers
from zibayes.support.text import printable

_NOTE = "Bases, centres, knots and the scales of priors are those of the whole data."


@dataclass(frozen=True, eq=False)
class _Plan:
    """What two cross-validations must share. `weights` are those of the folds' entries."""

    spec: Specification
    folds: Folds
    weights: Array

    @np.errstate(invalid="ignore")
    def total(self, values: Array) -> tuple[float, float]:
        """The weighted sum of those that are known, and its standard error."""
        known = ~np.isnan(values)
        weights = self.weights[known]
        total = float(weights @ values[known])
        misses = weights * (values[known] - total / weights.sum())
        if self.folds.units is None:
            return total, float(np.sqrt(np.sum(misses**2 / self.folds.copies[known])))
        sums = np.bincount(np.unique(self.folds.units[known], return_inverse=True)[1], misses)
        return total, float(np.sqrt(len(sums) * sums.var(ddof=1))) if len(sums) > 1 else np.nan


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """`rows` has each held-out row's scores and fold. `elpd` is the sum of their log scores."""

    rows: pd.DataFrame
    elpd: float
    se: float
    warnings: list[str]
    _plan: _Plan

    def __repr__(self) -> str:
        plan = self._plan
        ranked = self.rows["rps"].to_numpy()
        mean = plan.total(ranked)[0] / plan.weights[~np.isnan(ranked)].sum()
        zeros = self.rows.attrs["zeros"]
        lines = [
            f"Cross-validation in {plan.folds.title}",
            f"elpd      {self.elpd:,.1f} (se {self.se:,.1f})",
            f"mean rps  {mean:.4g}",
            f"zeros     {zeros['observed']:,.0f} observed, {zeros['expected']:,.1f} expected",
            _NOTE,
            *(f"Warning: {one}" for one in self.warnings),
        ]
        return "\n".join(map(printable, lines))


def _doubts(rows: pd.DataFrame, uninformed: Array, stuck: list[int], sampled: bool) -> list[str]:
    found = impossible_note(rows)
    empty = rows["log_score"].isna().to_numpy()
    cause = "needs a coefficient that the other folds cannot estimate, as a rare category does"
    if empty.all():
        raise InputError(
            f"Every held-out row {cause}. To predict new levels of a factor, give it a random "
            "effect; to forecast, make time a number or a series."
        )
    if empty.any():
        found.append(
            f"The score of {some_cases(rows.index[empty])} {cause}. It is empty, and left out of "
            "the elpd. Merge such categories, or give them a random effect."
        )
    if (by_prior := uninformed & ~empty).any():
        found.append(
            f"The score of {some_cases(rows.index[by_prior])} {cause}, and so rests on that "
            "coefficient's prior. Merge such categories, or give them a random effect."
        )
    if stuck:
        remedy = "Fit by 'nuts' with more draws and tuning" if sampled else "Simplify the model"
        found.append(
            f"The refit did not converge in fold {listing(stuck)}, whose scores may be wrong. "
            f"{remedy}, or use more folds."
        )
    return found


def cross_validate(
    fit: State,
    count: int,
    by: str | None,
    time: str | None,
    seed: int,
    executor: Executor | None,
    space: Sequence[str] | None = None,
) -> CrossValidation:
    spec = fit.spec
    problem = spec.problem
    workers = Workers(executor, fit.progress)
    folds = split(spec, count, by, time, seed, space)
    job = HeldOut.of(fit, folds, seed)
    outcomes = workers.run("Cross-validating", HeldOut.run, job, range(len(folds)))
    places = np.argsort(np.argsort(folds.numbers, kind="stable"))
    scores = np.hstack([one.scores for one in outcomes])[:, places]
    uninformed = np.hstack([one.uninformed for one in outcomes])[places]
    weights = folds.copies * problem.weights_of(np.ones(len(problem.row_of_case)))[folds.cases]
    rows = pd.DataFrame(scores.T, problem.design.cases[folds.cases], SCORES)
    rows["observed"] = problem.design.y[folds.cases]
    if spec.designer.weights is not None or spec.surveyed:
        rows["weight"] = weights
    rows["fold"] = folds.numbers + 1
    rows.attrs = {"zeros": zero_counts(rows), "note": f"{folds.title}. {_NOTE}"}
    stuck = [number for number, one in enumerate(outcomes, 1) if not one.converged]
    doubts = _doubts(rows, uninformed, stuck, job.sampling is not None)
    warn(doubts)
    # The fit has told of its own, which bear on its folds too.
    doubts += fit.warnings
    plan = _Plan(spec, folds, weights)
    return CrossValidation(rows, *plan.total(scores[0]), doubts, plan)


def _shared_plan(results: Mapping[str, CrossValidation]) -> _Plan:
    (first, plan), *others = ((name, one._plan) for name, one in results.items())  # noqa: SLF001
    for name, other in others:
        plan.spec.require_same_data(other.spec, (repr(first), repr(name)))
        if not plan.folds.equals(other.folds):
            raise InputError(
                f"{first!r} and {name!r} were cross-validated on different folds. Give both the "
                "same folds=, by=, time= and seed=, and the same cluster= in the model."
            )
        if not np.allclose(plan.weights, other.weights):
            raise InputError(
                f"{first!r} and {name!r} have different sampling weights. Give both the same."
            )
    return plan


@np.errstate(invalid="ignore")
def validation_table(results: Mapping[str, CrossValidation]) -> pd.DataFrame:
    """On the rows that all have scored."""
    plan = _shared_plan(results)
    elpd = np.array([one.rows["log_score"] for one in results.values()])
    ranked = np.array([one.rows["rps"] for one in results.values()])
    shared = ~np.isnan(elpd).any(axis=0) & np.isfinite(elpd).any(axis=0)
    if not shared.any():
        raise InputError("No row has a score in all of the models. See their warnings.")
    if not shared.all():
        cases = next(iter(results.values())).rows.index[~shared]
        warn(f"The ranking leaves out {some_cases(cases)}, whose score some model lacks.")
    elpd[:, ~shared] = np.nan
    totals, errors = np.transpose([plan.total(one) for one in elpd])
    weights = plan.weights[shared]
    table = pd.DataFrame(
        {
            "elpd": totals,
            "se": errors,
            "elpd_diff": totals - totals.max(),
            "dse": [plan.total(one - elpd[totals.argmax()])[1] for one in elpd],
            "weight": stacking_weights(elpd[:, shared], weights),
            "rps": ranked[:, shared] @ weights / weights.sum(),
            "warning": [bool(one.warnings) for one in results.values()],
        },
        index=list(results),
    )
    table.attrs["predicts"] = f"held-out rows, in {plan.folds.title}"
    return table.sort_values("elpd", ascending=False, kind="stable")
