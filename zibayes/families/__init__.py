"""Distributions of counts: a file for each base, and the zero mechanisms written once."""

from zibayes.errors import InputError, require_choice, require_whole
from zibayes.families.base import Base
from zibayes.families.beta_binomial import BetaBinomial
from zibayes.families.binomial import Binomial
from zibayes.families.com_poisson import COMPoisson
from zibayes.families.family import PARTS, Family
from zibayes.families.geometric import Geometric
from zibayes.families.negative_binomial import NegativeBinomial
from zibayes.families.poisson import Poisson
from zibayes.families.waring import Waring
from zibayes.families.zeros import LINKS, MECHANISMS

__all__ = ["BASES", "FAMILIES", "PARTS", "Family", "find_family"]

BASES: list[type[Base]] = [
    Poisson,
    Geometric,
    NegativeBinomial,
    COMPoisson,
    Waring,
    Binomial,
    BetaBinomial,
]

FAMILIES = {
    Family(base(), mechanism).name: (base, mechanism) for mechanism in MECHANISMS for base in BASES
}


def find_family(name: str, zero_link: str = "logit", series_terms: int | None = None) -> Family:
    require_choice("family", name, FAMILIES)
    require_choice("zero link", zero_link, LINKS)
    base, mechanism = FAMILIES[name]
    if mechanism == "none" and zero_link != "logit":
        raise InputError(
            f"The family {name!r} has no zero part, so it has no zero link. Leave zero_link out, "
            f"or use the family {base.inflated_name!r}."
        )
    if series_terms is not None:
        require_whole("series_terms", series_terms, 2, 10**9)
        if not base.has_series:
            raise InputError(
                f"series_terms cuts the COM-Poisson series, and the family {name!r} has none. "
                "Leave it out."
            )
    return Family(base(int(series_terms or 0)), mechanism, zero_link)
