"""Where each parameter sits in θ, and how θ maps to the user's units.

θ holds the coefficients of the count, zero and dispersion parts, on orthonormalised columns, each
part's penalised ones last, and the base's scalars. Then, for each block of effects, come the log
sds, the atanh of the partial correlations and the parameters of its precision; and at the end the
curves' log sds.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from zibayes.data.formulas.terms import INTERCEPT
from zibayes.data.margins import centring
from zibayes.design.parts import Design
from zibayes.families import PARTS, Family
from zibayes.likelihood.algebra import trust_radius
from zibayes.likelihood.dependence import Dependence, Dependent, PriorLaw
from zibayes.terms.base import Curve, EffectDesign, Effects
from zibayes.terms.parameters import Parameter

Array = np.ndarray
Centring = list[list[float]] | None
RANDOM = "random"
# The scalars of a base, which a summary shows with the dispersion.
SHAPE = "shape"


@dataclass(frozen=True, eq=False)
class Block(Effects):
    """Effects in a model. `first` counts effect columns; `start` is a place in θ.

    With `centring`, θ describes the effects of that matrix times the user's columns: those do not
    depend on a covariate's origin.
    """

    first: int
    start: int
    centring: Centring = None

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + self.width)

    @property
    def sd_places(self) -> slice:
        return slice(self.start, self.start + self.width)

    @property
    def correlation_places(self) -> slice:
        return slice(self.sd_places.stop, self.sd_places.stop + len(self.pairs))

    @property
    def places(self) -> slice:
        """Of its sds and correlations."""
        return slice(self.start, self.correlation_places.stop)

    @property
    def precision_places(self) -> slice:
        return slice(self.places.stop, self.start + len(self.parameters))

    @cached_property
    def prior_law(self) -> PriorLaw | None:
        return None if self.structure is None else PriorLaw(self.structure)


@dataclass(frozen=True, eq=False)
class PlacedCurve(Curve):
    """A curve in a model: the places in θ of its coefficients, and of its log sds."""

    places: Array
    sd_places: slice


class Lines(NamedTuple):
    """Each line carries one column of standardised effects, its axis, into one part.

    `mask` marks the effect columns in each line's part. Only correlations between parts make more
    lines than columns.
    """

    parts: Array
    axes: Array
    mask: Array
    are_columns: bool


@dataclass(frozen=True)
class Layout:
    """The link-scale parameters in the user's units are `transform @ θ + shift`.

    `means` and `scales` describe the user's columns. `constant` is the move in θ that comes
    nearest to adding 1 to each part's predictor. `penalised` are places of coefficients. Each of
    the base's scalars is a predictor with one coefficient, or with none and a `held` value.
    """

    labels: list[tuple[str, str]]
    bounds: Array
    blocks: list[Block]
    curves: list[PlacedCurve]
    penalised: Array
    transform: Array
    shift: Array
    means: Array
    scales: Array
    constant: Array
    held: tuple[float, ...]
    is_limited: bool

    @classmethod
    def learn(cls, family: Family, design: Design, centre_slopes: bool = False) -> "Layout":
        share = design.weights / design.weights.sum()
        labels, penalised = _coefficient_labels(design)
        owners = [part for part, _ in labels]
        scalars, held = family.base.scalars, family.base.held
        labels += [(SHAPE, one.label) for one in scalars if one.name not in held]
        bounds = np.cumsum(
            [0, *map(owners.count, PARTS), *(one.name not in held for one in scalars)]
        )
        blocks: list[Block] = []
        tail_scales: list[float] = []
        for effect in design.effects:
            recipes = _centring(effect, design.weights) if centre_slopes else None
            first = sum(block.width for block in blocks)
            blocks.append(
                Block(**effect.described, first=first, start=len(labels), centring=recipes)
            )
            labels += [(RANDOM, one.name) for one in effect.parameters]
            matrix = np.dot(recipes, effect.matrix) if recipes else effect.matrix
            tail_scales += [
                *np.sqrt(matrix**2 @ share),
                *(1 / one.unit for one in effect.parameters[effect.width :]),
            ]
        curves = []
        place_of = {label: place for place, label in enumerate(labels)}
        for curve in design.curves:
            places = np.array([place_of[curve.part, column] for column in curve.columns])
            sd_places = slice(len(labels), len(labels) + len(curve.margins))
            curves.append(PlacedCurve(**curve.described, places=places, sd_places=sd_places))
            labels += [(RANDOM, one.name) for one in curve.parameters]
            tail_scales += [1.0] * len(curve.margins)
        size = len(labels)
        scales = np.r_[np.ones(bounds[-1]), tail_scales]
        layout = cls(
            labels,
            bounds,
            blocks,
            curves,
            penalised,
            transform=np.eye(size),
            shift=0.0 - np.log(scales),
            means=np.zeros(size),
            scales=scales,
            constant=np.zeros(size),
            is_limited=family.is_limited,
            held=tuple(
                one.predictor(held[one.name]) if one.name in held else 0.0 for one in scalars
            ),
        )
        if len(share):
            _standardise(layout, design, share)
        return layout

    @property
    def size(self) -> int:
        return len(self.labels)

    @property
    def fixed(self) -> int:
        return int(self.bounds[-1])

    @property
    def width(self) -> int:
        """The number of predictors."""
        return len(self.bounds) - 1

    @property
    def gradient(self) -> slice:
        """The lines of a row's results that hold the derivatives in its predictors."""
        return slice(1, len(self.bounds))

    @property
    def parameter_count(self) -> int:
        """Those that the marginal likelihood has."""
        return self.size - len(self.penalised)

    @cached_property
    def parts(self) -> dict[str, slice]:
        """The places of each part that has parameters."""
        edges = [*self.bounds[:4].tolist(), self.fixed, self.size]
        spans = zip((*PARTS, SHAPE, RANDOM), edges, edges[1:], strict=False)
        return {part: slice(low, high) for part, low, high in spans if high > low}

    @cached_property
    def unpenalised(self) -> dict[str, slice]:
        """The same without the penalised coefficients."""
        found = {}
        for part, span in self.parts.items():
            own = np.count_nonzero((self.penalised >= span.start) & (self.penalised < span.stop))
            if span.stop - own > span.start:
                found[part] = slice(span.start, span.stop - int(own))
        return found

    @cached_property
    def part_of(self) -> Array:
        """For each coefficient, the number of its predictor."""
        return np.repeat(np.arange(self.width), np.diff(self.bounds))

    @cached_property
    def part_masks(self) -> Array:
        """For each predictor, 1 at its coefficients and 0 at the others."""
        return (self.part_of == np.arange(self.width)[:, None]).astype(float)

    @cached_property
    def parameters(self) -> list[Parameter]:
        """Those that follow the coefficients."""
        terms: list[Effects | Curve] = [*self.blocks, *self.curves]
        return [one for term in terms for one in term.parameters]

    def places_of(self, role: str) -> Array:
        found = [one.scale.role == role for one in self.parameters]
        return self.fixed + np.flatnonzero(found)

    @cached_property
    def groups(self) -> list[str]:
        return list(dict.fromkeys(block.group for block in self.blocks))

    @cached_property
    def has_one_factor(self) -> bool:
        """Whether all effects belong to the independent levels of one factor."""
        return len(self.groups) == 1 and not self.dependence.dependents

    @cached_property
    def sd_places(self) -> Array:
        """For each effect column, the place of its log sd in θ."""
        places = [block.start + j for block in self.blocks for j in range(block.width)]
        return np.array(places, dtype=np.int64)

    @cached_property
    def smoothing(self) -> Array:
        """The places of the curves' log sds."""
        return np.arange(self.curves[0].sd_places.start if self.curves else self.size, self.size)

    @cached_property
    def curve_coefficients(self) -> Array:
        return np.concatenate([np.empty(0, dtype=np.int64), *(one.places for one in self.curves)])

    @cached_property
    def count_sds(self) -> Array:
        """The places of all log sds in the count part."""
        of_curves = [np.r_[one.sd_places] for one in self.curves if one.part == "count"]
        return np.concatenate([self.sd_places[self.effect_parts == 0], *of_curves])

    @cached_property
    def penalties(self) -> Array:
        """As (`smoothing`, `penalised`): each sd's share in each precision, when it is 1."""
        found = np.zeros((len(self.smoothing), len(self.penalised)))
        for curve in self.curves:
            places = curve.places[curve.unpenalised :]
            own = np.ix_(
                np.r_[curve.sd_places] - self.smoothing[0], self.penalised.searchsorted(places)
            )
            found[own] = curve.penalties / self.scales[places] ** 2
        return found

    def precisions(self, theta: Array) -> Array:
        """Of the penalised coefficients."""
        return np.exp(-2 * theta[..., self.smoothing]) @ self.penalties

    @cached_property
    def effect_parts(self) -> Array:
        parts = [PARTS.index(part) for block in self.blocks for part in block.parts]
        return np.array(parts, dtype=np.int64)

    @cached_property
    def lines(self) -> Lines:
        parts = self.effect_parts
        found = [
            (part, axis)
            for block in self.blocks
            for axis in range(block.span.start, block.span.stop)
            for part in np.unique(parts[axis : block.span.stop])
        ]
        own, axes = np.array(found, dtype=np.int64).reshape(-1, 2).T.copy()
        return Lines(own, axes, 1.0 * (own[:, None] == parts), len(own) == len(parts))

    @property
    def parts_are_apart(self) -> bool:
        """Whether effects move the count and the zero predictor only, and each can be averaged
        by itself.
        """
        joined = (1, 2) if self.is_limited else (2,)
        return self.lines.are_columns and not np.isin(self.effect_parts, joined).any()

    @cached_property
    def effect_starts(self) -> Array:
        """The vector of all effects holds one effect column after another, each over its levels."""
        return np.cumsum([0, *(block.count for block in self.blocks for _ in block.columns)])

    @cached_property
    def dependence(self) -> Dependence:
        effects = np.arange(self.effect_starts[-1])
        dependents = [
            Dependent(block.structure, self.block_effects(block, effects), block.precision_places)
            for block in self.blocks
            if block.structure is not None
        ]
        return Dependence(len(effects), dependents)

    @cached_property
    def block_table(self) -> Array:
        """`first`, `width` and `start` of each block, for compiled code."""
        rows = [(block.first, block.width, block.start) for block in self.blocks]
        return np.array(rows, dtype=np.int64).reshape(-1, 3)

    @property
    def centred(self) -> bool:
        return any(block.centring for block in self.blocks)

    @cached_property
    def user_effects(self) -> Array:
        """The matrix that takes a group's effects to those of the user's columns."""
        matrix = np.diag(1 / self.scales[self.sd_places])
        for block in self.blocks:
            if block.centring:
                matrix[block.span] = np.transpose(block.centring) @ matrix[block.span]
        return matrix

    def mixed(self, matrix: Array, effects: Array) -> Array:
        """Vectors of all effects, with each level's multiplied by a block-diagonal matrix."""
        found = np.empty_like(effects)
        for block in self.blocks:
            own = matrix[..., block.span, block.span]
            self.block_effects(block, found)[:] = own @ self.block_effects(block, effects)
        return found

    def effects_for_user(self, effects: Array) -> Array:
        found = self.mixed(self.user_effects, effects)
        for block in self.blocks:
            self.block_effects(block, found)[:] *= block.level_sds
        return found

    def block_effects(self, block: Block, effects: Array) -> Array:
        """A view of a block in vectors of all effects, as (..., column, level)."""
        low, high = self.effect_starts[[block.first, block.first + block.width]]
        return effects[..., low:high].reshape(*effects.shape[:-1], block.width, block.count)

    def places_within(self, wider: "Layout") -> Array:
        """Where these effects are among those of a layout with more levels."""
        counts = np.diff(self.effect_starts)
        shifts = (wider.effect_starts - self.effect_starts)[:-1]
        return np.arange(counts.sum()) + shifts.repeat(counts)

    def with_levels(self, effects: Sequence[Effects]) -> "Layout":
        """The same parameters, for each block with the levels of its partner in `effects`."""
        pairs = zip(self.blocks, effects, strict=True)
        return replace(self, blocks=[replace(block, **one.described) for block, one in pairs])

    def without_latent(self) -> "Layout":
        """The coefficients alone."""
        fixed = self.fixed
        names = ("labels", "shift", "means", "scales", "constant")
        vectors = {name: getattr(self, name)[:fixed] for name in names}
        transform = self.transform[:fixed, :fixed]
        return replace(self, blocks=[], curves=[], transform=transform, **vectors)

    def to_user(self, theta: Array) -> Array:
        return theta @ self.transform.T + self.shift

    def from_user(self, values: Array) -> Array:
        return np.linalg.solve(self.transform, (values - self.shift).T).T

    def radius(self, theta: Array) -> Array:
        """A length for each parameter, over which a quadratic model may be trusted."""
        return trust_radius(self.bounds, theta)


