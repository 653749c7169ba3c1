"""Priors as users write them: "default", "vague", "flat", or laws by part and term."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from scipy.special import logit

from zibayes.bayes.prior_density import Law, Prior
from zibayes.data.design import Design
from zibayes.data.formulas.terms import INTERCEPT
from zibayes.errors import InputError, require_choice, suggestion
from zibayes.families import Family
from zibayes.likelihood.layout import RANDOM, Layout

Priors = str | Mapping[str, str | Mapping[str, str]]

PRESETS = ("default", "vague", "flat")
# The sd of the intercept at the covariates' means, and of the effect of one standardised unit.
# On the logit scale, an sd of 1.75 is close to a uniform probability.
_DEFAULT_SDS = {"count": (5.0, 2.5), "zero": (1.75, 2.0), "dispersion": (2.0, 1.0)}
_VAGUE_SD = 10.0
_ARGUMENTS: dict[str, dict[str, tuple[str, ...]]] = {
    "coefficient": {
        "normal": ("mean", "sd"),
        "student_t": ("df", "mean", "scale"),
        "cauchy": ("mean", "scale"),
    },
    "sd": {
        "half_normal": ("scale",),
        "half_student_t": ("df", "scale"),
        "half_cauchy": ("scale",),
        "exponential": ("rate",),
    },
    "correlation": {"lkj": ("shape",)},
}
_CALL = re.compile(r"\s*(\w+)\s*\(([^()]*)\)\s*")


def _parse(text: str, role: str, place: str) -> Law:
    forms = _ARGUMENTS[role]
    usage = {name: f"{name}({', '.join(arguments)})" for name, arguments in forms.items()}
    match = _CALL.fullmatch(text)
    name = match[1].lower() if match else ""
    if not match or name not in forms:
        choices = ", ".join([*usage.values(), *PRESETS])
        raise InputError(f"Unknown prior {text!r} for {place}. Choose from: {choices}.")
    try:
        given = dict(zip(forms[name], map(float, match[2].split(",")), strict=True))
    except ValueError:
        raise InputError(
            f"The prior {text!r} for {place} must be {usage[name]}, with plain numbers."
        ) from None
    for argument, value in given.items():
        if not (abs(value) < 1e100 and (argument == "mean" or value > 1e-100)):
            demand = "finite" if argument == "mean" else "finite and above 0"
            raise InputError(f"In the prior {text!r} for {place}, {argument} must be {demand}.")
    scale = given.get("sd", given.get("scale", 1 / given.get("rate", 1)))
    shape = given.get("df", given.get("shape", 1.0 if "cauchy" in name else 0.0))
    return Law(name.replace("cauchy", "student_t"), given.get("mean", 0.0), scale, shape)


def describe_law(law: Law) -> str:
    """A law as a user would write it."""
    if law.kind == "flat":
        return "flat"
    if law.kind == "lkj":
        return f"2 beta({law.shape:g}, {law.shape:g}) - 1, as a partial correlation"
    numbers = [law.shape] * bool(law.shape)
    numbers += [law.location] * (law.kind in ("normal", "student_t"))
    numbers.append(1 / law.scale if law.kind == "exponential" else law.scale)
    text = f"{law.kind}({', '.join(f'{number:.4g}' for number in numbers)})"
    return text + " at the covariates' means" * law.centred


def _typical_level(family: Family, design: Design, part: str) -> float:
    """The predictor less its offset: at the mean count for the count part, else at 0."""
    weights, level = design.weights, 0.0
    if part == "count" and family.base.needs_trials:
        level = logit((weights @ design.y + 0.5) / (weights @ design.trials + 1))
    elif part == "count":
        level = math.log(weights @ design.y / weights.sum())
    return float(level - weights @ design.parts[part].offset / weights.sum())


def _default_coefficient(family: Family, design: Design, layout: Layout, place: int) -> Law:
    part, term = layout.labels[place]
    of_intercept, of_slope = _DEFAULT_SDS[part]
    one = design.parts[part]
    if term == INTERCEPT:
        return Law("normal", _typical_level(family, design, part), of_intercept, centred=True)
    column = one.matrix[place - layout.parts[part].start]
    low, high = column.min(), column.max()
    # A column of two values is standardised by its step: its sd would make rare levels vague.
    two_valued = low < high and ((column == low) | (column == high)).all()
    unit = high - low if two_valued else layout.scales[place]
    if one.columns[0] != INTERCEPT:
        # Without an intercept the columns also carry the level.
        return Law(
            "normal", 0.0, float((of_intercept + abs(_typical_level(family, design, part))) / unit)
        )
    return Law("normal", 0.0, float(of_slope / unit))


def _role(label: tuple[str, str]) -> str:
    part, term = label
    if part != RANDOM:
        return "coefficient"
    return "sd" if term.removeprefix("zero ").startswith("sd(") else "correlation"


def _require_text(value: Any, place: str) -> str:
    if not isinstance(value, str):
        raise InputError(
            f"The prior for {place} must be text such as 'normal(0, 1)': got {value!r}."
        )
    return value


def _choices(priors: Priors, design: Design, layout: Layout) -> list[str]:
    """The text that governs each parameter."""
    if not isinstance(priors, Mapping):
        if isinstance(priors, str) and _CALL.fullmatch(priors):
            raise InputError(f"Name the part that the prior is for: {{'count': {priors!r}}}.")
        require_choice("priors", priors, PRESETS)
        return [priors] * layout.size
    texts = ["default"] * layout.size
    for part, given in priors.items():
        if part not in layout.parts:
            raise InputError(
                f"The model has no part {part!r} to give priors to. "
                f"{suggestion(part, layout.parts)}"
            )
        places = range(layout.size)[layout.parts[part]]
        named = {layout.labels[place][1]: [place] for place in places}
        if part == RANDOM:
            for role in ("sd", "correlation"):
                named[role] = [place for place in places if _role(layout.labels[place]) == role]
        else:
            for term, columns in design.parts[part].terms.items():
                named[term] = [places[column] for column in columns]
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


def resolve_priors(priors: Priors, family: Family, design: Design, layout: Layout) -> Prior:
    laws = []
    for place, text in enumerate(_choices(priors, design, layout)):
        part, term = layout.labels[place]
        role, vague = _role((part, term)), text == "vague"
        if text == "flat":
            law = Law("flat")
        elif text not in PRESETS:
            law = _parse(text, role, f"{term!r} in the {part} part")
        elif role == "correlation":
            law = Law("lkj", shape=1.0 if vague else 2.0)
        elif role == "sd":
            usual = Law("half_student_t", scale=float(1 / layout.scales[place]), shape=4.0)
            law = Law("half_normal", scale=_VAGUE_SD) if vague else usual
        elif vague:
            law = Law("normal", scale=_VAGUE_SD)
        else:
            law = _default_coefficient(family, design, layout, place)
        laws.append(law)
    for block in layout.blocks:
        for place, (_, column) in enumerate(block.pairs, block.start + block.width):
            if laws[place].kind == "lkj":
                shape = laws[place].shape + (block.width - 2 - column) / 2
                laws[place] = replace(laws[place], shape=shape)
    return Prior(layout, tuple(laws))
