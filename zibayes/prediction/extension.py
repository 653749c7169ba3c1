"""Dependent effects at sites that the fit did not have, such as later times.

They become further levels without rows, and so get their law from their neighbours.
"""

from dataclasses import fields, replace

import numpy as np

from zibayes.design.parts import Design
from zibayes.likelihood.covariance import effect_factor
from zibayes.likelihood.dependence import PriorLaw, symmetric
from zibayes.likelihood.layout import Array, Block, Layout
from zibayes.likelihood.rows import Rows
from zibayes.terms.structured import with_sites

_FEW_DRAWS = 40
# On the scale of θ, on which a range is a logarithm.
_CLOSE = 0.05


def with_new_sites(design: Design, layout: Layout, known: list[str]) -> tuple[Design, Layout]:
    """For the rows in groups that the fit saw, of the factors that are to be `known`."""
    effects = []
    for one in design.effects:
        if one.structure is not None and one.group in known:
            fresh = (one.codes < 0) & (one.sites[0] >= 0) & np.isfinite(one.sites).all(axis=0)
            one = with_sites(one, one.sites, fresh) if fresh.any() else one
        effects.append(one)
    if [one.count for one in effects] == [block.count for block in layout.blocks]:
        return design, layout
    return replace(design, effects=effects), layout.with_levels(effects)


def widened_rows(rows: Rows, new: Rows) -> Rows:
    """The fit's rows in the layout of new ones, and those with no weight.

    Then the sparse inverse has every pair of effects that a new row needs.
    """
    rows = replace(rows, layout=new.layout, slots=rows.layout.places_within(new.layout)[rows.slots])
    if len(rows.slots) == 1:
        return rows
    new = new.take(np.flatnonzero((new.slots >= 0).all(axis=0)))
    new = replace(new, y=0 * new.weights, trials=0 * new.weights, weights=0 * new.weights)
    names = [one.name for one in fields(Rows)][1:]
    return Rows(
        rows.layout,
        *(np.concatenate([getattr(one, name) for one in (rows, new)], -1) for name in names),
    )


def _alike(parameters: Array) -> list[Array]:
    """Sets of draws whose parameters are so close that one law serves for all."""
    if len(parameters) <= _FEW_DRAWS and np.ptp(parameters, axis=0).any():
        return list(np.arange(len(parameters))[:, None])
    steps = np.maximum(_CLOSE, parameters.std(axis=0) / 2)
    cells = np.unique(np.round(parameters / steps), axis=0, return_inverse=True)[1].ravel()
    return [np.flatnonzero(cells == cell) for cell in range(cells.max() + 1)]


def _extend(block: Block, known: int, thetas: Array, effects: Array) -> None:
    """In `effects`, as (draw, column, level), turn the noise after the known ones into effects."""
    assert block.structure is not None
    structure, parameters = block.structure, thetas[:, block.precision_places]
    law = PriorLaw(structure, known)
    for draws in _alike(parameters):
        quick = structure.term.extension(
            np.median(parameters[draws], axis=0), structure.sites, known
        )
        if quick is None:
            for draw in draws:
                own = effects[draw]
                own[:, known:] = law.drawn(parameters[draw], own[:, known:], own[:, :known])
            continue
        own = effects[draws].reshape(-1, block.count).T
        found = quick.weights @ own[:known] + quick.root @ own[known:]
        effects[draws, :, known:] = found.T.reshape(len(draws), block.width, -1)


def widened_effects(
    layout: Layout, wider: Layout, thetas: Array, effects: Array, rng: np.random.Generator | None
) -> Array:
    """For each row of θ and of effects, with the further ones drawn given those.

    Without `rng`, they are at their means.
    """
    if wider is layout:
        return effects
    found = np.zeros((len(thetas), wider.effect_starts[-1]))
    found[:, layout.places_within(wider)] = effects
    factors = effect_factor(layout, thetas)
    for old, block in zip(layout.blocks, wider.blocks, strict=True):
        if block.count == old.count:
            continue
        own = wider.block_effects(block, found)
        if rng is not None:
            noise = rng.standard_normal((len(thetas), block.width, block.count - old.count))
            own[..., old.count :] = factors[:, block.span, block.span] @ noise
        _extend(block, old.count, thetas, own)
    return found


def pulled_back(layout: Layout, wider: Layout, theta: Array, slopes: Array) -> Array:
    """Derivatives in the layout's effects, from those in the wider one's, whose means follow."""
    from scipy.sparse.linalg import spsolve

    found = slopes[layout.places_within(wider)]
    for old, block in zip(layout.blocks, wider.blocks, strict=True):
        if (structure := block.structure) is None or (known := old.count) == block.count:
            continue
        parameters, further = (
            theta[block.precision_places],
            wider.block_effects(block, slopes)[:, known:].T,
        )
        if quick := structure.term.extension(parameters, structure.sites, known):
            pulls = quick.weights.T @ further
        else:
            first, second, places, *_ = structure.precision
            values = structure.values(parameters)[0, places]
            precision = symmetric(np.array([first, second]), values, block.count)
            pulls = -precision[:known, known:] @ spsolve(precision[known:, known:], further)
        layout.block_effects(old, found)[:] += np.reshape(pulls.T, (old.width, known))
    return found
