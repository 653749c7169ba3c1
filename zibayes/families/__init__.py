"""Distributions of counts: a file for each base, and the zero mechanisms written once."""

import math
import re
from dataclasses import replace
from functools import cache
from numbers import Real

from zibayes.families.base import Base
from zibayes.families.beta import Beta
from zibayes.families.beta_binomial import BetaBinomial
from zibayes.families.binomial import Binomial
from zibayes.families.com_poisson import COMPoisson
from zibayes.families.family import PARTS, Family
from zibayes.families.gamma import Gamma
from zibayes.families.geometric import Geometric
from zibayes.families.linear_negative_binomial import LinearNegativeBinomial
from zibayes.families.links import LINKS
from zibayes.families.lognormal import LogNormal
from zibayes.families.mean_com_poisson import MeanCOMPoisson
from zibayes.families.negative_binomial import NegativeBinomial
from zibayes.families.ordered_beta import OrderedBeta
from zibayes.families.poisson import Poisson
from zibayes.families.recording import UNLIMITED, Intervals, Limits
from zibayes.families.tweedie import Tweedie
from zibayes.families.waring import Waring
from zibayes.families.zeros import MECHANISMS
from zibayes.support.errors import InputError, require_choice, require_whole

__all__ = ["BASES", "FAMILIES", "PARTS", "Family", "family_of", "find_family"]

BASES: list[type[Base]] = [
    Poisson,
    Geometric,
    NegativeBinomial,
    COMPoisson,
    Waring,
    Binomial,
    BetaBinomial,
    LinearNegativeBinomial,
    MeanCOMPoisson,
    Gamma,
    LogNormal,
    Beta,
    Tweedie,
    OrderedBeta,
]
FAMILIES = {
    Family(base(), mechanism).name: (base, mechanism)
    for mechanism in MECHANISMS
    for base in BASES
    if mechanism in base().mechanisms
}

# What glmmTMB, pscl, brms, Bambi and statsmodels call our bases and mechanisms, in letters alone.
_OTHER_BASE_NAMES = {
    "nb": ("nbinom2", "nbinom", "nb2", "negbin", "negativebinomial", "negbinomial"),
    "nb1": ("nbinom1",),
    "meancomp": ("compois",),
    "comp": ("compoisson",),
    "betabinomial": ("bb",),
    "beta": ("betafamily",),
    "tweedie": ("tw", "compoundpoisson"),
    "ordbeta": ("orderedbeta", "ordbetareg"),
}
_PREFIXES = {
    "": "none",
    "zi": "inflated",
    "zeroinflated": "inflated",
    "hurdle": "hurdle",
    "truncated": "truncated",
    "zerotruncated": "truncated",
}
_BY_LETTERS = {
    prefix + name: Family(base(), mechanism if base().whole or not prefix else "hurdle").name
    for prefix, mechanism in _PREFIXES.items()
    for base in BASES
    for name in (base.name, *_OTHER_BASE_NAMES.get(base.name, ()))
    if base().whole or not prefix or (mechanism != "truncated" and not base.point_masses)
} | {name.replace("-", ""): name for name in FAMILIES}


def own_name(name: str) -> str:
    """Our name for a family, from ours or a peer's."""
    found = _BY_LETTERS.get(re.sub(r"[\s._()-]", "", name.lower())) if type(name) is str else None
    require_choice("family", found or name, FAMILIES)
    return found or name


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)


def _held(name: str, power: float | None) -> dict[str, float]:
    if power is None:
        return {}
    if name != Tweedie.name:
        raise InputError(
            f"power= is the Tweedie's, and the family {name!r} has none. Leave it out."
        )
    if not (_is_number(power) and 1 < power < 2):
        raise InputError(
            f"power must lie between 1 and 2, but it is {power!r}. For 1, use the family 'poisson' "
            "or 'nb1', and for 2 'gamma'. To estimate it, leave it out."
        )
    return {"power": float(power)}


def _limits(base: Base, truncated: object) -> Limits:
    pair = list(truncated) if isinstance(truncated, tuple | list) else []
    if len(pair) != 2 or not all(end is None or _is_number(end) for end in pair):
        raise InputError(
            "truncated= takes the least and the largest value that could have been seen, with None "
            f"for no limit, as in (1, None) or (None, 20). It is {truncated!r}."
        )
    low = max(float(pair[0] or 0), 0.0)
    high = math.inf if pair[1] is None else float(pair[1])
    if base.whole and (low % 1 or (high < math.inf and high % 1)):
        raise InputError(f"The limits of a count must be whole, but truncated= is {truncated!r}.")
    if not low < min(high, 1.0 if base.support == "shares" else high):
        raise InputError(
            f"truncated={truncated!r} leaves no range of values. Give the least one first."
        )
    return low, math.inf if base.support == "shares" and high >= 1 else high


def _truncated(family: Family, truncated: object) -> Family:
    low, high = _limits(family.base, truncated)
    if low > 0 and "zero" in family.parts:
        raise InputError(
            f"With truncated={truncated!r} no zero can be seen, so the zero part of "
            f"{family.name!r} has nothing to explain. Use the family {family.base.name!r}."
        )
    if family.base.whole and (low, high) == (1, math.inf):
        return family.positive
    if family.mechanism == "truncated" and (low, high) != UNLIMITED:
        return replace(family, mechanism="none", limits=(max(low, 1.0), high))
    return replace(family, limits=(low, high))


def find_family(
    name: str,
    zero_link: str = "logit",
    series_terms: int | None = None,
    link: str | None = None,
    power: float | None = None,
    truncated: object = None,
) -> Family:
    name = own_name(name)
    require_choice("zero link", zero_link, LINKS)
    base, mechanism = FAMILIES[name]
    if "zero" not in Family(base(), mechanism).parts and zero_link != "logit":
        raise InputError(
            f"The family {name!r} has no zero part, so it has no zero link. Leave zero_link out, "
            f"or use the family {base.inflated_name!r}."
        )
    if link is not None and link not in base.links:
        if len(base.links) > 1:
            require_choice("link", link, base.links)
        raise InputError(
            f"The count part of {name!r} has the {base.links[0]} link only; link= is for the "
            "binomial families. For the zero part, pass zero_link=."
        )
    if series_terms is not None:
        require_whole("series_terms", series_terms, 2, 10**9)
        if not base.has_series:
            raise InputError(
                f"series_terms cuts the series of 'comp', and the family {name!r} has none to cut. "
                "Leave it out."
            )
    family = Family(base(int(series_terms or 0), link, _held(name, power)), mechanism, zero_link)
    return family if truncated is None else _truncated(family, truncated)


@cache
def family_of(key: tuple) -> Family:
    """From a `full_key`. Compiled code may hold the addresses of its intervals, so it is kept."""
    family = find_family(*key[:6])
    return replace(family, intervals=Intervals(key[-1])) if len(key) > 6 else family
