"""The model as a plain PyMC model, in the user's units."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.distributions.transforms import Interval, Transform, log

from zibayes.bayes.distributions import Amounts, Counts
from zibayes.bayes.naming import Names
from zibayes.bayes.prior_density import Law, Prior
from zibayes.families import PARTS, Family
from zibayes.likelihood.layout import Array


class Decorrelate(Transform):
    """Samplers move in the coefficients of orthonormal columns, whatever the user's units."""

    name = "decorrelated"
    ndim_supp = 1

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix

    def backward(self, value: Any, *inputs: Any) -> Any:
        return pt.dot(value, self.matrix.T)

    def forward(self, value: Any, *inputs: Any) -> Any:
        return pt.dot(value, np.linalg.inv(self.matrix).T)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.zeros_like(value[..., 0]) + np.linalg.slogdet(self.matrix)[1]


class Elementwise(Transform):
    """A transform of numbers, for a variable that PyMC treats as one vector."""

    ndim_supp = 1

    def __init__(self, transform: Any) -> None:
        self.transform, self.name = transform, transform.name

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self.transform.backward(value, *inputs)

    def forward(self, value: Any, *inputs: Any) -> Any:
        return self.transform.forward(value, *inputs)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return self.transform.log_jac_det(value, *inputs).sum(axis=-1)


def _distribution(laws: Sequence[Law], shape: Any = None) -> Any:
    """Laws of one kind, as one vector. Correlations are on (0, 1) here."""
    kind = laws[0].kind
    mu, sigma, nu = np.array([(law.location, law.scale, law.shape) for law in laws]).T
    family, parameters = {
        "flat": (pm.Flat, {}),
        "normal": (pm.Normal, {"mu": mu, "sigma": sigma}),
        "student_t": (pm.StudentT, {"nu": nu, "mu": mu, "sigma": sigma}),
        "half_normal": (pm.HalfNormal, {"sigma": sigma}),
        "half_student_t": (pm.HalfStudentT, {"nu": nu, "sigma": sigma}),
        "exponential": (pm.Exponential, {"lam": 1 / sigma}),
        "lkj": (pm.Beta, {"alpha": nu, "beta": nu}),
    }[kind]
    return family.dist(**parameters, shape=len(laws) if shape is None else shape)


def _vector(
    name: str, laws: Sequence[Law], matrix: Array, shift: float, start: Array, **options: Any
) -> Any:
    """A variable x for which the elements of matrix @ x + shift have these independent laws."""
    kinds = {
        law.kind: [j for j, other in enumerate(laws) if other.kind == law.kind] for law in laws
    }
    groups = [(places, [laws[j] for j in places]) for places in kinds.values()]
    order = np.concatenate([places for places, _ in groups])
    inverse = np.linalg.inv(matrix[order])

    def draw(size: Any) -> Any:
        batch = () if rv_size_is_none(size) else tuple(size)
        parts = [_distribution(members, (*batch, len(members))) for _, members in groups]
        return pt.dot(pt.concatenate(parts, axis=-1) - shift, inverse.T)

    def logp(value: Any) -> Any:
        total = np.linalg.slogdet(matrix)[1]
        for places, members in groups:
            values = pt.dot(value, matrix[places].T) + shift
            total += pm.logp(_distribution(members), values).sum(axis=-1)
        return total

    # Not `initval`: PyMC cannot copy a model that has one, as compute_log_likelihood must.
    def support_point(variable: Any, size: Any) -> Any:
        return pt.as_tensor_variable(start)

    return pm.CustomDist(
        name, dist=draw, logp=logp, support_point=support_point, signature="->(n)", **options
    )


def _add_effects(names: Names, prior: Prior, predictors: list[Any]) -> None:
    layout, laws, pairs = names.layout, prior.laws, names.correlation_places
    width = len(layout.sd_places)
    sd = _vector(
        "centred_sd" if layout.centred else "sd",
        [laws[place] for place in layout.sd_places],
        np.eye(width),
        0.0,
        dims="sd_term",
        default_transform=Elementwise(log),
        start=0.5 / layout.scales[layout.sd_places],
    )
    if len(pairs):
        partial = _vector(
            "partial_correlation",
            [laws[place] for place in pairs],
            np.eye(len(pairs)) / 2,
            0.5,
            dims="correlation_term",
            default_transform=Elementwise(Interval(-1, 1)),
            start=np.zeros(len(pairs)),
        )
    z: dict[int, Any] = {}
    for variable in names.effects:
        standard = pm.Normal(f"{variable.stem}_z", dims=variable.dims)
        z |= {column: standard[row] for row, column in enumerate(variable.columns)}
    effects: list[Any] = []
    sds: list[Any] = []
    correlations: list[Any] = []
    partials = iter(range(len(pairs)))
    designs = [effect for part in names.design.parts.values() for effect in part.effects]
    for block, design in zip(layout.blocks, designs, strict=True):
        factor = pt.zeros((block.width, block.width))
        for i in range(block.width):
            left = sd[block.first + i]
            for j in range(i):
                step = partial[next(partials)]
                factor, left = factor[i, j].set(left * step), left * pt.sqrt(1 - step**2)
            factor = factor[i, i].set(left)
        if block.centring:
            factor = pt.dot(np.transpose(block.centring), factor)
        covariance = pt.dot(factor, factor.T)
        own = [pt.sqrt(covariance[i, i]) for i in range(block.width)]
        sds += own
        correlations += [covariance[i, j] / (own[i] * own[j]) for i, j in block.pairs]
        for i in range(block.width):
            effects.append(sum(factor[i, j] * z[block.first + j] for j in range(block.width)))
            share = effects[-1][design.codes[names.copies]] * design.matrix[i, names.copies]
            predictors[PARTS.index(block.part)] += share
    if layout.centred:
        pm.Deterministic("sd", pt.stack(sds), dims="sd_term")
    if correlations:
        pm.Deterministic("correlation", pt.stack(correlations), dims="correlation_term")
    for variable in names.effects:
        stacked = pt.stack([effects[column] for column in variable.columns])
        pm.Deterministic(f"{variable.stem}_effect", stacked, dims=variable.dims)


def build_pymc(family: Family, names: Names, prior: Prior, start: Array) -> Any:
    layout, design, copies = names.layout, names.design, names.copies
    predictors: list[Any] = [np.zeros(len(copies))] * 3
    with pm.Model(coords=names.coords | {"case": names.cases}, model=None) as model:
        for part, one in design.parts.items():
            predictors[PARTS.index(part)] = pt.as_tensor_variable(one.offset[copies])
            if span := layout.parts.get(part):
                coefficients = _vector(
                    f"{part}_coef",
                    prior.laws[span],
                    prior.of_user[span, span],
                    0.0,
                    dims=f"{part}_term",
                    default_transform=Decorrelate(layout.transform[span, span]),
                    start=layout.to_user(start)[span],
                )
                predictors[PARTS.index(part)] += pt.dot(one.matrix.T[copies], coefficients)
        if layout.blocks:
            _add_effects(names, prior, predictors)
        trials, observed = design.trials[copies], design.y[copies].astype(family.dtype)
        (Counts if family.base.whole else Amounts)(
            names.response, *predictors, trials, key=family.key, observed=observed, dims="case"
        )
    return model
