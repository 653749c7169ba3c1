"""A design as the arrays that compiled code reads, with equal rows merged into weights."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from zibayes.design.parts import Design
from zibayes.families import PARTS, Family
from zibayes.likelihood.covariance import effect_factor
from zibayes.likelihood.layout import Array, Layout
from zibayes.support.compiled import entry, flat

_ALWAYS_MERGED = 20_000


def effect_columns(design: Design, layout: Layout) -> Array:
    z = np.empty((len(layout.sd_places), len(design.y)))
    for block, effect in zip(layout.blocks, design.effects, strict=True):
        matrix = np.dot(block.centring, effect.matrix) if block.centring else effect.matrix
        z[block.span] = matrix / layout.scales[block.sd_places, None]
    return z


@dataclass(frozen=True)
class Rows:
    """Rows run along the last axis. `slots` are places in the vector of all effects, or -1.

    A censored response is coded in `y`, and the family's `intervals` read it.
    """

    layout: Layout
    y: Array
    trials: Array
    weights: Array
    x: Array
    offsets: Array
    z: Array
    slots: Array

    @classmethod
    def build(cls, design: Design, layout: Layout) -> "Rows":
        count = len(design.y)
        x = np.empty((layout.fixed, count))
        offsets = np.zeros((layout.width, count))
        offsets[3:] = np.reshape(layout.held, (-1, 1))
        x[layout.bounds[3] :] = 1
        for part, one in design.parts.items():
            offsets[PARTS.index(part)] = one.offset
            if span := layout.unpenalised.get(part):
                np.matmul(layout.transform[span, span].T, design.unpenalised(part), out=x[span])
        for curve, own in zip(layout.curves, design.curves, strict=True):
            for place, column in [*zip(curve.places, own.matrix, strict=True)][curve.unpenalised :]:
                np.divide(column, layout.scales[place], out=x[place])
        z = effect_columns(design, layout)
        slots = np.empty(z.shape, dtype=np.int64)
        for block, effect in zip(layout.blocks, design.effects, strict=True):
            places = layout.effect_starts[block.span, None] + effect.codes
            slots[block.span] = np.where(effect.codes < 0, -1, places)
        y, trials, weights = map(flat, (design.recorded, design.trials, design.weights))
        return cls(layout, y, trials, weights, x, offsets, z, slots)

    def __len__(self) -> int:
        return len(self.y)

    def take(self, positions: Array | slice) -> "Rows":
        arrays = (self.y, self.trials, self.weights, self.x, self.offsets, self.z, self.slots)
        return Rows(self.layout, *(np.ascontiguousarray(one[..., positions]) for one in arrays))

    def reweighted(self, weights: Array) -> "Rows":
        # Sampling weights are fractions, which may not cancel exactly.
        return replace(self, weights=np.where(weights > 1e-13, weights, 0.0))

    def each_copy(self) -> "Rows":
        """A row for each unit of weight. A row of weight 0 stays, so that no group is empty."""
        rows = self.take(np.repeat(np.arange(len(self)), np.maximum(self.weights, 1).astype(int)))
        return rows.reweighted(np.minimum(rows.weights, 1))

    def new_effects(self, theta: Array, rng: np.random.Generator) -> Array:
        """A vector of all effects, drawn afresh from their normal law."""
        layout = self.layout
        effects = rng.standard_normal(layout.effect_starts[-1])
        for block in layout.blocks:
            if law := block.prior_law:
                view = layout.block_effects(block, effects)
                view[:] = law.drawn(theta[block.precision_places], view, view[:, :0])
        return layout.mixed(effect_factor(layout, theta), effects)

    def simulated(self, family: Family, theta: Array, rng: np.random.Generator) -> "Rows":
        """These rows with new counts, from new effects."""
        predictors = self.predictors(theta, self.new_effects(theta, rng))
        values = family.draw(rng, self.trials, predictors).astype(float)
        return replace(self, y=family.intervals.recorded(values, self.y))

    def predictors(self, theta: Array, effects: Array | None = None) -> Array:
        """As (predictors, rows), or (predictors, draws, rows). Unknown groups add nothing."""
        out = np.empty((self.layout.width, *theta.shape[:-1], len(self)))
        bounds = self.layout.bounds
        for part in range(len(out)):
            span = slice(bounds[part], bounds[part + 1])
            out[part] = self.offsets[part]
            if span.stop > span.start:
                out[part] += theta[..., span] @ self.x[span]
        if effects is not None:
            self.add_effects(out, effects)
        return out

    def predictors_by_row(self, thetas: Array, effects: Array) -> Array:
        """As (predictors, rows, draws), for work that runs along each row's draws."""
        out, bounds = np.empty((self.layout.width, len(self), len(thetas))), self.layout.bounds
        for part in range(len(out)):
            span = slice(bounds[part], bounds[part + 1])
            np.matmul(self.x[span].T, thetas[:, span].T, out=out[part])
            if self.offsets[part].any():
                out[part] += self.offsets[part, :, None]
        self.add_effects(out.swapaxes(1, 2), effects)
        return out

    def add_effects(self, predictors: Array, effects: Array) -> None:
        for part, z, slots in zip(self.layout.effect_parts, self.z, self.slots, strict=True):
            predictors[part] += effects[..., slots] * np.where(slots < 0, 0, z)

    def to_parameters(self, by_predictor: Array) -> Array:
        """The chain rule: derivatives in the predictors, as (parameters, rows)."""
        out = np.empty((self.layout.size, len(self)))
        out[self.layout.fixed :] = 0
        for index, (low, high) in enumerate(pairwise(self.layout.bounds)):
            np.multiply(self.x[low:high], by_predictor[index], out=out[low:high])
        return out


