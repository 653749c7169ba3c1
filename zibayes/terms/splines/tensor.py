"""Tensor product smooths (Wood 2017, 5.6).

With each margin's coefficients its values at k points, the penalties are S₁ ⊗ I and I ⊗ S₂. Both
are diagonal in the products of the margins' eigenfunctions.
"""

from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np

from zibayes.terms.splines.algebra import Array, blocks, settling, stored, triangle
from zibayes.terms.splines.piecewise import Piecewise


@dataclass(frozen=True, eq=False)
class Product:
    """Combinations of the products of one function from each margin."""

    margins: tuple[Piecewise, ...]
    mixing: Array

    @property
    def covariates(self) -> int:
        return len(self.margins)

    @property
    def width(self) -> int:
        return len(self.mixing)

    def at(self, x: Array) -> Array:
        out = np.empty((self.width, x.shape[1]))
        for rows in blocks(x.shape[1], self.width):
            first, *rest = (one.at(x[None, j, rows]) for j, one in enumerate(self.margins))
            for columns in rest:
                first = (first[:, None] * columns).reshape(-1, columns.shape[1])
            out[:, rows] = self.mixing @ first
        return out

    def mixed(self, mixing: Array) -> "Product":
        return replace(self, mixing=mixing @ self.mixing)

    def to_dict(self) -> dict[str, Any]:
        return {"margins": [one.to_dict() for one in self.margins], "mixing": self.mixing.tolist()}

    @classmethod
    def from_dict(cls, state: dict[str, Any]) -> "Product":
        margins = tuple(map(Piecewise.from_dict, state["margins"]))
        return cls(margins, stored(state["mixing"], None, prod(one.width for one in margins)))


def _eigenfunctions(margin: Piecewise, free: int, anchors: Array) -> tuple[Piecewise, Array]:
    """Functions that are orthonormal over the anchors, and the diagonal of their penalty."""
    values = margin.at(anchors[None])
    r = triangle(values.T)
    mixing = np.eye(margin.width)
    mixing[:free, :free] = np.linalg.inv(r[:free, :free]).T
    mixing[free:, :free] = -r[:free, free:].T @ mixing[:free, :free]
    _, sds, rotation = np.linalg.svd(r[free:, free:])
    sds = np.maximum(sds, 1e-16 * sds[0])
    mixing[free:] = rotation @ mixing[free:] / sds[:, None]
    mixing[free:] = settling(sds, mixing[free:] @ values) @ mixing[free:]
    # The prior variances of each margin sum to 1, which makes the penalties comparable.
    return margin.mixed(mixing), np.concatenate([np.zeros(free), sds @ sds / sds**2])


def tensor_product(margins: list[tuple[Piecewise, int, Array]]) -> tuple[Product, Array]:
    """The products, with the null space first, and the penalties of the rest, which sum to 1.

    Each margin comes with the size of its null space, and the points at which its values are its
    coefficients.
    """
    functions, diagonals = zip(*(_eigenfunctions(*one) for one in margins), strict=True)
    penalties = np.array([grid.ravel() for grid in np.meshgrid(*diagonals, indexing="ij")])
    total = penalties.sum(axis=0)
    penalised = total > 0
    mixing = np.diag(np.where(penalised, total, 1) ** -0.5)[np.argsort(penalised, kind="stable")]
    shares = np.ascontiguousarray(penalties[:, penalised] / total[penalised])
    return Product(functions, mixing), shares
