"""Which stages evaluate a family."""

from functools import cache

from zibayes.families.base import Base
from zibayes.families.binomial import Binomial
from zibayes.families.geometric import Geometric
from zibayes.families.linear_negative_binomial import LinearNegativeBinomial
from zibayes.families.links import LINKS
from zibayes.families.negative_binomial import NegativeBinomial
from zibayes.families.poisson import Poisson
from zibayes.families.tuned import bases, mechanisms
from zibayes.families.tuned.panel import Plan
from zibayes.families.zeros import COUNTED, MECHANISMS
from zibayes.support.compiled import Callback

# By row kernel. A base that is not here is evaluated a row at a time.
TUNED = {
    Poisson.kernel: bases.poisson,
    Geometric.kernel: bases.geometric,
    NegativeBinomial.kernel: bases.negative_binomial,
    LinearNegativeBinomial.kernel: bases.linear_negative_binomial,
    Binomial.kernel: bases.binomial,
}
_WITHOUT_LINK = {"none": mechanisms.plain, "truncated": mechanisms.truncated}
_WITH_LINK = {
    "inflated": mechanisms.inflated,
    "hurdle": mechanisms.hurdle,
    "counted": mechanisms.counted,
}


def row_plan(kernel: Callback, mechanism: int, link: int, setting: int) -> Plan:
    return mechanisms.row_by_row.address, 0, 0, kernel.address, mechanism, link, setting, 3, 0


@cache
def plan_for(kernel: Callback, mechanism: str, link: str, setting: int) -> Plan:
    """`mechanism` may also be "counted", as EM needs it. Only what is needed gets compiled."""
    number = COUNTED if mechanism == "counted" else MECHANISMS.index(mechanism)
    code = number, LINKS.index(link), setting
    if kernel not in TUNED or setting:
        return row_plan(kernel, *code)
    if mechanism in _WITHOUT_LINK:
        return _WITHOUT_LINK[mechanism].address, TUNED[kernel].address, 0, 0, *code, 3, 0
    link_stage = mechanisms.logit_link if link == "logit" else mechanisms.any_link
    return _WITH_LINK[mechanism].address, TUNED[kernel].address, link_stage.address, 0, *code, 3, 0


def base_plan(base: Base, mechanism: str = "none", link: str = "logit") -> Plan:
    if base.scalars:
        return base.kernel.address, 0, 0, 0, 0, 0, 0, 3 + len(base.scalars), 0
    return plan_for(base.kernel, mechanism, link, base.setting)
