"""Priors as users write them: the name of a preset, or laws by part and term."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from zibayes.bayes.prior_density import Prior
from zibayes.bayes.prior_text import CALL, PRESETS, parse_law
from zibayes.bayes.shrinkage import shrinking_law
from zibayes.data.formulas.terms import INTERCEPT
from zibayes.data.margins import centring, has_margins
from zibayes.design.parts import Design
from zibayes.families import Family
from zibayes.families.laws import OF_SD, SHRINKING, Law
from zibayes.likelihood.layout import RANDOM, SHAPE, Array, Layout
from zibayes.support.errors import InputError, require_choice, suggestion
from zibayes.terms.parameters import Parameter

# A law is text, or a distribution of PreliZ or PyMC until `as_plain_data` has made it text.
Priors = str | Mapping[str, Any]

# The sd of the intercept at the covariates' means, and of the effect of one standardised unit.
# On the logit scale, an sd of 1.75 is close to a uniform probability.
_DEFAULT_SDS = {"count": (5.0, 2.5), "zero": (1.75, 2.0), "dispersion": (2.0, 1.0)}
# Here the second is the sd of all slopes together, so that more covariates give no wilder counts.
_REGULARISING_SDS = {"count": (1.0, 1.0), "zero": (1.5, 1.5), "dispersion": (1.0, 0.5)}
_REGULARISING_SD_SCALE = 0.5
_VAGUE_SD = 10.0
_SLOPES = " slopes"


def _preset_sds(preset: str, layout: Layout, part: str) -> tuple[float, float]:
    """Of the intercept and of a standardised slope."""
    if preset == "default":
        return _DEFAULT_SDS[part]
    of_intercept, of_slopes = _REGULARISING_SDS[part]
    count = sum(term != INTERCEPT for _, term in layout.labels[layout.unpenalised[part]])
    return of_intercept, of_slopes / max(count, 1) ** 0.5


def _typical_level(family: Family, design: Design, part: str) -> float:
    """The predictor less its offset: at the mean count for the count part, else at 0."""
    weights, level = design.weights, np.zeros(())
    if part == "count" and family.base.needs_trials:
        level = family.base.rough_predictor(weights @ design.y, weights @ design.trials)
    elif part == "count":
        counted = weights.sum() if family.base.has_zeros else weights @ (design.y > 0)
        level = family.base.predictor(weights @ design.y / counted)
    elif part == "dispersion":
        level += family.base.rough_dispersion(design.y, weights)[0]
    return float(level - weights @ design.parts[part].offset / weights.sum())


def _default_coefficients(
    family: Family, design: Design, layout: Layout, part: str, preset: str
) -> tuple[list[Law], Array]:
    """The laws, and the matrix that takes the user's coefficients to what they describe.

    Those are the coefficients of columns cleared of their margins, which no origin changes.
    """
    one = design.parts[part]
    span = slice(layout.parts[part].start, layout.parts[part].start + len(one.columns))
    of_intercept, of_slope = _preset_sds(preset, layout, part)
    has_intercept, level = one.columns[0] == INTERCEPT, _typical_level(family, design, part)
    if part == "dispersion":
        of_intercept += family.base.rough_dispersion(design.y, design.weights)[1]
    if part == "zero" and preset == "regularising":
        # Under inflation, the base distribution gives some of the zeros.
        share = np.average(design.y == 0, weights=design.weights)
        share /= 2 if family.mechanism == "inflated" else 1
        level += float(family.zero_predictor(np.clip(share, 0.02, 0.98)))
    basis, units = np.eye(len(one.columns)), layout.scales[span].copy()
    if has_intercept and not has_margins(one.makeups):
        basis[0] = layout.means[span]
    else:
        recipes = centring(one.matrix, one.makeups, design.weights, has_intercept)
        basis = np.linalg.inv(recipes).T
        units = np.sqrt(np.average(np.square(recipes @ one.matrix), 1, design.weights))
    laws = []
    for j, (column, makeup) in enumerate(zip(one.matrix, one.makeups, strict=True)):
        low, high = column.min(), column.max()
        # A column of two values is standardised by its step: its sd would make rare levels vague.
        two_valued = low < high and ((column == low) | (column == high)).all()
        unit = high - low if two_valued and not has_margins([makeup]) else units[j]
        moved = bool(np.abs(np.delete(basis[j], j)).max(initial=0) > 1e-12)
        # Without an intercept the columns also carry the level.
        sd = of_slope if has_intercept else of_intercept + abs(level)
        laws.append(Law("normal", 0.0, float(sd / unit), centred=moved))
    if has_intercept:
        laws[0] = Law("normal", level, of_intercept, centred=True)
    return laws, basis


def centres_slopes(priors: Priors) -> bool:
    """Whether the random effects' priors leave the choice of a covariate's origin to us."""
    chosen = priors.get(RANDOM, "default") if isinstance(priors, Mapping) else priors
    return chosen in ("default", "regularising", "flat")


def _form(parameter: Parameter) -> str:
    """Which laws suit it, as its default shows."""
    kind = parameter.prior.kind
    return (
        "sd"
        if kind in OF_SD
        else {"lkj": "correlation", "beta": "bounded"}.get(kind, "coefficient")
    )


def _require_text(value: Any, place: str) -> str:
    if not isinstance(value, str):
        raise InputError(
            f"The prior for {place} must be text such as 'normal(0, 1)', or a distribution of "
            f"PreliZ or PyMC: got {value!r}."
        )
    return value


def _with_slopes(priors: Mapping[str, Any], design: Design) -> dict[str, Any]:
    """With "count slopes" and the like written out. A term's own prior wins, and a part's loses."""
    written = dict(priors)
    for part, one in design.parts.items():
        if (key := f"{part}{_SLOPES}") not in written:
            continue
        text = _require_text(written.pop(key), f"the {key}")
        terms = [*one.terms, *(c.name for c in design.curves if c.part == part and c.unpenalised)]
        slopes = {term: text for term in terms if term != INTERCEPT}
        if not slopes:
            raise InputError(
                f"The {part} part has no slopes to give a prior to. Leave {key!r} out."
            )
        others = written.get(part, {})
        written[part] = (
            slopes | dict(others)
            if isinstance(others, Mapping)
            else dict.fromkeys(terms, others) | slopes
        )
    return written


def _choices(priors: Priors, design: Design, layout: Layout) -> list[str]:
    """The text that governs each parameter."""
    if not isinstance(priors, Mapping):
        if isinstance(priors, str) and CALL.fullmatch(priors):
            raise InputError(f"Name the part that the prior is for: {{'count': {priors!r}}}.")
        require_choice("priors", priors, PRESETS)
        return [priors] * layout.size
    texts = ["default"] * layout.size
    for part, given in _with_slopes(priors, design).items():
        if part not in layout.parts:
            choices = [*layout.parts, *(f"{one}{_SLOPES}" for one in design.parts)]
            raise InputError(
                f"The model has no part {part!r} to give priors to. {suggestion(part, choices)}"
            )
        places = range(layout.size)[layout.unpenalised.get(part, slice(0))]
        named = {layout.labels[place][1]: [place] for place in places}
        if part == RANDOM:
            for role in ("sd", "correlation", *(one.scale.role for one in layout.parameters)):
                named[role] = layout.places_of(role).tolist()
        elif part != SHAPE:
            if lost := design.parts[part].aliasing:
                # A prior for a column that the data cannot estimate has nothing to act on.
                gone = {*lost.columns, *lost.terms} - {*named, *design.parts[part].terms}
                if isinstance(given, Mapping):
                    given = {term: text for term, text in given.items() if term not in gone}
            for term, columns in design.parts[part].terms.items():
                named[term] = [places[column] for column in columns]
            for curve in (one for one in layout.curves if one.part == part):
                named[curve.name] = curve.places[: curve.unpenalised].tolist()
        if not isinstance(given, Mapping):
            text = _require_text(given, f"the {part} part")
            whole = part != RANDOM or text in PRESETS
            given = {layout.labels[place][1]: text for place in (places if whole else named["sd"])}
        # The more specific name wins, whatever the order.
        for term in sorted(given, key=lambda term: -len(named.get(term, ()))):
            if not named.get(term):
                raise InputError(
                    f"The {part} part has no term {term!r} to give a prior to. "
                    f"{suggestion(term, named)}"
                )
            for place in named[term]:
                texts[place] = _require_text(given[term], f"{term!r} in the {part} part")
    return texts


def _of_variance_parameter(text: str, parameter: Parameter, unit: float) -> Law:
    form = _form(parameter)
    law = parameter.prior
    if text not in PRESETS:
        return parse_law(text, form, f"{parameter.name!r} in the {RANDOM} part")
    if form == "sd" and parameter.scale.role != "sd":
        # A range has no scale but that of the data.
        text = "default"
    if text == "regularising" and form == "sd":
        return Law("half_normal", scale=float(_REGULARISING_SD_SCALE / unit))
    if text != "vague":
        return replace(law, scale=float(law.scale / unit))
    vague = {
        "sd": Law("half_normal", scale=_VAGUE_SD),
        "correlation": Law("lkj", shape=1.0),
        "bounded": Law("beta", shape=1.0, other_shape=1.0),
    }
    return vague.get(form, Law("normal", scale=_VAGUE_SD))


def _complete_shrinkage(laws: list[Law], family: Family, design: Design, layout: Layout) -> None:
    """Give shrinking laws the settings that depend on the data and on their number."""
    for part, span in layout.parts.items():
        places = [j for j in range(span.start, span.stop) if laws[j].kind in SHRINKING]
        for place in places:
            if part in (RANDOM, SHAPE) or layout.labels[place][1] == INTERCEPT:
                raise InputError(
                    f"The prior {laws[place].kind}() is for slopes, and does not suit "
                    f"{layout.labels[place][1]!r} in the {part} part. Give it to "
                    f"'{part if part in design.parts else 'count'}{_SLOPES}'."
                )
        if any(laws[place] != laws[places[0]] for place in places):
            raise InputError(
                f"The {part} part has two different shrinkage priors, and its slopes can share "
                "only one. Write the same for all that you want shrunk."
            )
        for place in places:
            unit = float(layout.scales[place])
            laws[place] = shrinking_law(laws[place], len(places), unit, family, design, part)


def resolve_priors(priors: Priors, family: Family, design: Design, layout: Layout) -> Prior:
    laws = []
    basis = np.eye(layout.size)
    defaults = cache(partial(_default_coefficients, family, design, layout))
    for place, text in enumerate(_choices(priors, design, layout)):
        part, term = layout.labels[place]
        first = layout.parts[part].start
        if place >= layout.unpenalised.get(part, slice(0)).stop:
            law = Law("penalised")
        elif text == "flat":
            law = Law("flat")
        elif part == RANDOM:
            law = _of_variance_parameter(
                text, layout.parameters[place - first], layout.scales[place]
            )
        elif text not in PRESETS:
            law = parse_law(text, "coefficient", f"{term!r} in the {part} part")
        elif text == "vague":
            law = Law("normal", scale=_VAGUE_SD)
        elif part == SHAPE:
            scalar = family.base.scalars[layout.part_of[place] - 3]
            law = Law("normal", scalar.prior_mean, scalar.prior_sd)
        elif place - first >= len(design.parts[part].columns):
            # A curve's unpenalised columns are standardised already.
            law = Law("normal", scale=_preset_sds(text, layout, part)[1])
        else:
            usual, rows = defaults(part, text)
            law = usual[place - first]
            basis[place, first : first + len(rows)] = rows[place - first]
        laws.append(law)
    _complete_shrinkage(laws, family, design, layout)
    for block in layout.blocks:
        if block.centring:
            laws[block.places] = [replace(law, centred=True) for law in laws[block.places]]
        for place, (_, column) in enumerate(block.pairs, block.start + block.width):
            if laws[place].kind == "lkj":
                shape = laws[place].shape + (block.width - 2 - column) / 2
                laws[place] = replace(laws[place], shape=shape)
    return Prior(layout, tuple(laws), basis)


def priors_within(priors: Priors, design: Design, layout: Layout) -> Priors:
    """The user's priors, less those of terms that have gone."""
    if isinstance(priors, str):
        return priors
    kept = {part: given for part, given in priors.items() if part in layout.parts}
    for part, one in design.parts.items():
        if (key := f"{part}{_SLOPES}") in priors and {*one.terms} - {INTERCEPT}:
            kept[key] = priors[key]
        names = (*one.terms, *one.columns, *(curve.name for curve in design.curves))
        if isinstance(by_term := kept.get(part), dict):
            kept[part] = {k: v for k, v in by_term.items() if k in names}
    return kept
