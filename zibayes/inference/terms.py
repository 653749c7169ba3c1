"""Tables with a row for each term: type II and III tests, and variance inflation."""

from functools import cache

import numpy as np
import pandas as pd

from zibayes.data.formulas.terms import INTERCEPT, parse_formula
from zibayes.design.parts import PartDesign
from zibayes.inference.curve_tests import curve_test
from zibayes.inference.estimates import covariance
from zibayes.inference.hypotheses import Constraints
from zibayes.inference.reference import NO_REPLICATES, Reference, wald_p_value, warn_of_few_df
from zibayes.inference.testing import likelihood_ratio, require_likelihood
from zibayes.inference.type_three import type_three
from zibayes.likelihood.layout import Array
from zibayes.state import Optimum, State
from zibayes.state.reported import term_index
from zibayes.support.errors import InputError, listing, warn

_ANOVA_COLUMNS = ["statistic", "df", "p_value", "df_denominator"]


def _added(more: Constraints, fewer: Constraints | None, root: Array) -> Array:
    """What `more` tests beyond `fewer`, and independently of it, as (θ, constraints)."""
    if not fewer:
        return more.matrix.T
    covariances = (fewer.matrix @ root) @ (more.matrix @ root).T
    return more.matrix.T @ np.linalg.svd(covariances)[2][len(fewer) :].T


def anova(fit: Optimum, method: str, reference: Reference, kind: int = 2) -> pd.DataFrame:
    """Type II tests each term after all others but those that contain it (Fox and Weisberg, 2019).

    A likelihood ratio is always referred to χ², with a warning where the reference has few df.
    """
    fit.require_converged()
    if method == "lr":
        require_likelihood(fit)
        fit.require_unrestricted("A likelihood-ratio test of terms")

    @cache
    def dropped(names: tuple[str, ...]) -> tuple[Constraints | None, float]:
        """The constraints that these terms make, and Wald's statistic or the height under them."""
        return tested(Constraints.parse(list(names), fit.spec.problem) if names else None)

    def tested(constraints: Constraints | None) -> tuple[Constraints | None, float]:
        if not constraints:
            return None, fit.solution.value if method == "lr" else 0.0
        if method == "lr":
            return constraints, constraints.optimum(fit.objective, fit.solution)[1]
        return constraints, constraints.wald(reference.solution, reference.root)

    rows: dict[tuple[str, str], tuple[float, ...]] = {}
    reasons: dict[str, list[str]] = {}
    ignored = {}
    for part, formula in fit.spec.designer.formulas.items():
        terms = parse_formula(formula).predictors.terms
        summing = type_three(fit.spec, part) if kind == 3 and terms else {}
        for term in terms:
            name = f"{part}:{term.label}"
            above = tuple(f"{part}:{one.label}" for one in terms if term.key < one.key)
            both = tuple(f"{part}:{one.label}" for one in terms if term.key <= one.key)
            try:
                fewer, before = dropped(() if summing else above)
                more, after = tested(summing[term.label]) if summing else dropped(both)
                if more is None or not (count := len(more) - len(fewer or ())):
                    raise InputError("The data cannot estimate it beside the other terms.")
                df = reference.joint_df(_added(more, fewer, reference.root))
                if method == "lr":
                    statistic, ignored[name], df = likelihood_ratio(before, after), df, np.inf
                elif np.isnan(df):
                    raise InputError(NO_REPLICATES)
                else:
                    statistic = after - before
                rows[part, term.label] = statistic, count, wald_p_value(statistic, count, df), df
            except InputError as error:
                rows[part, term.label] = np.nan, 0, np.nan, np.nan
                reasons.setdefault(str(error), []).append(name)
        for curve in (one for one in fit.spec.problem.layout.curves if one.part == part):
            try:
                rows[part, curve.name] = *curve_test(fit, curve, reference), np.inf
            except InputError as error:
                rows[part, curve.name] = np.nan, 0, np.nan, np.nan
                reasons.setdefault(str(error), []).append(f"{part}:{curve.name}")
    warn([f"No test for {listing(names)}. {reason}" for reason, names in reasons.items()])
    warn_of_few_df(ignored, "Use the F tests of anova(), which allow for that.")
    table = pd.DataFrame([*rows.values()], term_index([*rows]), _ANOVA_COLUMNS)
    if method == "lr":
        table.attrs["note"] = "Likelihood-ratio tests, referred to chi-squared."
    elif reference.is_normal:
        table.attrs["note"] = "Wald tests, referred to chi-squared."
    else:
        table.attrs["note"] = f"Wald tests, with F = statistic / df. {reference.note}"
    if kind == 3:
        table.attrs["note"] += (
            " Type III: a term is averaged equally over the categories that it interacts with, and "
            "taken where any number that it interacts with is 0."
        )
    if fit.spec.problem.layout.curves:
        table.attrs["note"] += " Smooths have Wood's (2013) approximate test of being flat."
    return table


def _beside_the_intercept(part: str, design: PartDesign, whole: pd.DataFrame) -> pd.DataFrame:
    """The covariance of a part's coefficients but the intercept, labelled by their terms.

    A factor that stands in for the intercept is recoded as differences from its first level.
    """
    labels = [(part, name) for name in design.columns]
    matrix = whole.loc[labels, labels].to_numpy()
    known, terms = np.isfinite(np.diag(matrix)), np.empty(len(labels), dtype=object)
    for term, places in design.terms.items():
        terms[places] = term
    recoding, kept = np.eye(len(labels)), known.copy()
    sums = ((own, design.matrix[own].sum(axis=0)) for own in design.terms.values() if own)
    constant = next((own for own, total in sums if np.allclose(total, 1)), None)
    if constant is None and len(design.terms) > 1:
        warn(
            f"The {part} part has no intercept, so its VIFs also count the columns' distance from "
            "0. To judge their correlation alone, add the intercept."
        )
    if levels := [place for place in constant or [] if known[place]]:
        recoding[levels[1:], levels[0]] = -1
        kept[levels[0]] = False
    matrix = recoding[kept] @ np.nan_to_num(matrix) @ recoding[kept].T
    return pd.DataFrame(matrix, terms[kept], terms[kept])


def collinearity(fit: State) -> pd.DataFrame:
    """The generalised VIF of Fox and Monette (1992), from each part's own coefficients."""
    whole, rows = covariance(fit), {}
    for part, design in fit.spec.problem.design.parts.items():
        block = _beside_the_intercept(part, design, whole)
        matrix = block.to_numpy() / np.sqrt(np.outer(np.diag(block), np.diag(block)))
        for term, places in design.terms.items():
            own = block.index == term
            own_size, others, together = (
                np.linalg.slogdet(matrix[np.ix_(chosen, chosen)])[1]
                for chosen in (own, ~own, own | True)
            )
            log_vif = own_size + others - together if own.any() else np.nan
            count = int(own.sum()) or len(places)
            if term != INTERCEPT:
                rows[part, term] = np.exp(log_vif), count, np.exp(log_vif / (2 * count))
    return pd.DataFrame([*rows.values()], term_index([*rows]), ["gvif", "df", "se_factor"])
