"""The latent terms of a model on one table, and what they must satisfy together."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from zibayes.data import checks
from zibayes.data.collinearity import dependences
from zibayes.data.limits import check_design_size
from zibayes.design.parts import Design
from zibayes.support.errors import InputError
from zibayes.terms.base import Context, CurveDesign, EffectDesign, LatentTerm
from zibayes.terms.grouped import tied


def latent_designs(
    terms: Iterable[LatentTerm], context: Context
) -> tuple[list[EffectDesign], list[CurveDesign]]:
    found: list[EffectDesign | CurveDesign] = []
    for term in terms:
        found += term.design(context)
        check_design_size("The model", sum(one.width for one in found), len(context))
    effects = [one for one in found if isinstance(one, EffectDesign)]
    return tied(effects), [one for one in found if isinstance(one, CurveDesign)]


def check_latent(design: Design) -> None:
    names = Counter(one.edf_name for one in design.curves)
    names.update(one.sd.name + one.parts[0] for one in design.effects if one.sd.name)
    for one in design.curves:
        if names[one.edf_name] > 1:
            raise InputError(f"The {one.part} part has {one.name} twice. Give it once.")
    for effect in design.effects:
        if names[effect.sd.name + effect.parts[0]] > 1:
            raise InputError(f"The {effect.parts[0]} part has {effect.name} twice. Give it once.")
    for part in design.parts:
        own = [(one, np.flatnonzero(np.equal(one.parts, part))) for one in design.effects]
        named = [(one, [one.columns[j] for j in places], places) for one, places in own]
        checks.check_effects_distinct(part, ((one.name, columns) for one, columns, _ in named))
        for effect, columns, places in named:
            place = f"the {part} part's random effects by {effect.name!r}"
            if columns:
                checks.check_independent(place, columns, effect.matrix[places])


def repeated_columns(design: Design, part: str, informing: np.ndarray) -> list[int]:
    """Among the unpenalised columns of a part's curves, those that earlier columns span.

    The line of s(x) is one beside x, or beside s(x, z).
    """
    plain = len(design.parts[part].columns)
    matrix = design.unpenalised(part)
    if len(matrix) == plain:
        return []
    lasts = (np.flatnonzero(one)[-1] for one in dependences(matrix[:, informing]))
    return [int(last) - plain for last in lasts if last >= plain]


def without_columns(curves: list[CurveDesign], dropped: dict[str, list[int]]) -> list[CurveDesign]:
    """`dropped` has `repeated_columns` for each part."""
    found = []
    passed: Counter[str] = Counter()
    for curve in curves:
        own = np.array(dropped.get(curve.part, []), dtype=int) - passed[curve.part]
        passed[curve.part] += curve.unpenalised
        found.append(curve.without(own[(own >= 0) & (own < curve.unpenalised)]))
    return found
