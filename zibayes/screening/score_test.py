"""The test of one term that all responses share: its scores, its covariates and its units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zibayes.likelihood.layout import Array
from zibayes.screening.design import SharedModel, any_zeros
from zibayes.screening.linear_test import LinearTest, Tested, basis_of, beside
from zibayes.screening.normal_scores import Kind, NullModel
from zibayes.screening.permutation import Rearrangement, permutation_p_values
from zibayes.screening.units import Grouping

# Covariates that leave less of the tested columns than this all but determine them.
_LEAST_LEFT = 0.2


def _span(columns: list[Array]) -> Array:
    """An orthonormal basis of these rows of values, after a constant."""
    matrix = np.vstack(columns).T
    matrix = matrix - matrix.mean(axis=0)
    lengths = np.linalg.norm(matrix, axis=0)
    basis = basis_of(matrix[:, lengths > 1e-9] / lengths[lengths > 1e-9])
    constant = np.full(len(matrix), len(matrix) ** -0.5)
    return np.column_stack([constant, basis[:, basis.any(axis=0)]])


def _share_left(others: Array, tested: Array) -> float:
    return float(np.square(beside(others, tested)).sum() / tested.shape[1])


@dataclass(frozen=True)
class ScoreTest:
    """Its rows are the copies of the model's cases, in the order of their units."""

    model: SharedModel

    @cached_property
    def _tested(self) -> Array:
        parts = self.model.design.parts
        return np.array([parts[p].matrix[parts[p].columns.index(c)] for p, c in self.model.tested])

    @cached_property
    def grouping(self) -> Grouping:
        return Grouping.of(self.model, self._tested.T)

    @cached_property
    def cases(self) -> Array:
        unit, copies = self.grouping.unit, self.model.design.weights.astype(int)
        order = np.arange(len(copies)) if unit is None else np.argsort(unit.codes, kind="stable")
        return order.repeat(copies[order])

    @cached_property
    def _copy_numbers(self) -> Array:
        firsts = np.flatnonzero(np.diff(self.cases, prepend=-1))
        return np.arange(len(self.cases)) - firsts.repeat(np.diff(firsts, append=len(self.cases)))

    @cached_property
    def units(self) -> Array:
        unit = self.grouping.unit
        return np.arange(len(self.cases)) if unit is None else unit.codes[self.cases]

    @property
    def unit_count(self) -> int:
        return int(self.units[-1]) + 1

    def _covariates(self, parts: list[str]) -> list[Array]:
        design, found = self.model.design, []
        for part in parts:
            one = design.parts[part]
            found += [one.matrix[[(part, name) not in self.model.tested for name in one.columns]]]
            found += [curve.matrix for curve in design.curves if curve.part == part]
        found += [one.codes == np.arange(one.count)[:, None] for one in self.grouping.blocks]
        return [one[:, self.cases] for one in found]

    @cached_property
    def _columns(self) -> Array:
        """The first still points the way of the first tested coefficient."""
        basis = _span([self._tested[:, self.cases]])[:, 1:]
        return basis * np.sign(self._tested[0, self.cases] @ basis[:, 0] or 1)

    @cached_property
    def kinds(self) -> dict[Kind, list[str]]:
        """The scores that are tested, and the parts whose covariates they allow for."""
        family, tested = self.model.spec.family, {part for part, _ in self.model.tested}
        both: list[str] = [part for part in ("count", "zero") if part in family.parts]
        if tested == {"zero"}:
            return {"zero": ["zero"]}
        if "zero" in tested:
            return {"all": both, "positive": ["count"]}
        zeros_may_differ = family.mechanism == "hurdle" or (
            _share_left(_span(self._covariates(both)), self._columns)
            < _share_left(_span(self._covariates(["count"])), self._columns) * _LEAST_LEFT
        )
        return {"positive": ["count"]} if zeros_may_differ else {"all": both}

    @cached_property
    def is_confounded(self) -> bool:
        """Whether the exposure all but determines the tested columns."""
        offset = self.model.design.parts["count"].offset[None, self.cases]
        return _share_left(_span([offset]), self._columns) < _LEAST_LEFT

    @cached_property
    def tests(self) -> list[LinearTest]:
        starts = np.flatnonzero(np.diff(self.units, prepend=-1))
        spans = (_span(self._covariates(parts)) for parts in self.kinds.values())
        return [LinearTest(self._columns, others, starts) for others in spans]

    @cached_property
    def df(self) -> float:
        """The units, less the columns that differ only between them."""
        test = self.tests[0]
        columns = basis_of(np.hstack([test.others, test.tested]))
        sums = np.add.reduceat(columns, test.starts) / np.sqrt(np.bincount(self.units))[:, None]
        between = np.linalg.svd(sums, compute_uv=False) > 0.99
        return float(len(sums) - between.sum())

    @cached_property
    def rearrangement(self) -> Rearrangement:
        unit, blocks, rows = self.grouping.unit, self.grouping.blocks, np.arange(len(self.cases))
        if unit is not None and unit.between < 1 - 1e-9:
            if unit.has_shape or len(self.model.variables) > 1:
                words = f"changes of sign of whole levels of {unit.name}"
                return Rearrangement(self.units, np.zeros(unit.count), True, words)
            return Rearrangement(rows, self.units, False, f"permutations within each {unit.name}")
        words = "permutations of " + (
            "the samples" if unit is None else f"whole levels of {unit.name}"
        )
        strata = np.zeros(self.unit_count)
        if block := next((one for one in blocks if unit is None or one.holds(unit)), None):
            strata[self.units] = block.codes[self.cases]
            words += f" within each {block.name}"
        return Rearrangement(self.units, strata, False, words)

    @cached_property
    def _null_models(self) -> dict[bool, NullModel]:
        model = self.model
        return {
            zeros: NullModel(model.family_for(zeros), model.design, model.tested)
            for zeros in (False, True)
        }

    def scores(self, y: Array, weights: Array) -> list[Array]:
        found = np.empty((len(self.kinds), *y.shape))
        has_zeros = any_zeros(y, weights)
        for zeros, null in self._null_models.items():
            if (own := has_zeros == zeros).any():
                found[:, own] = null.scores([*self.kinds], y[own], weights[own])
        present = self._copy_numbers < weights[:, self.cases]
        return [np.where(present, one[:, self.cases], np.nan) for one in found]

    def run(self, y: Array, weights: Array, permutations: int, seed: int) -> Tested:
        """For (responses, cases), with the pulls by case. Simes's rule joins two kinds."""
        scores = self.scores(y, weights)
        found = [test.run(one) for test, one in zip(self.tests, scores, strict=True)]
        each = np.array([one.p_value for one in found])
        known = np.count_nonzero(~np.isnan(each), axis=0)
        p_value = np.minimum(np.fmin.reduce(each) * known, np.fmax.reduce(each))
        if permutations:
            arguments = self.tests, scores, self.rearrangement, permutations, seed
            p_value = np.where(known, permutation_p_values(*arguments), np.nan)
        if "zero" in self.kinds:
            p_value[~any_zeros(y, weights)] = np.nan
        pulls = np.zeros(y.shape)
        firsts = self._copy_numbers == 0
        pulls[:, self.cases[firsts]] = np.nansum([one.pulls for one in found], axis=0)[:, firsts]
        return Tested(p_value, found[0].sign, pulls)
