"""Latent terms: all that a formula adds to a predictor beside its plain coefficients.

Only this package knows what kinds there are. A bar is filed under "|", followed by the function
around its groups if there is one.
"""

from zibayes.data.formulas.bases import State
from zibayes.data.formulas.functions import unknown_function
from zibayes.data.formulas.terms import GroupTerm, Predictors
from zibayes.support.errors import InputError
from zibayes.terms.areal import Areal
from zibayes.terms.base import LatentTerm
from zibayes.terms.fields.field import Field
from zibayes.terms.grouped import Grouped
from zibayes.terms.known import KnownCovariance
from zibayes.terms.series import AutoRegression, RandomWalk
from zibayes.terms.smooth import Smooth

TERMS: list[type[LatentTerm]] = [
    Grouped,
    KnownCovariance,
    AutoRegression,
    RandomWalk,
    Smooth,
    Field,
    Areal,
]


def terms_of(part: str, predictors: Predictors, states: dict[str, State]) -> list[LatentTerm]:
    """A part's latent terms, each with its own entry of `states`."""
    kinds = {function: kind for kind in TERMS for function in kind.functions}
    found = []
    for written in predictors.latent:
        if isinstance(written, GroupTerm):
            function = "|" + (written.call.value if written.call else "")
            if written.call and function not in kinds:
                raise InputError(
                    f"In {written.source}, the groups must be given by columns, as in (1|a), "
                    f"(1|a:b) or (1|a/b). Compute {written.call.label} as a column of the data."
                )
        elif (function := written.value) not in kinds:
            raise unknown_function(written, [name for name in kinds if name[0] != "|"])
        state = states.setdefault(f"{part} {written.source}", {})
        found.append(kinds[function](part, written, state))
    return found
