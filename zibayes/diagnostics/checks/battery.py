"""The checks of a model, each with what to try when it fails."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from zibayes.diagnostics.checks.advice import (
    basis_advice,
    serial_advice,
    spatial_advice,
    trend_advice,
)
from zibayes.diagnostics.checks.basis import Resemblance, tightest_basis
from zibayes.diagnostics.checks.predictive import Predictive, law_at
from zibayes.diagnostics.checks.series import SeriesNames, TimeSeries, level_ranks, time_series
from zibayes.diagnostics.checks.statistics import (
    Departure,
    Neighbours,
    Sample,
    least_of,
    two_sided,
)
from zibayes.diagnostics.criteria.centre import centre_of
from zibayes.diagnostics.places import Places, nearest_pairs
from zibayes.diagnostics.randomness import case_ranks, data_seed, fitted_ranks
from zibayes.families import Family, find_family
from zibayes.likelihood.layout import Array
from zibayes.prediction.new_rows import case_rows
from zibayes.state import Optimum, State
from zibayes.support.errors import InputError
from zibayes.support.parallel import task_rng

SIZE = 0.05
_SIMULATED_ROWS = 12_000
# More cases than this are tested on a random sample, in which any misfit that matters shows.
MOST_CASES = 50_000
# A misfit below these sizes changes a standard error by about 2.5% at most, or a mean by 5%.
_NEGLIGIBLE = {
    "zeros": 0.02,
    "dispersion": 0.05,
    "uniformity": 0.04,
    "outliers": 0.0,
    "trend": 0.05,
    "autocorrelation": 0.025,
    "spatial": 0.01,
    "basis": 0.0,
}


class Check(NamedTuple):
    statistic: float
    p_value: float
    size: float
    advice: str


_NOT_APPLICABLE = Check(np.nan, 1.0, 0.0, "")


class Serial(NamedTuple):
    """The rows that are tested for autocorrelation."""

    sample: Sample
    pairs: Neighbours


def _numbers(column: pd.Series, rows: Array) -> Array:
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float)[rows]
    return pd.to_numeric(column.iloc[rows]).to_numpy(dtype=float)


def _families(families: list[Family]) -> str:
    return "the family " + " or ".join(repr(one.name) for one in families)


def _other_bases(family: Family, names: tuple[str, ...]) -> list[Family]:
    return [family.with_base(type(find_family(name).base)) for name in names]


@dataclass(frozen=True)
class Battery:
    fit: State
    seed: int
    _serial: dict[tuple, Serial] = field(default_factory=dict, repr=False)

    def _rng(self, use: int) -> np.random.Generator:
        return task_rng(data_seed(self.fit.spec.problem, self.seed), use)

    @cached_property
    def _ranks(self) -> Array:
        return case_ranks(self.fit.spec, centre_of(self.fit).theta)

    @cached_property
    def _clusters(self) -> Array | None:
        spec = self.fit.spec
        return None if spec.cluster is None else level_ranks(spec, spec.cluster)

    def _copies(self, chosen: Array, *keys: Array) -> Array:
        """A position among the cases for each copy that is tested. `keys` order equal cases."""
        keys += () if self._clusters is None else (self._clusters,)
        ordered = chosen[np.lexsort([key[chosen] for key in (*keys, self._ranks)])]
        copies = self.fit.spec.problem.design.weights[ordered].astype(np.int64)
        if copies.sum() <= MOST_CASES:
            return ordered.repeat(copies)
        drawn = np.sort(self._rng(0).choice(copies.sum(), MOST_CASES, replace=False))
        return ordered[np.searchsorted(copies.cumsum(), drawn, side="right")]

    @cached_property
    def cases(self) -> Array:
        return self._copies(np.arange(len(self._ranks)))

    @cached_property
    def law(self) -> Predictive:
        """Of all the cases, under one θ."""
        theta, rows = centre_of(self.fit).theta, case_rows(self.fit.spec)
        return law_at(self.fit.spec.problem, theta, rows, self._rng(1))

    def _sample_of(self, cases: Array) -> Sample:
        fit, problem = self.fit, self.fit.spec.problem
        rows = self.law.rows.take(cases).reweighted(
            (problem.case_weights / problem.design.weights)[cases]
        )
        fixed = problem.layout.fixed
        basis = fit.solution.root[:fixed] if isinstance(fit, Optimum) else np.eye(fixed)
        sample = Sample.of(replace(self.law, rows=rows), basis, _SIMULATED_ROWS, self._rng(2))
        return sample if self._clusters is None else replace(sample, clusters=self._clusters[cases])

    @cached_property
    def sample(self) -> Sample:
        return self._sample_of(self.cases)

    def zeros(self) -> Check:
        family = self.fit.spec.family
        if not family.has_zeros or (family.intervals.ends[:, 0] == 0).any():
            return _NOT_APPLICABLE
        seen, due, z = self.sample.zeros()
        hurdle, wider = (
            replace(family, mechanism="hurdle"),
            _other_bases(family, family.base.wider[:1]),
        )
        if family.base.point_masses:
            remedy = (
                f"Try the family {family.base.inflated_name!r}, whose zeros have their own part."
            )
        elif family.mechanism == "hurdle":
            remedy = "Add covariates or a random effect to the zero part, or try another zero_link."
        elif z < 0:
            remedy = f"Try {_families([hurdle])}, which also allows too few."
        elif family.mechanism == "none":
            remedy = f"Try {_families([replace(family, mechanism='inflated'), *wider, hurdle])}."
        else:
            remedy = f"Add covariates to the zero part, or try {_families([*wider, hurdle])}."
        rarer = min(due, self.sample.law.rows.weights.sum() - due)
        return Check(
            seen / max(due, 1e-300),
            two_sided(z),
            (seen - due) / max(rarer, 1e-300),
            f"There are too {'many' if z > 0 else 'few'} zeros. {remedy}",
        )

    def dispersion(self) -> Check:
        family, found = self.fit.spec.family, self.sample.dispersion()
        more = found.size > 0
        others = _other_bases(family, family.base.wider if more else family.base.narrower)
        remedies = [_families(others)] * bool(others) + ["covariates in dispersion="] * (
            "dispersion" in family.parts
        )
        if more and not self.fit.spec.surveyed:
            remedies.append("a random effect for rows that belong together")
        remedy = (
            f"Try {', or '.join(remedies)}."
            if remedies
            else "The intervals are then on the wide side."
        )
        if self._clusters is not None:
            allowed = "The clustered errors allow for this, but predicted counts do not."
            remedy = f"{allowed} {remedy}" if remedies else allowed
        return Check(
            *found,
            f"The responses vary {'more' if more else 'less'} than the model allows. {remedy}",
        )

    def uniformity(self) -> Check:
        family = self.fit.spec.family
        others = _other_bases(family, family.base.wider + family.base.narrower)
        if family.mechanism == "none" and family.base.whole:
            others.insert(0, replace(family, mechanism="inflated"))
        remedy = (
            _families(list({one.name: one for one in others}.values())[:2])
            if others
            else "more terms"
        )
        return Check(
            *self.sample.uniformity(),
            f"The responses have another shape than the family's. Try {remedy}, or see "
            "alternatives().",
        )

    @cached_property
    def extremes(self) -> Array:
        """Each case's smaller tail as a normal quantile: a residual with no random part."""
        lower, upper = self.law.family.intervals.ends_of(self.law.rows.y)
        below, above = self.law.tails(upper)[0], self.law.tails(self.law.family.before(lower))[1]
        return ndtri(np.clip(np.minimum(below, above), 1e-300, 0.5)) * np.where(
            above < below, -1, 1
        )

    def outliers(self) -> Check:
        problem, worst = self.fit.spec.problem, int(np.abs(self.extremes).argmax())
        y, family, residual = problem.design.recorded, problem.family, self.extremes[worst]
        others = _other_bases(family, family.base.wider[:1])
        shown = family.intervals.text(y[worst], ".10g")
        advice = (
            f"Case {problem.design.cases[worst]} is {shown}, which is too "
            f"{'high' if residual > 0 else 'low'} for the model. Check that record, and see "
            "influence()" + (f" or try {_families(others)}." if others else ".")
        )
        p_value = least_of(two_sided(residual), problem.count)
        return Check(float(residual), p_value, residual, advice)

    @cached_property
    def along(self) -> dict[str | None, Array]:
        """Each number in the model, and under None the ranks of the fitted level."""
        spec = self.fit.spec
        names = {name for part in spec.designer.variables.values() for name in part}
        names = (names - {*spec.designer.levels}) | {*filter(None, [spec.designer.exposure])}
        rows = spec.problem.design.rows[self.cases]
        found: dict[str | None, Array] = {
            name: _numbers(spec.frame[name], rows) for name in sorted(names)
        }
        found[None] = fitted_ranks(self.sample.predictors[0])
        return {name: x for name, x in found.items() if len(np.unique(x)) > 2}

    @cached_property
    def trends(self) -> dict[str | None, Departure]:
        found = {name: self.sample.trend(x) for name, x in self.along.items()}
        return {
            name: one._replace(p_value=least_of(one.p_value, len(found)))
            for name, one in found.items()
        }

    @property
    def steepest(self) -> str | None:
        """A covariate is named ahead of the fitted level, which mirrors it."""
        failing = [
            name
            for name, one in self.trends.items()
            if one.p_value < SIZE and one.size >= _NEGLIGIBLE["trend"]
        ]
        return min(
            [name for name in failing if name] or failing or self.trends,
            key=lambda name: (self.trends[name].p_value, -self.trends[name].statistic),
            default=None,
        )

    def trend(self) -> Check:
        if not self.trends:
            return _NOT_APPLICABLE
        name = self.steepest
        return Check(*self.trends[name], trend_advice(self.fit, name, self.along))

    @cached_property
    def tightest(self) -> Resemblance | None:
        return tightest_basis(self.fit, self.sample, self.cases, self._rng(4))

    def basis(self) -> Check:
        if (found := self.tightest) is None:
            return _NOT_APPLICABLE
        return Check(
            found.k_index, found.p_value, 1 - found.k_index, basis_advice(found.curve, found.edf)
        )

    def serial(self, found: TimeSeries) -> Serial:
        """Of very many times a stretch is taken, since a random sample would part neighbours."""
        if (key := (found.time, found.factors)) not in self._serial:
            moments, count = found.moments, found.distinct
            start = self._rng(3).integers(count)
            chosen = np.flatnonzero((moments - start) % count < MOST_CASES)
            cases = self._copies(chosen, moments)
            pairs = Neighbours.among(found.series[cases], found.times[cases])
            self._serial.clear()
            self._serial[key] = Serial(self._sample_of(cases), pairs)
        return self._serial[key]

    def autocorrelation(self, found: TimeSeries) -> Check:
        sample, pairs = self.serial(found)
        if len(pairs.earlier) < 2:
            within = f" within each {':'.join(found.factors)}" * bool(found.factors)
            raise InputError(
                f"Column {found.time!r} has too few different times{within} for a serial "
                "correlation."
            )
        # The count part's score passes over structural zeros, which would hide its correlation.
        kinds = (sample.residuals, sample.count_scores())
        tests = [sample.serial_correlation(lines, pairs) for lines in kinds]
        least = min(tests, key=lambda one: (one.p_value, -abs(one.size)))
        clusters = self._clusters
        covered = clusters is not None and found.within("", clusters).length == found.length
        return Check(
            least.statistic,
            least_of(least.p_value, len(tests)),
            least.size,
            serial_advice(self.fit.spec, found, least.size > 0, covered),
        )

    def nearby(self, places: Places) -> Serial:
        """Of very many cases those around one are taken, so that neighbours stay together."""
        middle = places.flat[:, [self._ranks.argmin()]]
        chosen = np.argsort(np.hypot(*(places.flat - middle)), kind="stable")[:MOST_CASES]
        cases = self._copies(chosen, *places.given)
        return Serial(self._sample_of(cases), Neighbours(*nearest_pairs(places.flat[:, cases])))

    def spatial(self, places: Places) -> Check:
        """Moran's I between each place and its nearest ones."""
        sample, pairs = self.nearby(places)
        tests = [
            sample.serial_correlation(lines, pairs)
            for lines in (sample.residuals, sample.count_scores())
        ]
        least = min(tests, key=lambda one: (one.p_value, -abs(one.size)))
        advice = spatial_advice(self.fit.spec, places, least.size > 0)
        return Check(least.statistic, least_of(least.p_value, len(tests)), least.size, advice)

    def table(
        self,
        time: str | None = None,
        series: SeriesNames = None,
        space: Sequence[str] | None = None,
    ) -> pd.DataFrame:
        if time is None and series is not None:
            raise InputError("series= needs time=, the column that orders each series.")
        if isinstance(self.fit, Optimum):
            self.fit.require_converged()
        ordered = None if time is None else time_series(self.fit.spec, time, series)
        tests = self.zeros, self.dispersion, self.uniformity, self.outliers, self.trend
        found = {test.__name__: test() for test in tests}
        if ordered is not None:
            found["autocorrelation"] = self.autocorrelation(ordered)
        if any(curve.larger for curve in self.fit.spec.problem.layout.curves):
            found["basis"] = self.basis()
        if space is not None:
            found["spatial"] = self.spatial(Places.of(self.fit.spec, space))
        rows = []
        for name, check in found.items():
            negligible = check.p_value < SIZE and abs(check.size) < _NEGLIGIBLE[name]
            passed = bool(check.p_value >= SIZE or negligible)
            advice = "" if passed else check.advice
            rows.append((check.statistic, check.p_value, passed, advice, bool(negligible)))
        columns = ["statistic", "p_value", "passed", "advice", "negligible"]
        table = pd.DataFrame(rows, pd.Index([*found], name="check"), columns)
        if ordered is not None:
            table.attrs["series"] = list(ordered.factors)
        return table


def clear_failures(table: pd.DataFrame) -> pd.DataFrame:
    """The checks that fail even with an allowance for their number."""
    return table[~table["passed"] & (table["p_value"] < SIZE / len(table))]


def battery_of(fit: State, seed: int) -> Battery:
    """The last one is kept, so that a table and its plot show the same residuals."""
    last: dict[int, Battery] = fit.remembered("battery", dict)
    if seed not in last:
        last.clear()
        last[seed] = Battery(fit, seed)
    return last[seed]
