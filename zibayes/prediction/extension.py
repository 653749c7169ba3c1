"""Dependent effects at sites that the fit did not have, such as later times.

They become further levels without rows, and so get their law from their neighbours.
"""

from dataclasses import replace

import numpy as np

from zibayes.design.parts import Design
from zibayes.likelihood.covariance import effect_factor
from zibayes.likelihood.dependence import PriorLaw
from zibayes.likelihood.layout import Array, Layout
from zibayes.likelihood.rows import Rows
from zibayes.terms.structured import with_sites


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


def _old_places(layout: Layout, wider: Layout) -> Array:
    """Where the layout's effects are among those of the wider one."""
    counts = np.diff(layout.effect_starts)
    return np.arange(counts.sum()) + (wider.effect_starts - layout.effect_starts)[:-1].repeat(
        counts
    )


def widened_rows(rows: Rows, wider: Layout) -> Rows:
    return replace(rows, layout=wider, slots=_old_places(rows.layout, wider)[rows.slots])


def widened_effects(
    layout: Layout, wider: Layout, thetas: Array, effects: Array, rng: np.random.Generator
) -> Array:
    """For each row of θ and of effects, with the further ones drawn given those."""
    if wider is layout:
        return effects
    found = np.empty((len(thetas), wider.effect_starts[-1]))
    found[:, _old_places(layout, wider)] = effects
    factors = effect_factor(layout, thetas)
    for old, block in zip(layout.blocks, wider.blocks, strict=True):
        if block.structure is None or block.count == old.count:
            continue
        law = PriorLaw(block.structure, old.count)
        for theta, factor, own in zip(
            thetas, factors, wider.block_effects(block, found), strict=True
        ):
            noise = rng.standard_normal((block.width, block.count - old.count))
            noise = factor[block.span, block.span] @ noise
            own[:, old.count :] = law.drawn(
                theta[block.precision_places], noise, own[:, : old.count]
            )
    return found
