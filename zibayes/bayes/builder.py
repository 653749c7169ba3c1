"""The model as a plain PyMC model, in the user's units."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from zibayes.bayes.distributions import Amounts, Counts
from zibayes.bayes.naming import Names
from zibayes.bayes.ops import PrecisionOp
from zibayes.bayes.prior_density import Prior
from zibayes.bayes.pymc_priors import coefficients, variance_parameters
from zibayes.data.formulas.terms import INTERCEPT
from zibayes.families import PARTS, Family
from zibayes.likelihood.layout import SHAPE, Array, Block


@dataclass(frozen=True)
class _Predictors:
    """The summands of each part's predictor, and the data that they are made of."""

    names: Names
    summands: dict[str, list[Any]]

    def name(self, wanted: str) -> str:
        """Only a response or a grouping factor with the very same name changes it."""
        taken = (self.names.response, *pm.modelcontext(None).coords)
        return f"{wanted}_" if wanted in taken else wanted

    def data(self, name: str, values: Array, *dims: str) -> Any:
        """From values that have the cases on their last axis."""
        rows = np.ascontiguousarray(values[..., self.names.copies].T)
        return pm.Data(self.name(name), rows, dims=("case", *dims))

    def total(self, part: str) -> Any:
        if part not in self.summands:
            return 0.0
        cases = pm.modelcontext(None).dim_lengths["case"]
        first, *rest = self.summands[part] or [pt.constant(0.0, dtype="float64")]
        total = sum(rest, first)
        every = total if total.ndim else pt.full((cases,), total)
        return pm.Deterministic(self.name(f"{part}_predictor"), every, dims="case")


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


def _add_effects(names: Names, parameters: dict[int, Any], predictors: _Predictors) -> None:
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
    for block in layout.blocks:
        factor = _covariance_factor(block, parameters)
        covariance = pt.dot(factor, factor.T)
        own = [pt.sqrt(covariance[i, i]) for i in range(block.width)]
        sds += own
        correlations += [covariance[i, j] / (own[i] * own[j]) for i, j in block.pairs]
        for i in range(block.width):
            effect: Any = sum(factor[i, j] * z[block.first + j] for j in range(block.width))
            effects.append(effect * block.level_sds)
    if layout.centred:
        sds += [parameters[place] for place in layout.smoothing]
        pm.Deterministic("sd", pt.stack(sds), dims="sd_term")
    if correlations:
        pm.Deterministic("correlation", pt.stack(correlations), dims="correlation_term")
    designs = [design for design in names.design.effects for _ in design.columns]
    # A design has each level's own sd in its columns, and here the effects have it.
    columns = [
        column / design.level_sds[design.codes]
        for design in names.design.effects
        for column in design.matrix
    ]
    for variable in names.effects:
        stem = variable.stem
        own = variable.columns
        stacked = pt.stack([effects[column] for column in own])
        stacked = pm.Deterministic(f"{stem}_effect", stacked, dims=variable.dims)
        index = predictors.data(f"{stem}_index", designs[own[0]].codes)
        matrix = np.array([columns[column] for column in own])
        if len(own) == 1 and (matrix == 1).all():
            share = stacked[0][index]
        else:
            design = predictors.data(f"{stem}_design", matrix, variable.dims[0])
            share = sum(stacked[row][index] * design[:, row] for row in range(len(own)))
        predictors.summands[PARTS[layout.effect_parts[own[0]]]].append(share)


def _add_curves(names: Names, parameters: dict[int, Any], predictors: _Predictors) -> None:
    curves = zip(names.curves, names.layout.curves, names.design.curves, strict=True)
    for stem, curve, design in curves:
        dims = f"{stem}_term"
        sds = pt.stack([parameters[place] for place in np.r_[curve.sd_places]])
        scaled = pm.Normal(f"{stem}_z", dims=dims) / pt.sqrt(pt.dot(sds**-2, curve.penalties))
        effects = pm.Deterministic(f"{stem}_effect", scaled, dims=dims)
        basis = predictors.data(f"{stem}_design", design.matrix[curve.unpenalised :], dims)
        predictors.summands[curve.part].append(pt.dot(basis, effects))


def _add_coefficients(names: Names, prior: Prior, start: Array, predictors: _Predictors) -> None:
    layout = names.layout
    for part, one in names.design.parts.items():
        summands = predictors.summands[part]
        if one.offset.any():
            summands.append(predictors.data(f"{part}_offset", one.offset))
        if part not in layout.unpenalised:
            continue
        variable = coefficients(part, prior, start)
        if layout.labels[layout.unpenalised[part]] == [(part, INTERCEPT)]:
            summands.append(variable[0])
        else:
            matrix = names.design.unpenalised(part)
            design = predictors.data(f"{part}_design", matrix, f"{part}_term")
            summands.append(pt.dot(design, variable))


def _scalars(family: Family, prior: Prior, start: Array) -> list[Any]:
    """The predictor of each."""
    layout = prior.layout
    found: list[Any] = [*layout.held]
    if span := layout.parts.get(SHAPE):
        variable = coefficients(SHAPE, prior, start)
        for place, number in enumerate(layout.part_of[span] - 3):
            scalar, found[number] = family.base.scalars[number], variable[place]
            pm.Deterministic(f"dispersion_{scalar.name}", scalar.natural(variable[place], pt))
    return found


def build_pymc(family: Family, names: Names, prior: Prior, start: Array) -> Any:
    design = names.design
    predictors = _Predictors(names, {part: [] for part in design.parts})
    with pm.Model(coords=names.coords | {"case": names.cases}, model=None) as model:
        _add_coefficients(names, prior, start, predictors)
        parameters = variance_parameters(names, prior)
        _add_effects(names, parameters, predictors)
        _add_curves(names, parameters, predictors)
        totals = [predictors.total(part) for part in PARTS]
        trials = predictors.data("trials", design.trials) if family.base.needs_trials else 0.0
        observed = predictors.data("response", design.y.astype(family.dtype))
        more = _scalars(family, prior, start)
        if family.is_censored:
            more.append(predictors.data("interval", np.maximum(-design.recorded, 0)))
        (Counts if family.base.whole else Amounts)(
            names.response,
            *totals,
            trials,
            *more,
            key=family.full_key,
            observed=observed,
            dims="case",
        )
    return model
