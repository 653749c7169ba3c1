"""What stops a screen before it starts, and what makes its results doubtful."""

import numpy as np
import pandas as pd

from zibayes.screening.batch import Job
from zibayes.screening.counts import Array, Counts
from zibayes.screening.estimates import FAILED, NOT_CONVERGED
from zibayes.support.errors import InputError, listing

_EXAMINED = 100
_FEW_UNITS = 10


def require_suitable(job: Job, counts: Counts) -> None:
    """Values that the family refuses in most responses are a fault of the table, not of a few."""
    places = np.unique(np.linspace(0, len(counts.names) - 1, _EXAMINED).astype(int))
    values = counts.values(places)
    refused = np.flatnonzero(~job.model.takes(values[:, job.model.design.rows]))
    if 2 * len(refused) > max(int(values.any(axis=1).sum()), 1):
        reason = job.refusal(counts.names[places[refused[0]]], values[refused[0]])
        raise InputError(
            f"Most responses do not suit the family. {reason} If the counts were normalised, pass "
            "the raw ones with library_size=."
        )
    test, method = job.test, job.settings.method
    if method == "permutation" and test.grouping.ignored:
        raise InputError(
            f"No permutation respects {listing(test.grouping.ignored)}. Use the method 'scores'."
        )
    if method != "wald" and test.df < 1:
        units = f"{test.unit_count} {test.grouping.units_name}"
        raise InputError(
            f"The {units} are no more than the coefficients between them, so "
            "nothing shows how they vary by chance. Use fewer terms, or more replicates."
        )


def doubts_about(job: Job, table: pd.DataFrame, q_of_scores: Array) -> list[str]:
    test, settings, found = job.test, job.settings, [*job.model.spec.designer.warnings]
    units, status = test.unit_count, table["status"]
    if settings.method == "wald":
        found.append(
            "Wald's p-values are far too small for counts with longer tails than the family's, "
            "however many samples there are. Check them with the method 'scores'."
        )
    else:
        if units <= _FEW_UNITS:
            found.append(
                f"With {units} independent units no p-value can be below {2.0 ** (1 - units):.2g}, "
                "so few effects will pass the false-discovery rate. The method 'wald' has no such "
                "limit, but trusts the family."
            )
        if test.is_confounded:
            found.append(
                "The exposure almost determines the tested term, so a discovery may only reflect "
                "how deeply its samples were counted."
            )
        if test.grouping.ignored:
            found.append(
                f"The scores cannot allow for {listing(test.grouping.ignored)}, so the p-values "
                "rest on the family there. Check each discovery's own fit."
            )
    if len(failed := status[status.str.startswith((FAILED, NOT_CONVERGED))]):
        found.append(
            f"No fit for {len(failed):,} of the responses: {listing(map(repr, failed.index), 5)}. "
            "The column status says why."
        )
    term = table["term"].iloc[0].partition("[")[0]
    remedy = f"To test the zeros too, put {term} in the zero formula, and test zero:{term} with it."
    if [*test.kinds] == ["positive"] and status.str.startswith("absent").any():
        found.append(
            "Only the positive counts inform this test, so it cannot judge a response that is "
            f"absent from a group. {remedy}"
        )
    missed = table.index[(q_of_scores <= settings.fdr) & (table["p_value"] > 0.05)]
    if [*test.kinds] == ["all"] and "zero" in job.model.spec.family.parts and len(missed):
        found.append(
            f"The counts of {listing(map(repr, missed), 5)} differ with {term}, but the count part "
            f"shows no clear effect, so their zeros may carry it. {remedy}"
        )
    return found
