"""The checks of a model, each with what to try when it fails."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from zibayes.data.formulas.syntax import name_source
from zibayes.diagnostics.checks.predictive import Predictive, law_at
from zibayes.diagnostics.checks.statistics import Sample, least_of, neighbours, product_inflation
from zibayes.diagnostics.criteria.centre import centre_of
from zibayes.errors import InputError
from zibayes.families import Family, find_family
from zibayes.likelihood.layout import Array
from zibayes.parallel import task_rng
from zibayes.prediction.new_rows import case_rows
from zibayes.state import Optimum, State

SIZE = 0.05
SIMULATED_ROWS = 12_000
# More cases than this are tested on a random sample, in which any misfit that matters shows.
_MOST_CASES = 50_000

# The statistic, the p-value, and the advice if it fails.
Check = tuple[float, float, str]


def _two_sided(z: float) -> float:
    return float(2 * ndtr(-abs(z)))


def _families(families: list[Family]) -> str:
    return "the family " + " or ".join(repr(one.name) for one in families)


def _curve(name: str, values: Array, df: int) -> str:
    """A spline needs more distinct values than it has columns."""
    few = len(np.unique(values)) < df + 3
    return f"C({name_source(name)})" if few else f"ns({name_source(name)}, df={df})"


def _other_bases(family: Family, names: tuple[str, ...]) -> list[Family]:
    return [family.with_base(type(find_family(name).base)) for name in names]


@dataclass(frozen=True)
class Battery:
    fit: State
    seed: int
    simulated_rows: int = SIMULATED_ROWS

    def _rng(self, use: int) -> np.random.Generator:
        return task_rng(self.fit.spec.problem.seed_with(self.seed), use)

    @cached_property
    def cases(self) -> Array:
        """A position among the cases for each copy that is tested."""
        weights = self.fit.spec.problem.design.weights
        if weights.sum() > _MOST_CASES:
            weights = self._rng(0).binomial(weights.astype(np.int64), _MOST_CASES / weights.sum())
        return np.repeat(np.arange(len(weights)), weights.astype(int))

    @cached_property
    def law(self) -> Predictive:
        """Of all the cases, under one θ."""
        theta, rows = centre_of(self.fit).theta, case_rows(self.fit.spec)
        return law_at(self.fit.spec.problem, theta, rows, self._rng(1))

    @cached_property
    def sample(self) -> Sample:
        fit, problem = self.fit, self.fit.spec.problem
        rows = self.law.rows.take(self.cases).reweighted(
            (problem.case_weights / problem.design.weights)[self.cases]
        )
        fixed = problem.layout.fixed
        basis = fit.solution.root[:fixed] if isinstance(fit, Optimum) else np.eye(fixed)
        return Sample.of(replace(self.law, rows=rows), basis, self.simulated_rows, self._rng(2))

    def zeros(self) -> Check:
        family = self.fit.spec.family
        if family == family.positive:
            return np.nan, 1.0, ""
        seen, due, z = self.sample.zeros()
        hurdle, wider = (
            replace(family, mechanism="hurdle"),
            _other_bases(family, family.base.wider[:1]),
        )
        if family.mechanism == "hurdle":
            remedy = "Add covariates or a random effect to the zero part, or try another zero_link."
        elif z < 0:
            remedy = f"Try {_families([hurdle])}, which also allows too few."
        elif family.mechanism == "none":
            remedy = f"Try {_families([replace(family, mechanism='inflated'), *wider, hurdle])}."
        else:
            remedy = f"Add covariates to the zero part, or try {_families([*wider, hurdle])}."
        return (
            seen / max(due, 1e-300),
            _two_sided(z),
            f"There are too {'many' if z > 0 else 'few'} zeros. {remedy}",
        )

    def dispersion(self) -> Check:
        family, (ratio, z) = self.fit.spec.family, self.sample.dispersion()
        others = _other_bases(family, family.base.wider if z > 0 else family.base.narrower)
        remedies = [_families(others)] * bool(others) + ["covariates in dispersion="] * (
            "dispersion" in family.parts
        )
        if z > 0:
            remedies.append("a random effect for rows that belong together")
        remedy = (
            f"Try {', or '.join(remedies)}."
            if remedies
            else "The intervals are then on the wide side."
        )
        return (
            ratio,
            _two_sided(z),
            f"The responses vary {'more' if z > 0 else 'less'} than the model allows. {remedy}",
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
        return (
            *self.sample.uniformity(),
            f"The responses have another shape than the family's. Try {remedy}, or see "
            "alternatives().",
        )

    @cached_property
    def extremes(self) -> Array:
        """Each case's smaller tail as a normal quantile: a residual with no random part."""
        y = self.law.rows.y
        below, above = self.law.tails(y)[0], self.law.tails(self.law.family.before(y))[1]
        return ndtri(np.clip(np.minimum(below, above), 1e-300, 0.5)) * np.where(
            above < below, -1, 1
        )

    def outliers(self) -> Check:
        problem, worst = self.fit.spec.problem, int(np.abs(self.extremes).argmax())
        y, family, residual = problem.design.y, problem.family, self.extremes[worst]
        others = _other_bases(family, family.base.wider[:1])
        advice = (
            f"Case {problem.design.cases[worst]} is {y[worst]:.10g}, which is too "
            f"{'high' if residual > 0 else 'low'} for the model. Check that record, and see "
            "influence()" + (f" or try {_families(others)}." if others else ".")
        )
        return float(residual), least_of(_two_sided(residual), problem.count), advice

    @cached_property
    def trends(self) -> dict[str | None, tuple[Array, float, float]]:
        """The values, statistic and p-value along each number, and under None the fitted level."""
        spec = self.fit.spec
        along: dict[str | None, Array] = {}
        for name in dict.fromkeys(n for names in spec.designer.variables.values() for n in names):
            if name not in spec.designer.levels:
                along[name] = pd.to_numeric(spec.used[name]).to_numpy(dtype=float)[self.cases]
        lines = {**along, None: self.sample.predictors[0].round(10)}
        return {n: (x, *self.sample.trend(x)) for n, x in lines.items() if len(np.unique(x)) > 2}

    @property
    def steepest(self) -> str | None:
        """A covariate is named ahead of the fitted level, which mirrors it."""
        failing = [
            n for n, one in self.trends.items() if n and least_of(one[2], len(self.trends)) < SIZE
        ]
        return min(
            failing or self.trends,
            key=lambda name: (self.trends[name][2], -self.trends[name][1]),
            default=None,
        )

    def trend(self) -> Check:
        if not self.trends:
            return np.nan, 1.0, ""
        _, statistic, p_value = self.trends[name := self.steepest]
        advice = (
            "The residuals bend along the fitted values. Try an interaction, or a curve such as "
            "ns(x, df=3)."
        )
        if name is not None:
            term = _curve(name, self.trends[name][0], 3)
            advice = (
                f"The residuals bend along {name!r}. Try the term {term} in the count or the "
                "zero part."
            )
        return statistic, least_of(p_value, len(self.trends)), advice

    def series(self, time: str) -> tuple[Array, Array]:
        """For each tested copy: its series, made by the grouping factors, and its time's rank."""
        spec = self.fit.spec
        values = spec.used[spec.column(time)]
        if pd.api.types.infer_dtype(values) in ("string", "mixed", "mixed-integer"):
            raise InputError(
                f"Column {time!r} is text, which gives no order in time. Make it numbers or dates."
            )
        codes, labels = spec.levels(time)
        times, series = (
            np.argsort(np.argsort(labels))[codes] if values.dtype == object else codes,
            np.zeros(len(codes), dtype=np.int64),
        )
        factors = [spec.levels(name)[0] for name in spec.problem.layout.groups]
        for factor in sorted(factors, key=np.max, reverse=True):
            finer = np.unique(series * (factor.max() + 1) + factor, return_inverse=True)[1]
            # A factor that changes with time leaves no series of any length.
            if len(np.unique(finer * len(labels) + times)) >= 1.5 * (finer.max() + 1):
                series = finer
        return series[self.cases], times[self.cases]

    def autocorrelation(self, time: str) -> Check:
        series, found = self.series(time), []
        # The count part's score passes over structural zeros, which would hide its correlation.
        for lines in (self.sample.residuals, self.sample.count_scores()):
            before, after = neighbours(lines[0], *series)
            if len(before) < 2:
                raise InputError(
                    f"Column {time!r} has too few different times for a serial correlation."
                )
            own = float(2 * before @ after / max(before @ before + after @ after, 1e-300))
            found.append((own * np.sqrt(len(before) / product_inflation(lines[1:], *series)), own))
        z, correlation = max(found, key=lambda pair: abs(pair[0]))
        name = self.fit.spec.column(time)
        advice = (
            f"Residuals next to each other in {time!r} are correlated, so the intervals are too "
            f"{'narrow' if z > 0 else 'wide'}. Try the term {_curve(name, series[1], 4)}, a random "
            f"effect (1|{name_source(name)}) or one for each series, or cluster= for the series."
        )
        return correlation, least_of(_two_sided(z), len(found)), advice

    def table(self, time: str | None = None) -> pd.DataFrame:
        if isinstance(self.fit, Optimum):
            self.fit.require_converged()
        tests = self.zeros, self.dispersion, self.uniformity, self.outliers, self.trend
        found = {test.__name__: test() for test in tests}
        if time is not None:
            found["autocorrelation"] = self.autocorrelation(time)
        rows = [
            (value, p, p >= SIZE, "" if p >= SIZE else advice)
            for value, p, advice in found.values()
        ]
        return pd.DataFrame(
            rows, pd.Index([*found], name="check"), ["statistic", "p_value", "passed", "advice"]
        )


def battery_of(fit: State, seed: int) -> Battery:
    """The last one is kept, so that a table and its plot show the same residuals."""
    last: dict[int, Battery] = fit.remembered("battery", dict)
    if seed not in last:
        last.clear()
        last[seed] = Battery(fit, seed)
    return last[seed]
