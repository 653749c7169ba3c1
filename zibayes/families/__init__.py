"""Distributions of counts: a file for each base, and the zero mechanisms written once."""

import re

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
from zibayes.families.poisson import Poisson
from zibayes.families.waring import Waring
from zibayes.families.zeros import MECHANISMS
from zibayes.support.errors import InputError, require_choice, require_whole

__all__ = ["BASES", "FAMILIES", "PARTS", "Family", "find_family"]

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
]
FAMILIES = {
    Family(base(), mechanism).name: (base, mechanism)
    for mechanism in MECHANISMS
    for base in BASES
    if base().whole or mechanism in ("none", "hurdle")
}

# What glmmTMB, pscl, brms, Bambi and statsmodels call our bases and mechanisms, in letters alone.
_OTHER_BASE_NAMES = {
    "nb": ("nbinom2", "nbinom", "nb2", "negbin", "negativebinomial", "negbinomial"),
    "nb1": ("nbinom1",),
    "meancomp": ("compois",),
    "comp": ("compoisson",),
    "betabinomial": ("bb",),
    "beta": ("betafamily",),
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
    if base().whole or mechanism != "truncated"
} | {name.replace("-", ""): name for name in FAMILIES}


def own_name(name: str) -> str:
    """Our name for a family, from ours or a peer's."""
    found = _BY_LETTERS.get(re.sub(r"[\s._()-]", "", name.lower())) if type(name) is str else None
    require_choice("family", found or name, FAMILIES)
    return found or name


def find_family(
    name: str, zero_link: str = "logit", series_terms: int | None = None, link: str | None = None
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
    return Family(base(int(series_terms or 0), link), mechanism, zero_link)
