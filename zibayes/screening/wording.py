"""A screen in words, for its display and its report."""

import pandas as pd

from zibayes.screening.run import Screened
from zibayes.support.errors import listing
from zibayes.support.text import percent

_SIZES = {"total": "each sample's total", "robust": "a total weighted by precision"}
_SCORES = {
    "all": "normal scores of the counts",
    "positive": "normal scores of the positive counts",
    "zero": "residuals of the zeros",
}


def tested_terms(found: Screened) -> str:
    return listing(found.job.model.tested_names, 6)


def method_words(found: Screened) -> str:
    test, settings = found.job.test, found.job.settings
    if settings.method == "wald":
        return "Wald's"
    scores = " and ".join(_SCORES[kind] for kind in test.kinds)
    if settings.method == "permutation":
        how = f"up to {settings.permutations:,} {test.rearrangement.words}"
        return f"{scores}, in {how} (seed {settings.seed})"
    units, blocks = test.grouping.units_name, test.grouping.blocks
    within = f", within {listing(one.name for one in blocks)}" if blocks else ""
    return f"{scores}, over {test.unit_count:,} independent {units}{within}"


def header_lines(found: Screened) -> list[tuple[str, str]]:
    model = found.job.model
    designer = model.spec.designer
    dropped = "".join(f"; {count:,} dropped ({why})" for why, count in designer.dropped.items())
    lines = [("family", f"{model.spec.family.name} ({model.spec.family.title})")]
    lines += model.formulas.items()
    for role in ("exposure", "trials"):
        if (name := getattr(designer, role)) is not None:
            lines.append((role, _SIZES.get(found.library_size or "", name)))
    if model.spec.cluster is not None:
        lines.append(("clusters", model.spec.cluster))
    return [
        *lines,
        ("samples", f"{model.spec.problem.count:,}{dropped}"),
        ("responses", f"{len(found.table):,}, of which {found.table['p_value'].count():,} tested"),
        ("test", f"{tested_terms(found)}, by {method_words(found)}"),
    ]


def status_counts(found: Screened) -> pd.Series:
    return found.table["status"].str.partition(":")[0].value_counts().rename("responses")


def conclusion(found: Screened) -> str:
    discoveries, tested = found.discoveries, found.table["p_value"].count()
    rate = f"at a false-discovery rate of {percent(found.job.settings.fdr)}"
    if discoveries.empty:
        return f"No discovery among {tested:,} responses {rate}."
    count, fragile = len(discoveries), int((~discoveries["survives"]).sum())
    noun = "discovery" if count == 1 else "discoveries"
    first = f"{count:,} {noun} among {tested:,} responses {rate}."
    if not fragile:
        return f"{first} None rests on one sample."
    return f"{first} {fragile:,} would be lost without one sample."
