"""Where each parameter sits in θ, and how θ maps to the user's units.

θ holds the coefficients of the count, zero and dispersion parts on orthonormalised columns. Then,
for each block of random effects, come the log sds and the atanh of the partial correlations.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from zibayes.data.formulas.terms import INTERCEPT
from zibayes.data.margins import centring
from zibayes.design.designer import Design, PartDesign
from zibayes.families import PARTS
from zibayes.likelihood.algebra import trust_radius

Array = np.ndarray
RANDOM = "random"


@dataclass(frozen=True)
class Block:
    """Correlated random effects. `first` counts effect columns; `start` is a place in θ.

    With `centring`, θ describes the effects of that matrix times the user's columns: those do not
    depend on a covariate's origin.
    """

    part: str
    group: str
    levels: list[str]
    columns: list[str]
    first: int
    start: int
    centring: list[list[float]] | None = None

    @property
    def width(self) -> int:
        return len(self.columns)

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return [(row, column) for row in range(self.width) for column in range(row)]

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + self.width)

    @property
    def places(self) -> slice:
        """Of its sds and correlations in θ."""
        return slice(self.start, self.start + self.width + len(self.pairs))

    @property
    def terms(self) -> list[str]:
        lead = "" if self.part == "count" else f"{self.part} "
        names = self.columns
        return [f"{lead}sd({name}|{self.group})" for name in names] + [
            f"{lead}cor({names[column]},{names[row]}|{self.group})" for row, column in self.pairs
        ]


@dataclass(frozen=True)
class Layout:
    """The link-scale parameters in the user's units are `transform @ θ + shift`.

    `means` and `scales` describe the user's columns. `constant` is the move in θ that comes
    nearest to adding 1 to each part's predictor.
    """

    labels: list[tuple[str, str]]
    bounds: Array
    blocks: list[Block]
    transform: Array
    shift: Array
    means: Array
    scales: Array
    constant: Array

    @classmethod
    def learn(cls, design: Design, centre_slopes: bool = False) -> "Layout":
        share = design.weights / design.weights.sum()
        labels = [(part, term) for part, one in design.parts.items() for term in one.columns]
        widths = [len(design.parts[part].columns) if part in design.parts else 0 for part in PARTS]
        bounds = np.cumsum([0, *widths])
        blocks: list[Block] = []
        effect_scales: list[float] = []
        for part, one in design.parts.items():
            for effect in one.effects:
                first, start = sum(block.width for block in blocks), len(labels)
                block = Block(part, effect.group, effect.levels, effect.columns, first, start)
                matrix = effect.matrix
                if centre_slopes and block.width > 1:
                    recipes = centring(matrix, effect.makeups, design.weights, categories=False)
                    if np.abs(recipes - np.eye(block.width)).max() > 0:
                        block, matrix = replace(block, centring=recipes.tolist()), recipes @ matrix
                blocks.append(block)
                labels += [(RANDOM, term) for term in block.terms]
                effect_scales += [*np.sqrt(matrix**2 @ share), *[1.0] * len(block.pairs)]
        size, fixed = len(labels), bounds[-1]
        transform, shift = np.eye(size), np.zeros(size)
        means, scales, constant = np.zeros(size), np.ones(size), np.zeros(size)
        known: dict[int, tuple[Array, ...]] = {}
        for index, part in enumerate(PARTS):
            if widths[index]:
                one, span = design.parts[part], slice(bounds[index], bounds[index + 1])
                if id(one.matrix) not in known:
                    known[id(one.matrix)] = _orthonormalise(one, share)
                transform[span, span], means[span], scales[span] = known[id(one.matrix)]
                constant[span] = means[span] @ transform[span, span]
        scales[fixed:] = effect_scales
        shift[fixed:] = -np.log(scales[fixed:])
        return cls(labels, bounds, blocks, transform, shift, means, scales, constant)

    @property
    def size(self) -> int:
        return len(self.labels)

    @property
    def fixed(self) -> int:
        return int(self.bounds[-1])

    @cached_property
    def parts(self) -> dict[str, slice]:
        """The places of each part that has parameters."""
        edges = [*self.bounds.tolist(), self.size]
        spans = zip((*PARTS, RANDOM), edges, edges[1:], strict=False)
        return {part: slice(low, high) for part, low, high in spans if high > low}

    @cached_property
    def part_of(self) -> Array:
        """For each coefficient, the number of its predictor."""
        return np.repeat(np.arange(3), np.diff(self.bounds))

    @cached_property
    def part_masks(self) -> Array:
        """For each predictor, 1 at its coefficients and 0 at the others."""
        return (self.part_of == np.arange(3)[:, None]).astype(float)

    @cached_property
    def groups(self) -> list[str]:
        return list(dict.fromkeys(block.group for block in self.blocks))

    @cached_property
    def sd_places(self) -> Array:
        """For each effect column, the place of its log sd in θ."""
        places = [block.start + j for block in self.blocks for j in range(block.width)]
        return np.array(places, dtype=np.int64)

    @cached_property
    def effect_parts(self) -> Array:
        parts = [PARTS.index(block.part) for block in self.blocks for _ in block.columns]
        return np.array(parts, dtype=np.int64)

    @cached_property
    def effect_starts(self) -> Array:
        """The vector of all effects holds one effect column after another, each over its levels."""
        return np.cumsum([0, *(len(block.levels) for block in self.blocks for _ in block.columns)])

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

    def effects_for_user(self, effects: Array) -> Array:
        """The same for vectors of all effects."""
        found = np.empty_like(effects)
        for block in self.blocks:
            matrix = self.user_effects[block.span, block.span]
            self.block_effects(block, found)[:] = matrix @ self.block_effects(block, effects)
        return found

    def block_effects(self, block: Block, effects: Array) -> Array:
        """A view of a block in vectors of all effects, as (..., column, level)."""
        low, high = self.effect_starts[[block.first, block.first + block.width]]
        return effects[..., low:high].reshape(*effects.shape[:-1], block.width, len(block.levels))

    def to_user(self, theta: Array) -> Array:
        return theta @ self.transform.T + self.shift

    def from_user(self, values: Array) -> Array:
        return np.linalg.solve(self.transform, (values - self.shift).T).T

    def radius(self, theta: Array) -> Array:
        """A length for each parameter, over which a quadratic model may be trusted."""
        return trust_radius(self.bounds, theta)


def _orthonormalise(part: PartDesign, share: Array) -> tuple[Array, Array, Array]:
    """T such that the columns X T are orthonormal under the weights; and the means and scales."""
    means = part.matrix @ share
    centre = means.copy() if part.columns[0] == INTERCEPT else np.zeros(len(means))
    centre[0] = 0
    centred = part.matrix - centre[:, None]
    centred *= np.sqrt(share)
    gram = centred @ centred.T
    scales = np.sqrt(np.diag(gram))
    values, vectors = np.linalg.eigh(gram / np.outer(scales, scales))
    transform = (vectors / np.sqrt(np.maximum(values, 1e-15))) @ vectors.T / scales[:, None]
    transform[0] -= centre @ transform
    return transform, means, scales
