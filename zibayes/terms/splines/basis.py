"""A smooth's columns and penalties, as learnt from the data and as saved."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from zibayes.terms.splines.algebra import Array, stored
from zibayes.terms.splines.piecewise import Piecewise
from zibayes.terms.splines.tensor import Product
from zibayes.terms.splines.thin_plate import Radial

Functions = Piecewise | Radial | Product


@dataclass(frozen=True, eq=False)
class Basis:
    """`width` columns, of which the first `unpenalised` span the penalty's null space.

    The others' coefficients are independent normals with precision Σᵢ penalties[i] / sdᵢ².
    """

    unpenalised: int
    width: int
    penalties: Array
    sizes: list[int]
    functions: Functions
    # The least and the greatest value of each covariate.
    ranges: Array

    def matrix(self, x: Array) -> Array:
        """The columns, of shape (width, rows), at x of shape (covariates, rows)."""
        return self.functions.at(self._checked(x))

    def outside(self, x: Array) -> Array:
        """Whether each row is beyond the data in a covariate that is not cyclic."""
        x = self._checked(x)
        beyond = (x < self.ranges[:, :1]) | (x > self.ranges[:, 1:])
        margins = (
            self.functions.margins if isinstance(self.functions, Product) else [self.functions]
        )
        for j, margin in enumerate(margins):
            if isinstance(margin, Piecewise) and margin.cyclic:
                beyond[j] = False
        return beyond.any(axis=0)

    def _checked(self, x: Array) -> Array:
        x = np.asarray(x, dtype=float)
        if x.ndim != 2 or len(x) != len(self.ranges):
            raise ValueError(f"x must have shape ({len(self.ranges)}, rows), not {x.shape}.")
        return x

    def to_dict(self) -> dict[str, Any]:
        return {
            "unpenalised": self.unpenalised,
            "penalties": self.penalties.tolist(),
            "sizes": list(self.sizes),
            "ranges": self.ranges.tolist(),
            "functions": self.functions.to_dict(),
        }

    @classmethod
    def from_dict(cls, state: dict[str, Any]) -> "Basis":
        """The basis that `to_dict` saved. A state that does not hold together is a ValueError."""
        try:
            saved = state["functions"]
            form = Product if "margins" in saved else Radial if "points" in saved else Piecewise
            functions = form.from_dict(saved)
            unpenalised = state["unpenalised"]
            if not isinstance(unpenalised, int) or not 0 <= unpenalised < functions.width:
                raise ValueError("A saved basis has a null space that does not fit its columns.")
            count = functions.covariates if form is Product else 1
            penalties = stored(state["penalties"], count, functions.width - unpenalised)
            sizes = [int(k) for k in stored(state["sizes"], count)]
            ranges = stored(state["ranges"], functions.covariates, 2)
        except (KeyError, TypeError) as error:
            raise ValueError(f"A saved basis has a missing or malformed entry: {error}.") from error
        if np.any(penalties < 0) or not penalties.any(axis=0).all():
            raise ValueError("A saved basis has a penalty that is not positive.")
        return cls(unpenalised, functions.width, penalties, sizes, functions, ranges)
