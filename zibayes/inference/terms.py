"""Tables with a row for each term: type II tests, and variance inflation."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from zibayes.data.formulas.terms import INTERCEPT, parse_formula
from zibayes.errors import InputError, listing, warn
from zibayes.inference.estimates import covariance
from zibayes.inference.hypotheses import Constraints
from zibayes.inference.testing import likelihood_ratio, require_likelihood
from zibayes.likelihood.layout import Array
from zibayes.state import Optimum, State
from zibayes.state.reported import term_index


def anova(fit: Optimum, method: str, root: Array) -> pd.DataFrame:
    """Each term is tested after all others but those that contain it (Fox and Weisberg, 2019)."""
    fit.require_converged()
    if method == "lr":
        require_likelihood(fit)

    @cache
    def dropped(names: tuple[str, ...]) -> tuple[int, float]:
        """The constraints that these terms make, and Wald's statistic or the height under them."""
        constraints = Constraints.parse(list(names), fit.spec.problem) if names else None
        if not constraints:
            return 0, fit.solution.value if method == "lr" else 0.0
        if method == "lr":
            return len(constraints), constraints.optimum(fit.objective, fit.solution)[1]
        return len(constraints), constraints.wald(fit.solution, root)

    rows, reasons = {}, {}  # type: ignore[var-annotated]
    for part, formula in fit.spec.designer.formulas.items():
        terms = parse_formula(formula).predictors.terms
        for term in terms:
            above = tuple(f"{part}:{one.label}" for one in terms if term.key < one.key)
            both = tuple(f"{part}:{one.label}" for one in terms if term.key <= one.key)
            try:
                (fewer, before), (more, after) = dropped(above), dropped(both)
                if more == fewer:
                    raise InputError("The data cannot estimate it beside the other terms.")
                statistic = likelihood_ratio(before, after) if method == "lr" else after - before
                rows[part, term.label] = statistic, more - fewer, chdtrc(more - fewer, statistic)
            except InputError as error:
                rows[part, term.label] = np.nan, 0, np.nan
                reasons.setdefault(str(error), []).append(f"{part}:{term.label}")
    warn([f"No test for {listing(names)}. {reason}" for reason, names in reasons.items()])
    return pd.DataFrame([*rows.values()], term_index([*rows]), ["statistic", "df", "p_value"])


def collinearity(fit: State) -> pd.DataFrame:
    """The generalised VIF of Fox and Monette (1992), from each part's own coefficients."""
    whole, rows = covariance(fit), {}
    for part, design in fit.spec.problem.design.parts.items():
        names = [name for name in design.columns if name != INTERCEPT]
        names = [name for name in names if whole[part, name].notna().any()]
        labels = [(part, name) for name in names]
        matrix = whole.loc[labels, labels].to_numpy()
        matrix = matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
        for term, places in design.terms.items():
            own = np.isin(names, [design.columns[place] for place in places])
            own_size, others, together = (
                np.linalg.slogdet(matrix[np.ix_(chosen, chosen)])[1]
                for chosen in (own, ~own, own | True)
            )
            log_vif = own_size + others - together if own.any() else np.nan
            if term != INTERCEPT:
                rows[part, term] = np.exp(log_vif), len(places), np.exp(log_vif / (2 * len(places)))
    return pd.DataFrame([*rows.values()], term_index([*rows]), ["gvif", "df", "se_factor"])
