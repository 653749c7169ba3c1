"""The methods that leave cases out: to judge the model, and to judge the cases."""

from collections.abc import Sequence
from typing import Literal, Self

import pandas as pd

from zibayes.api.base import FitBase
from zibayes.diagnostics.criteria.judging import criteria
from zibayes.diagnostics.criteria.pointwise import Over
from zibayes.diagnostics.influence.divergences import COIN, cook_cutoff
from zibayes.diagnostics.influence.fragility import Overturn, masking, overturn
from zibayes.diagnostics.influence.impact import impact
from zibayes.diagnostics.influence.local import LocalInfluence
from zibayes.diagnostics.influence.measures import coefficient_changes, influence, joint_influence
from zibayes.diagnostics.influence.perturbations import Function, Scale, Scheme, perturb
from zibayes.state import Optimum
from zibayes.support.arguments import LEVEL
from zibayes.support.errors import require_between, require_choice, require_whole
from zibayes.support.parallel import Executor


class InfluenceMethods(FitBase):
    def criteria(self, by: str | None = None) -> pd.Series:
        """Criteria for choosing between models.

        A point has its log-likelihood, AIC, BIC, CAIC and AICc, with random effects integrated out.

        Draws have LPML and PSIS-LOO (higher is better); DIC, EAIC, EBIC and WAIC (lower is better).
        They judge the prediction of a new row, or with `by` of a whole new level of that column.
        `attrs` says which, and counts the units whose Pareto k is above 0.7.
        """
        return criteria(self._state, by)

    def influence(
        self,
        by: str | None = None,
        exact: bool | None = None,
        *,
        coin: float = COIN,
        executor: Executor | None = None,
        over: Over = "shared",
    ) -> pd.DataFrame:
        """How much the fit changes without each case, or without each level of the column `by`.

        `exact=True` refits for every case, `exact=False` for none, and the default where that is
        cheap or the shortcut is in doubt. `coin` sets the cut-off for `influential`. `p_value` is
        the chance of so much influence under the model, and `unusual` is true where that is small
        at a family-wise 5%. over="all" includes the random effects in the divergences of draws.
        """
        return influence(self._state, by, exact, coin, executor, over)

    def joint_influence(
        self,
        cases: object,
        *,
        by: str | None = None,
        exact: bool = True,
        coin: float = COIN,
        over: Over = "shared",
    ) -> pd.Series:
        """The measures of `influence` for cases, or levels of `by`, left out together."""
        return joint_influence(self._state, cases, by, exact, coin, over)

    def without(self, cases: object, *, by: str | None = None) -> Self:
        """The fit without these cases, or these levels of `by`, with the same priors and knots.

        With frequency weights, each mention of a case removes one copy.
        """
        spec = self._state.spec
        return self._announced(self._state.refitted(spec.without(spec.copies_of(cases, by))))

    def impact(self, sets: object, *, by: str | None = None, level: float = LEVEL) -> pd.DataFrame:
        """For each set of cases, as in [[191], [191, 192]]: the estimates without it.

        `relative_change` is in per cent, and `changed` names any conclusion that changed.
        """
        return impact(self._state, sets, by, level)


class PointInfluenceMethods(FitBase):
    _state: Optimum

    def coefficient_changes(
        self, by: str | None = None, exact: bool | None = None, *, executor: Executor | None = None
    ) -> pd.DataFrame:
        """Each coefficient without each case, less its value with it. See `influence`."""
        return coefficient_changes(self._state, by, exact, executor)

    def local_influence(
        self,
        scheme: Scheme | None = None,
        *,
        by: str | None = None,
        covariate: str | Sequence[str] | None = None,
        within: Literal["count", "zero", "dispersion"] | None = None,
        scale: Scale = "sd",
        part: Literal["count", "zero", "dispersion", "random"] | None = None,
        function: Function = "likelihood",
    ) -> LocalInfluence:
        """The curvature of the fit under a small perturbation.

        `scheme` is "weights" (of cases, or of levels of `by`), "covariate" (one or several,
        moved `within` one part or all, on the `scale` "sd" or "appropriate") or "variance" (of each
        group's effects). `part` restricts the parameters of interest, and `function` is
        "likelihood" or "q".
        """
        return perturb(
            self._state,
            scheme,
            by=by,
            covariate=covariate,
            within=within,
            scale=scale,
            part=part,
            function=function,
        )

    def masking(
        self, largest: int = 3, *, by: str | None = None, coin: float = COIN
    ) -> pd.DataFrame:
        """Sets of up to `largest` cases that matter far more together than one at a time."""
        require_whole("largest", largest, 2, 50)
        return masking(self._state, by, largest, cook_cutoff(coin))

    def overturn(
        self,
        term: str,
        change: Literal["significance", "sign"] = "significance",
        *,
        by: str | None = None,
        share: float = 0.1,
    ) -> Overturn:
        """A small set of cases whose removal changes a coefficient's "significance" or "sign".

        `term` is named as in `test`. The search gives up past this `share` of the cases.
        """
        require_choice("change", change, ("significance", "sign"))
        require_between("share", share, 0, 1)
        return overturn(self._state, term, change, by, share)
