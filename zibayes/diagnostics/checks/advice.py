"""The terms to try after a failed check, spelled so that they can be pasted into a formula."""

import numpy as np

from zibayes.data.formulas.syntax import name_source
from zibayes.diagnostics.checks.basis import cramped_curves
from zibayes.diagnostics.checks.series import TimeSeries
from zibayes.diagnostics.places import Places
from zibayes.likelihood.layout import Array, PlacedCurve
from zibayes.prediction.curves import series_of
from zibayes.state import State
from zibayes.state.clusters import joined_columns
from zibayes.state.specification import Specification

_FEWEST_FOR_A_SMOOTH = 6
_DEFAULT_K = 10


def _smooths_of(spec: Specification, column: str) -> list[PlacedCurve]:
    curves = spec.problem.layout.curves
    return [one for one in curves if column in spec.designer.columns_in(*one.variables)]


def curve_term(column: str, values: Array) -> str:
    """A smooth needs as many distinct values as its basis has functions."""
    distinct = len(np.unique(values))
    if distinct < _FEWEST_FOR_A_SMOOTH:
        return f"C({name_source(column)})"
    return f"s({name_source(column)}{f', k={distinct}' * (distinct < _DEFAULT_K)})"


def _larger(curve: PlacedCurve) -> str:
    return f"the term {curve.larger} in place of {curve.written} in the {curve.part} part"


def basis_advice(curve: PlacedCurve, edf: float) -> str:
    return (
        f"The basis of {curve.name} is too small: it uses {edf:.1f} of its {curve.width} degrees "
        f"of freedom, and neighbouring residuals are alike. Try {_larger(curve)}."
    )


def trend_advice(fit: State, column: str | None, along: dict[str | None, Array]) -> str:
    """`along` has the model's numbers. Without a `column`, the trend is along the fitted values."""
    spec = fit.spec
    if column is None:
        straight = [name for name in along if name and not _smooths_of(spec, name)]
        curves = [_larger(one) for one in cramped_curves(fit)]
        curves += [f"a curve such as the term {curve_term(name, along[name])}" for name in straight]
        remedy = ", or ".join(["an interaction", *curves[:1]])
        return f"The residuals bend along the fitted values. Try {remedy}."
    smooths = _smooths_of(spec, column)
    remedies = [_larger(one) for one in cramped_curves(fit) if one in smooths][:1]
    taken = {"dispersion", *(one.part for one in smooths)}
    if parts := [part for part in spec.family.parts if part not in taken]:
        term = curve_term(column, along[column])
        remedies.append(f"the term {term} in the {' or the '.join(parts)} part")
    remedy = ", or ".join(remedies) or "an interaction with another covariate"
    return f"The residuals bend along {column!r}. Try {remedy}."


def _serial_terms(spec: Specification, found: TimeSeries, may_be_random: bool) -> tuple[str, str]:
    """What the model has already, as a sentence, and what to add."""
    columns = [one for name in found.factors for one in joined_columns(name, spec.frame.columns)]
    columns = list(dict.fromkeys(columns))
    time = name_source(found.time)
    term = f"ar1({time}{'|' * bool(columns)}{':'.join(map(name_source, columns))})"
    present = {
        block.parts[0]: block.name
        for block in series_of(spec.problem.layout)
        if block.indices[0] == found.time and {*block.indices[1:]} == {*columns}
    }
    remedies = []
    if may_be_random and "count" not in present:
        remedies.append(f"the term {term}")
    elif may_be_random and "zero" in spec.family.parts and "zero" not in present:
        remedies.append(f"the term {term} in the zero part")
    smooths = _smooths_of(spec, found.time)
    remedies += [f"{_larger(one)} for a trend" for one in smooths if one.larger][:1]
    if not smooths and spec.frame[found.time].dtype.kind in "iuf":
        remedies.append(f"the term {curve_term(found.time, found.times)} for a trend")
    if "count" in present or not remedies:
        remedies.append("a covariate for the season")
    already = f"The model has {present['count']} already. " if "count" in present else ""
    return already, ", or ".join(remedies)


def serial_advice(spec: Specification, found: TimeSeries, positive: bool, covered: bool) -> str:
    """`covered` says whether each series lies within one of the model's clusters."""
    within = f" within each {':'.join(found.factors)}" * bool(found.factors)
    text = f"Residuals next to each other in {found.time!r}{within} are correlated"
    may_be_random = not spec.surveyed and (covered or spec.cluster is None)
    already, terms = _serial_terms(spec, found, may_be_random)
    if covered:
        allowed = "The clustered errors allow for this, but the model does not."
        return f"{text}. {allowed} {already}Try {terms}."
    # One series would be one cluster.
    cluster = f", or cluster={':'.join(found.factors)!r}" * bool(found.factors)
    return (
        f"{text}, so the intervals are too {'narrow' if positive else 'wide'}. {already}Try "
        f"{terms}{cluster}."
    )


def spatial_advice(spec: Specification, places: Places, positive: bool) -> str:
    text = f"Residuals of neighbouring places in {places.names[0]!r} and {places.names[1]!r} are"
    if not positive:
        return f"{text} unlike each other. Look for competition, or a fault in the records."
    text += " correlated, so the intervals are too narrow."
    if spec.surveyed:
        return f"{text} Try clusters that are large regions, or s({', '.join(places.names)})."
    if any(block.geography for block in spec.problem.layout.blocks):
        return (
            f"{text} The spatial term misses some of it: try one in the zero part too, or by= "
            "for a field that changes."
        )
    return f"{text} Try {places.term}, or for areas with neighbours bym2(area, graph=W)."
