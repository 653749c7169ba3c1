"""Cook's (1986) local influence, on the likelihood or on the Q-function (Zhu and Lee, 2001).

With Δ = ∂²l/∂θ∂ω, the curvature along a unit direction d is 2 d'Δ'H⁻¹Δd. That matrix has the
rank of θ, so its eigenvectors come from the small side.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zibayes.diagnostics.influence.deletion import part_basis
from zibayes.families import Family
from zibayes.likelihood.layout import Array
from zibayes.state.units import Units


@dataclass(frozen=True)
class LocalInfluence:
    """What `local_influence` returns.

    Attributes
    ----------
    title : str
        What was perturbed.
    c_max : float
        The largest curvature, which is reached along d_max.
    cutoff : float
        Twice the cases' mean curvature.
    table : DataFrame
        Each case's `curvature`, its element of `d_max`, and whether it is `influential`.

    Examples
    --------
    >>> data = zb.load_dataset("articles")
    >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
    >>> print(fit.local_influence().table["curvature"].idxmax())
    915
    """

    title: str
    c_max: float
    cutoff: float
    table: pd.DataFrame

    def __repr__(self) -> str:
        leading = self.table.nlargest(8, "curvature").to_string(float_format="{:.4g}".format)
        return (
            f"Local influence: {self.title}\nC_max {self.c_max:.4g}; "
            f"{self.table['influential'].sum():,} pass the cut-off {self.cutoff:.4g}\n{leading}"
        )


def local_influence(
    title: str, scores: Array, root: Array, span: slice | None, units: Units
) -> LocalInfluence:
    """For the parameters in `span`, the others are profiled out."""
    whitened = (root.T if span is None else part_basis(root, span) @ root.T) @ scores
    curvature = 2 * np.einsum("ij,ij->j", whitened, whitened)
    values, vectors = np.linalg.eigh((whitened * units.copies) @ whitened.T)
    largest, direction = float(values.max(initial=0)), np.zeros(len(units))
    if largest > 0:
        direction = vectors[:, -1] @ whitened / np.sqrt(largest)
        direction *= np.sign(direction[np.abs(direction).argmax()])
    cutoff = 2 * float(np.average(curvature, weights=units.copies))
    columns = {"curvature": curvature, "d_max": direction, "influential": curvature > cutoff}
    return LocalInfluence(title, 2 * largest, cutoff, units.table(columns))


def appropriate_scale(family: Family, trials: Array, predictors: Array, moved: Array) -> Array:
    """The scale that gives each case's perturbation an expected information of 1.

    That is the "appropriate" perturbation of Zhu, Ibrahim, Lee and Zhang (2007).
    """
    information = family.information(trials, predictors)
    size = np.einsum("an,abn,bn->n", moved, information[family.hessian], moved)
    return np.where(size > 0, 1 / np.sqrt(np.maximum(size, 1e-300)), 0)
