"""A prior's text, such as "normal(0, 1, lower=0)", to its law and back."""

import math
import re
from dataclasses import replace

from zibayes.families.laws import OF_SD, SHRINKING, Law
from zibayes.support.errors import InputError

PRESETS = ("default", "regularising", "vague", "flat")
CALL = re.compile(r"\s*(\w+)\s*\(([^()]*)\)\s*")
_ANYWHERE = {
    "normal": ("mean", "sd"),
    "student_t": ("df", "mean", "scale"),
    "cauchy": ("mean", "scale"),
    "laplace": ("mean", "scale"),
    "logistic": ("mean", "scale"),
    "gumbel": ("location", "scale"),
    "skew_normal": ("location", "scale", "skew"),
    "uniform": ("lower", "upper"),
}
_POSITIVE = {
    "half_normal": ("scale",),
    "half_student_t": ("df", "scale"),
    "half_cauchy": ("scale",),
    "exponential": ("rate",),
    "gamma": ("shape", "rate"),
    "inverse_gamma": ("shape", "scale"),
    "lognormal": ("mean", "sd"),
    "weibull": ("shape", "scale"),
    "beta": ("a", "b"),
}
# Each of these arguments has a default.
_SHRINKING = {
    "horseshoe": ("effects", "slab_scale", "slab_df", "global_scale"),
    "r2d2": ("r2", "precision", "concentration", "scale"),
}
_FORMS: dict[str, dict[str, tuple[str, ...]]] = {
    "coefficient": _ANYWHERE | _POSITIVE | _SHRINKING,
    "sd": _POSITIVE | _ANYWHERE,
    "correlation": {"lkj": ("shape",)},
    "bounded": {"beta": ("a", "b")},
}
_SIGNED = ("mean", "location", "skew", "lower", "upper")
_LEAST_MASS = 1e-12


def _usage(name: str, arguments: tuple[str, ...]) -> str:
    return f"{name}({', '.join(arguments)})"


def _arguments(inside: str, names: tuple[str, ...], extra: tuple[str, ...]) -> dict[str, float]:
    """By position or by name. It raises ValueError for anything else."""
    given: dict[str, float] = {}
    for place, piece in enumerate(inside.split(",") if inside.strip() else []):
        name, _, number = piece.rpartition("=")
        name = name.strip() or "".join(names[place : place + 1])
        if name not in names + extra or name in given:
            raise ValueError(name)
        given[name] = float(number)
    return given


def _uncut(name: str, given: dict[str, float]) -> Law:
    location = given.get("mean", given.get("location", 0.0))
    scale = given.get("sd", given.get("scale", 1 / given.get("rate", 1)))
    shapes = [given[one] for one in ("df", "shape", "skew", "a") if one in given]
    shape = shapes[0] if shapes else float("cauchy" in name)
    if name == "uniform":
        return Law(name, given["lower"], given["upper"] - given["lower"])
    if name == "lognormal":
        return Law(name, 0.0, math.exp(min(max(location, -700), 700)), scale)
    kind = name.replace("cauchy", "student_t")
    return Law(kind, location, scale, shape, other_shape=given.get("b", 0.0))


def _cut(name: str, given: dict[str, float], of_sd: bool, where: str) -> Law:
    """The law of a coefficient or an sd, between its bounds."""
    law = _uncut(name, given)
    lower = max(given.get("lower", -math.inf), 0.0 if name in _POSITIVE else -math.inf)
    upper = min(given.get("upper", math.inf), 1.0 if name == "beta" else math.inf)
    if of_sd and lower < 0:
        raise InputError(
            f"{where} allows values below 0, and an sd has none. Cut it with lower=0, or choose "
            f"from: {', '.join(_POSITIVE)}."
        )
    if of_sd and law.kind in OF_SD and (lower, upper) == (0, math.inf):
        return law
    kinds = {"exponential": "gamma", "beta": "unit_beta"}
    law = replace(
        law,
        kind=kinds.get(law.kind, law.kind.removeprefix("half_")),
        shape=1.0 if name == "exponential" else law.shape,
        lower=lower if lower > -math.inf else None,
        upper=upper if upper < math.inf else None,
        on_log=of_sd,
    )
    if not law.is_basic and not (lower < upper and law.mass > _LEAST_MASS):
        raise InputError(
            f"{where} has next to no probability between {lower:g} and {upper:g}. Put lower below "
            "upper, where the law has its weight."
        )
    return law


def parse_law(text: str, form: str, place: str) -> Law:
    """For a parameter of this `form`. A shrinking law has only the settings that were written."""
    forms = _FORMS[form]
    match = CALL.fullmatch(text)
    name = match[1].lower() if match else ""
    where = f"The prior {text!r} for {place}"
    if not match or name not in forms:
        choices = ", ".join([*(_usage(*one) for one in forms.items()), *PRESETS])
        if any(name in others for others in _FORMS.values()):
            raise InputError(f"{where} does not suit that parameter. Choose from: {choices}.")
        raise InputError(f"Unknown prior {text!r} for {place}. Choose from: {choices}.")
    can_cut = form in ("coefficient", "sd") and name not in SHRINKING
    try:
        given = _arguments(match[2], forms[name], ("lower", "upper") * can_cut)
        if name not in SHRINKING and {*forms[name]} - {*given}:
            raise ValueError(name)
    except ValueError:
        bounds = ", and lower= or upper= to cut it" * (can_cut and name != "uniform")
        raise InputError(
            f"{where} must be {_usage(name, forms[name])}, with plain numbers{bounds}."
        ) from None
    for argument, value in given.items():
        if not (abs(value) < 1e100 and (argument in _SIGNED or value > 1e-100)):
            demand = "finite" if argument in _SIGNED else "finite and above 0"
            raise InputError(f"In the prior {text!r} for {place}, {argument} must be {demand}.")
    if name in SHRINKING:
        return Law(name, settings=given)
    law = _cut(name, given, form == "sd", where) if can_cut else _uncut(name, given)
    if law.is_basic:
        return law
    numbers = [f"{given[one]:.4g}" for one in forms[name]]
    numbers += [f"{one}={given[one]:.4g}" for one in given if one not in forms[name]]
    return replace(law, text=_usage(name, tuple(numbers)))


def describe_law(law: Law) -> str:
    """A law as a user would write it."""
    if law.kind == "flat":
        return "flat"
    where = " at the covariates' means" * law.centred
    if law.text:
        return law.text + where
    if law.kind == "lkj":
        return f"2 beta({law.shape:g}, {law.shape:g}) - 1, as a partial correlation{where}"
    if law.kind == "beta":
        return f"beta({law.shape:g}, {law.other_shape:g}), stretched over its range"
    if law.kind == "inverse_exponential":
        return f"inverse_gamma(1, {law.scale:.4g})"
    numbers = [law.shape] * bool(law.shape)
    numbers += [law.location] * (law.kind in ("normal", "student_t"))
    numbers.append(1 / law.scale if law.kind == "exponential" else law.scale)
    text = f"{law.kind}({', '.join(f'{number:.4g}' for number in numbers)})"
    return text + where
