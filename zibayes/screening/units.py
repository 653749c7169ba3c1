"""Which samples a test may take as independent, as the model's grouping factors say."""

from dataclasses import dataclass

import numpy as np

from zibayes.likelihood.layout import Array
from zibayes.screening.design import SharedModel

# With fewer levels, a factor inside which the tested term varies is taken as blocks.
_FEWEST_UNITS = 10


@dataclass(frozen=True)
class Factor:
    """`between` is the share of the tested columns' variance that lies between its levels.

    It `has_shape` if its samples share more than a level: slopes, a series or a cluster's anything.
    """

    name: str
    codes: Array
    between: float
    has_shape: bool

    @property
    def count(self) -> int:
        return int(self.codes.max()) + 1

    def holds(self, other: "Factor") -> bool:
        """Whether each level of the other lies within one of its own."""
        return len(np.unique(other.codes * self.count + self.codes)) == other.count


def _factor(name: str, codes: Array, tested: Array, has_shape: bool) -> Factor:
    codes = np.unique(codes, return_inverse=True)[1]
    centred = tested - tested.mean(axis=0)
    sums = np.array([np.bincount(codes, column) for column in centred.T])
    shares = (sums**2 / np.bincount(codes)).sum(axis=1) / np.square(centred).sum(axis=0)
    return Factor(name, codes, float(shares.max()), has_shape)


@dataclass(frozen=True)
class Grouping:
    """The levels of `unit` are independent; without one, the samples are.

    `blocks` enter the test as covariates. `ignored` names the terms that it cannot allow for.
    """

    unit: Factor | None
    blocks: list[Factor]
    ignored: list[str]

    @property
    def units_name(self) -> str:
        return "samples" if self.unit is None else f"levels of {self.unit.name}"

    @classmethod
    def of(cls, model: SharedModel, tested: Array) -> "Grouping":
        """`tested` has the tested columns, as (cases, columns)."""
        spec, design = model.spec, model.design
        factors: dict[str, Factor] = {}
        ignored = []
        for effect in design.effects:
            if effect.structure is not None and (
                effect.geography or len(effect.indices) < 2 or np.ptp(effect.group_codes) == 0
            ):
                ignored.append(effect.name)
                continue
            shape = effect.structure is not None or bool(np.ptp(effect.matrix, axis=1).any())
            shape |= effect.group in factors and factors[effect.group].has_shape
            factors[effect.group] = _factor(effect.group, effect.group_codes, tested, shape)
        repeated = [one for one in factors.values() if one.count < len(tested)]
        if spec.cluster is not None:
            codes = np.empty(len(spec.frame), dtype=int)
            codes[spec.problem.design.rows] = spec.levels(spec.cluster)[0]
            unit: Factor | None = _factor(spec.cluster, codes[design.rows], tested, True)
        else:
            between = [one for one in repeated if one.between > 0.99]
            others = [one for one in repeated if one.has_shape or one.count >= _FEWEST_UNITS]
            unit = min(between or others, key=lambda one: one.count, default=None)
        rest = [one for one in repeated if unit is None or not unit.holds(one)]
        ignored += [one.name for one in rest if one.between > 0.99]
        return cls(unit, [one for one in rest if one.between <= 0.99], ignored)