def _coefficient_labels(design: Design) -> tuple[list[tuple[str, str]], Array]:
    """And the places of the penalised ones."""
    labels: list[tuple[str, str]] = []
    penalised: list[int] = []
    for part, one in design.parts.items():
        curves = [curve for curve in design.curves if curve.part == part]
        free = [*one.columns, *(name for c in curves for name in c.columns[: c.unpenalised])]
        bound = [name for curve in curves for name in curve.columns[curve.unpenalised :]]
        labels += [(part, name) for name in free + bound]
        penalised += range(len(labels) - len(bound), len(labels))
    return labels, np.array(penalised, dtype=np.int64)


def _centring(effect: EffectDesign, weights: Array) -> Centring:
    recipes = np.eye(effect.width)
    for part in {*effect.parts}:
        if len(own := np.flatnonzero(np.equal(effect.parts, part))) > 1:
            makeups = [effect.makeups[j] for j in own]
            found = centring(effect.matrix[own], makeups, weights, categories=False)
            recipes[np.ix_(own, own)] = found
    return recipes.tolist() if (recipes != np.eye(effect.width)).any() else None


def _standardise(layout: Layout, design: Design, share: Array) -> None:
    """Fill in what a new layout says of the coefficients' columns."""
    known: list[tuple[Array, tuple[Array, ...]]] = []
    for part, span in layout.unpenalised.items():
        if part not in PARTS:
            continue
        matrix = design.unpenalised(part)
        found = next((one for other, one in known if other is matrix), None)
        found = found or _orthonormalise(matrix, layout.labels[span.start][1] == INTERCEPT, share)
        known.append((matrix, found))
        layout.transform[span, span], layout.means[span], layout.scales[span] = found
        layout.constant[span] = layout.means[span] @ layout.transform[span, span]
    columns = [column for part in design.parts for one in design.penalised(part) for column in one]
    for place, column in zip(layout.penalised, columns, strict=True):
        layout.scales[place] = np.sqrt(column**2 @ share) or 1.0
        layout.transform[place, place] = 1 / layout.scales[place]


def _orthonormalise(matrix: Array, has_intercept: bool, share: Array) -> tuple[Array, ...]:
    """T such that the columns X T are orthonormal under the weights; and the means and scales."""
    means = matrix @ share
    centre = means.copy() if has_intercept else np.zeros(len(means))
    centre[0] = 0
    centred = matrix - centre[:, None]
    centred *= np.sqrt(share)
    gram = centred @ centred.T
    scales = np.sqrt(np.diag(gram))
    values, vectors = np.linalg.eigh(gram / np.outer(scales, scales))
    transform = (vectors / np.sqrt(np.maximum(values, 1e-15))) @ vectors.T / scales[:, None]
    transform[0] -= centre @ transform
    return transform, means, scales
