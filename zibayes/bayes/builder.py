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
from zibayes.bayes.ops import PrecisionOp
from zibayes.bayes.prior_density import Prior
from zibayes.families import PARTS, Family
from zibayes.families.laws import BOUNDED, OF_SD, Law
from zibayes.likelihood.layout import Array, Block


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
        "beta": (pm.Beta, {"alpha": nu, "beta": [law.other_shape for law in laws]}),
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


def _on_link_scale(name: str, laws: Sequence[Law], **options: Any) -> Any:
    """Parameters of a precision, as θ has them."""

    def unbounded(law: Law, value: Any) -> Any:
        if law.kind in BOUNDED:
            return pt.arctanh(2 * value - 1)
        return pt.log(value) if law.kind in OF_SD else value

    def draw(size: Any) -> Any:
        batch = () if rv_size_is_none(size) else tuple(size)
        return pt.concatenate(
            [unbounded(law, _distribution([law], (*batch, 1))) for law in laws], -1
        )

    def logp(value: Any) -> Any:
        total = 0.0
        for j, law in enumerate(laws):
            link = value[..., j : j + 1]
            own, log_slope = link, 0.0
            if law.kind in BOUNDED:
                own = pt.sigmoid(2 * link)
                log_slope = pt.log(2 * own * pt.sigmoid(-2 * link))
            elif law.kind in OF_SD:
                own, log_slope = pt.exp(link), link
            total += (pm.logp(_distribution([law]), own) + log_slope).sum(axis=-1)
        return total

    def support_point(variable: Any, size: Any) -> Any:
        return pt.zeros(len(laws))

    return pm.CustomDist(
        name, dist=draw, logp=logp, support_point=support_point, signature="->(n)", **options
    )


def _variance_parameters(names: Names, prior: Prior) -> dict[int, Any]:
    """By place in θ: an sd, a partial correlation, or any other on its link scale."""
    layout = names.layout
    found: dict[int, Any] = {}
    for role, places in names.places.items():
        laws = [prior.laws[place] for place in places]
        parameters = [layout.parameters[place - layout.fixed] for place in places]
        dims = f"{role}_term"
        if role == "sd":
            variable = _vector(
                "centred_sd" if layout.centred else "sd",
                laws,
                np.eye(len(laws)),
                0.0,
                dims=dims,
                default_transform=Elementwise(log),
                start=np.exp([one.start for one in parameters]) / layout.scales[places],
            )
        elif role == "correlation":
            variable = _vector(
                "partial_correlation",
                laws,
                np.eye(len(laws)) / 2,
                0.5,
                dims=dims,
                default_transform=Elementwise(Interval(-1, 1)),
                start=np.zeros(len(laws)),
            )
        else:
            variable = _on_link_scale(f"{role}_link", laws, dims=dims)
            natural = [one.scale.natural(variable[j], pt) for j, one in enumerate(parameters)]
            pm.Deterministic(role, pt.stack(natural), dims=dims)
        found |= {place: variable[j] for j, place in enumerate(places)}
    return found


def _dependent_normals(name: str, block: Block, parameters: dict[int, Any], dims: Any) -> Any:
    """As (column, level), with each column's precision that of the block."""
    structure = block.structure
    law = block.prior_law
    assert structure is not None
    assert law is not None
    precision = structure.precision
    own = [parameters[place] for place in np.r_[block.precision_places]]
    halves = np.where(precision.first == precision.second, 0.5, 1.0)

    def logp(value: Any, link: Any) -> Any:
        values = (
            PrecisionOp(structure)(link[: len(own)])[0] if own else structure.values(np.empty(0))[0]
        )
        products = value[..., precision.first] * value[..., precision.second]
        constant = values[precision.determinant].sum() - block.count * np.log(2 * np.pi)
        return constant / 2 - pt.dot(products, halves * values[precision.places])

    def random(link: Array, rng: np.random.Generator, size: Any) -> Array:
        noise = rng.standard_normal((*(size or (block.width,)), block.count))
        columns = noise.reshape(-1, block.count)
        return law.drawn(np.ravel(link)[: len(own)], columns, columns[:, :0]).reshape(noise.shape)

    def support_point(variable: Any, size: Any, link: Any) -> Any:
        return pt.zeros((block.width, block.count))

    # The 0 keeps the vector from being empty.
    link = pt.stack([*own, pt.constant(0.0, dtype="float64")])
    return pm.CustomDist(
        name,
        link,
        logp=logp,
        random=random,
        support_point=support_point,
        signature=f"(p)->({block.count})",
        dims=dims,
    )