@entry
def _stir(hashes: Array, bits: Array) -> None:
    for column in range(bits.shape[0]):
        for i in range(len(hashes)):
            mixed = (hashes[i] ^ bits[column, i]) * np.uint64(0x9E3779B97F4A7C15)
            mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
            hashes[i] = mixed ^ (mixed >> np.uint64(29))


def _hashes(arrays: list[Array]) -> Array:
    hashes = np.zeros(arrays[0].shape[1], dtype=np.uint64)
    for array in arrays:
        _stir(hashes, flat(array).reshape(array.shape).view(np.uint64))
    return hashes


def _runs(arrays: list[Array], order: Array) -> tuple[Array, Array]:
    """The first of each run of equal columns in this order, and the run of each column."""
    starts = np.arange(len(order)) == 0
    for array in arrays:
        ordered = array.take(order, axis=1)
        starts[1:] |= (ordered[:, 1:] != ordered[:, :-1]).any(axis=0)
    places = np.empty(len(order), dtype=np.int64)
    places[order] = np.cumsum(starts) - 1
    return order[starts], places


def distinct_columns(arrays: list[Array]) -> tuple[Array, Array]:
    """One position for each distinct column of these matrices, and each column's place there."""
    return _runs(arrays, np.argsort(_hashes(arrays), kind="stable"))


def merge_equal_rows(design: Design) -> tuple[Design, Array]:
    """The distinct rows with their total weights, and the place of each case among them.

    They are sorted by the first grouping factor, then so that equal predictors are neighbours. The
    order does not depend on the order of the data, unless the data are too large to be worth it.
    """
    count, parts = len(design.y), list(design.parts.values())
    effects = design.effects
    arrays = [design.trials, *(a for part in parts for a in (part.matrix, part.offset))]
    arrays += [curve.matrix for curve in design.curves]
    arrays += [a for effect in effects for a in (effect.matrix, effect.codes)]
    arrays += [] if design.sampling_weights is None else [design.sampling_weights]
    arrays = [flat(one).reshape(-1, count) for one in {id(one): one for one in arrays}.values()]
    hashes = _hashes(arrays)
    large = count > _ALWAYS_MERGED and not effects
    if large and np.count_nonzero(np.diff(np.sort(hashes))) > 0.7 * count:
        return design, np.arange(count)
    order = np.lexsort((design.recorded, hashes, *(effect.codes for effect in effects[:1])))
    first, row_of_case = _runs([*arrays, design.recorded[None]], order)
    weights = np.bincount(row_of_case, design.weights)
    return replace(design.take(first), weights=weights), row_of_case
