"""From covariates to a basis: build it, absorb the constraint, split it and scale it.

Each kind first gives the constant, the rest of its null space, and then functions whose penalty
is diagonal. All that follows is one linear map of those (Wood 2017, 5.4.1 and 5.8).
"""

from math import prod

import numpy as np

from zibayes.support.errors import InputError, require_choice
from zibayes.terms.splines import choices
from zibayes.terms.splines.algebra import Array, blocks, settling, triangle
from zibayes.terms.splines.basis import Basis, Functions
from zibayes.terms.splines.cubic import cubic
from zibayes.terms.splines.cyclic import cyclic
from zibayes.terms.splines.piecewise import Piecewise
from zibayes.terms.splines.tensor import tensor_product
from zibayes.terms.splines.thin_plate import (
    DEFAULT_K,
    POLYNOMIALS,
    centring,
    polynomials,
    thin_curve,
    thin_surface,
)


def learn_basis(
    label: str,
    x: Array,
    weights: Array,
    kinds: list[str],
    sizes: list[int | None],
    *,
    tensor: bool,
    centred: bool,
    knots: list[list[float] | None] | None = None,
) -> tuple[Basis, list[str]]:
    """The basis of mgcv's s() or te() for x of shape (covariates, rows), and notes for the user.

    `weights` are frequencies. `kinds` ("tp", "cr" or "cc") and `sizes` (k, or None) have one entry,
    or for a tensor product one for each covariate. `knots` has for each covariate all k knots or
    the ends of its cycle. `centred` makes each column sum to zero over the rows.

    The null space's columns are orthonormal over the rows. With every sd at 1, the prior variance
    of what they and a constant leave of the curve averages 1.
    """
    x = np.asarray(x, dtype=float)
    weights = np.asarray(weights, dtype=float)
    if not weights.all():
        x = x[:, weights > 0]
        weights = weights[weights > 0]
    knots = [None] * len(x) if knots is None else knots
    count = len(x) if tensor else 1
    if len(kinds) != count or len(sizes) != count or len(knots) != len(x):
        raise InputError(
            f"The settings of {label} do not match its covariates. Give {count} of bs and of k, "
            f"and {len(x)} of knots."
        )
    for kind in kinds:
        require_choice(f"basis in {label}:", kind, choices.LEAST_K)
    notes: list[str] = []
    if tensor:
        basis = _tensor(label, x, weights, kinds, sizes, knots, centred, notes)
    elif len(x) == 1:
        basis = _curve(label, x, weights, kinds[0], sizes[0], knots[0], centred, notes)
    else:
        if kinds[0] != "tp" or len(x) > 3:
            most = "three covariates" if kinds[0] == "tp" else "one covariate"
            raise InputError(
                f"{label} has {len(x)} covariates, but bs={kinds[0]!r} takes at most {most}. "
                "Use te()."
            )
        if any(one is not None for one in knots):
            raise InputError(f"{label} is a thin plate spline, which takes no knots. Use te().")
        basis = _surface(label, x, weights, sizes[0], centred, notes)
    return basis, notes


def _splines(label: str, kind: str, distinct: Array, knots: Array, notes: list[str]) -> Piecewise:
    if kind == "cc":
        return cyclic(knots)
    if kind == "tp":
        if functions := thin_curve(distinct, len(knots)):
            return functions
        notes.append(
            f"The values of {label} are too unevenly spread for a thin plate basis, so it has "
            "knots at their quantiles. A transformation such as log may suit them better."
        )
    return cubic(knots)


def _curve(
    label: str,
    x: Array,
    weights: Array,
    kind: str,
    k: int | None,
    given: list[float] | None,
    centred: bool,
    notes: list[str],
) -> Basis:
    distinct = choices.distinct_values(x[0])
    knots = choices.choose_knots(label, distinct, kind, k, 10, given, notes)
    functions = _splines(label, kind, distinct, knots, notes)
    free = 1 if kind == "cc" else 2
    mixing, r = _constrained(label, functions, free, x, weights, centred)
    if kind != "tp":
        # mgcv's coefficients are the values at the knots, and its random part is orthogonal to
        # the null space in those terms. ML depends on this split, though REML does not.
        null = slice(int(centred), free)
        values = mixing @ functions.at(knots[None, : functions.width])
        mixing[free:] -= np.linalg.lstsq(values[null].T, values[free:].T)[0].T @ mixing[null]
    mixing[free:] = _rotation(functions, r, distinct[None]) @ mixing[free:]
    return _finished(functions, mixing, free, np.ones((1, len(r))), [len(knots)], x, centred)