def _covariance_factor(block: Block, parameters: dict[int, Any]) -> Any:
    """Of the effects of the user's columns."""
    factor = pt.zeros((block.width, block.width))
    partials = iter(np.r_[block.correlation_places])
    for i in range(block.width):
        left = parameters[block.start + i]
        for j in range(i):
            step = parameters[next(partials)]
            factor = factor[i, j].set(left * step)
            left = left * pt.sqrt(1 - step**2)
        factor = factor[i, i].set(left)
    return pt.dot(np.transpose(block.centring), factor) if block.centring else factor


def _add_effects(names: Names, parameters: dict[int, Any], predictors: list[Any]) -> None:
    layout = names.layout
    owners = [block for block in layout.blocks for _ in block.columns]
    z: dict[int, Any] = {}
    for variable in names.effects:
        name = f"{variable.stem}_z"
        if (block := owners[variable.columns[0]]).structure is None:
            standard = pm.Normal(name, dims=variable.dims)
        else:
            standard = _dependent_normals(name, block, parameters, variable.dims)
        z |= {column: standard[row] for row, column in enumerate(variable.columns)}
    effects: list[Any] = []
    sds: list[Any] = []
    correlations: list[Any] = []
    for block, design in zip(layout.blocks, names.design.effects, strict=True):
        factor = _covariance_factor(block, parameters)
        covariance = pt.dot(factor, factor.T)
        own = [pt.sqrt(covariance[i, i]) for i in range(block.width)]
        sds += own
        correlations += [covariance[i, j] / (own[i] * own[j]) for i, j in block.pairs]
        for i, part in enumerate(block.parts):
            effect: Any = sum(factor[i, j] * z[block.first + j] for j in range(block.width))
            effects.append(effect * block.level_sds)
            share = effect[design.codes[names.copies]] * design.matrix[i, names.copies]
            predictors[PARTS.index(part)] += share
    if layout.centred:
        sds += [parameters[place] for place in layout.smoothing]
        pm.Deterministic("sd", pt.stack(sds), dims="sd_term")
    if correlations:
        pm.Deterministic("correlation", pt.stack(correlations), dims="correlation_term")
    for variable in names.effects:
        stacked = pt.stack([effects[column] for column in variable.columns])
        pm.Deterministic(f"{variable.stem}_effect", stacked, dims=variable.dims)


def _add_curves(names: Names, parameters: dict[int, Any], predictors: list[Any]) -> None:
    curves = zip(names.curves, names.layout.curves, names.design.curves, strict=True)
    for stem, curve, design in curves:
        sds = pt.stack([parameters[place] for place in np.r_[curve.sd_places]])
        z = pm.Normal(f"{stem}_z", dims=f"{stem}_term")
        scaled = z / pt.sqrt(pt.dot(sds**-2, curve.penalties))
        effects = pm.Deterministic(f"{stem}_effect", scaled, dims=f"{stem}_term")
        columns = design.matrix[curve.unpenalised :].T[names.copies]
        predictors[PARTS.index(curve.part)] += pt.dot(columns, effects)


def build_pymc(family: Family, names: Names, prior: Prior, start: Array) -> Any:
    layout, design, copies = names.layout, names.design, names.copies
    predictors: list[Any] = [np.zeros(len(copies))] * 3
    with pm.Model(coords=names.coords | {"case": names.cases}, model=None) as model:
        for part, one in design.parts.items():
            predictors[PARTS.index(part)] = pt.as_tensor_variable(one.offset[copies])
            if span := layout.unpenalised.get(part):
                coefficients = _vector(
                    f"{part}_coef",
                    prior.laws[span],
                    prior.of_user[span, span],
                    0.0,
                    dims=f"{part}_term",
                    default_transform=Decorrelate(layout.transform[span, span]),
                    start=layout.to_user(start)[span],
                )
                predictors[PARTS.index(part)] += pt.dot(
                    design.unpenalised(part).T[copies], coefficients
                )
        parameters = _variance_parameters(names, prior)
        _add_effects(names, parameters, predictors)
        _add_curves(names, parameters, predictors)
        trials, observed = design.trials[copies], design.y[copies].astype(family.dtype)
        (Counts if family.base.whole else Amounts)(
            names.response, *predictors, trials, key=family.key, observed=observed, dims="case"
        )
    return model