def _surface(
    label: str, x: Array, weights: Array, k: int | None, centred: bool, notes: list[str]
) -> Basis:
    free = POLYNOMIALS[len(x)]
    k = DEFAULT_K[len(x)] if k is None else k
    k = choices.require_k(label, k, free + 1, choices.MOST_COLUMNS)
    distinct = choices.distinct_points(x)
    choices.require_values(label, distinct.shape[1], free + 1, "points")
    k = choices.lowered(label, k, distinct.shape[1], notes, "points")
    _require_independent(label, triangle(polynomials(distinct - distinct[:, :1]).T))
    functions = thin_surface(distinct, k)
    if functions.width < k:
        cause = f"The points of {label} are too unevenly spread for"
        remedy = "Transform the covariates, or use te()."
        if functions.width == free:
            raise InputError(f"{cause} a thin plate basis. {remedy}")
        notes.append(f"{cause} k={k}, so k is {functions.width}. {remedy}")
    mixing, r = _constrained(label, functions, free, x, weights, centred)
    if centred and len(x) == 3:
        mixing[free:, :free] = np.outer(mixing[free:, 0], centring(functions, x, weights))
    mixing[free:] = _rotation(functions, r, distinct) @ mixing[free:]
    return _finished(functions, mixing, free, np.ones((1, len(r))), [functions.width], x, centred)


def _tensor(
    label: str,
    x: Array,
    weights: Array,
    kinds: list[str],
    sizes: list[int | None],
    given: list[list[float] | None],
    centred: bool,
    notes: list[str],
) -> Basis:
    margins = []
    used = []
    for j, kind in enumerate(kinds):
        name = f"{label} (covariate {j + 1})"
        distinct = choices.distinct_values(x[j])
        knots = choices.choose_knots(name, distinct, kind, sizes[j], 5, given[j], notes)
        margin = _splines(name, kind, distinct, knots, notes)
        anchors = _even_anchors(margin, knots) if kind == "tp" else knots[: margin.width]
        margins.append((margin, 1 if kind == "cc" else 2, anchors))
        used.append(len(knots))
    width = prod(margin.width for margin, _, _ in margins)
    if width > choices.MOST_COLUMNS:
        raise InputError(
            f"{label} would have {width:,} columns, the product of its k, but the most is "
            f"{choices.MOST_COLUMNS:,}. Lower k."
        )
    # A cyclic margin has no line in its null space that would show this.
    _require_independent(label, triangle(np.vstack([np.ones(x.shape[1]), x - x[:, :1]]).T))
    functions, penalties = tensor_product(margins)
    free = width - penalties.shape[1]
    mixing, _ = _constrained(label, functions, free, x, weights, centred)
    return _finished(functions, mixing, free, penalties, used, x, centred)


def _even_anchors(margin: Piecewise, knots: Array) -> Array:
    """Evenly spaced points as in mgcv, or the knots if values there do not fix the spline."""
    even = np.linspace(knots[0], knots[-1], len(knots))
    return even if np.linalg.cond(margin.at(even[None])) < 1e11 else knots


def _require_independent(label: str, r: Array) -> None:
    """Refuse columns, given as the R of their QR, of which one follows from those before it."""
    if np.any(np.diag(r) <= 1e-9 * np.linalg.norm(r, axis=0)):
        raise InputError(
            f"The covariates of {label} are collinear, or one has too few values, so they span no "
            "surface. Leave one out."
        )


def _constrained(
    label: str, functions: Functions, free: int, x: Array, weights: Array, centred: bool
) -> tuple[Array, Array]:
    """The map to an orthonormal null space and to scaled, and perhaps centred, penalised functions.

    Also the R factor of what the null space leaves of those. Both come from a QR of the weighted
    columns in blocks, since their cross products would lose the smallest.
    """
    roots = np.sqrt(weights / weights.sum())
    r = np.empty((0, functions.width))
    for rows in blocks(len(roots), min(functions.width, 32)):
        r = triangle(np.hstack([r.T, functions.at(x[:, rows]) * roots[rows]]).T)
    _require_independent(label, r[:free, :free])
    size = np.linalg.norm(r[free:, free:])
    if size <= 1e-12 * np.linalg.norm(r[:, free:]):
        raise InputError(
            f"{label} cannot bend where the data are. Put knots among the data, or use plain terms."
        )
    mixing = np.eye(functions.width)
    mixing[:free, :free] = np.linalg.inv(r[:free, :free]).T
    if centred:
        mixing[free:, 0] = -r[0, free:] / r[0, 0]
    mixing[free:] /= size
    return mixing, r[free:, free:]


def _rotation(functions: Functions, r: Array, distinct: Array) -> Array:
    """The rotation after which the residualised columns are orthogonal, largest first."""
    _, sds, rotation = np.linalg.svd(r)
    some = distinct[:, :: max(distinct.shape[1] // (4 * len(r)), 1)]
    # A column can vanish at all the data, but then not between them.
    some = np.hstack([some, some[:, :-1] + 0.382 * np.diff(some)])
    return settling(sds, rotation @ functions.at(some)[-len(r) :]) @ rotation


def _finished(
    functions: Functions,
    mixing: Array,
    free: int,
    penalties: Array,
    sizes: list[int],
    x: Array,
    centred: bool,
) -> Basis:
    functions = functions.mixed(mixing[int(centred) :])
    ranges = np.column_stack([x.min(axis=1), x.max(axis=1)])
    return Basis(free - int(centred), functions.width, penalties, sizes, functions, ranges)
