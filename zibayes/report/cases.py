"""Which cases matter, and what changes without them."""

import numpy as np
import pandas as pd

from zibayes.data.formulas.terms import INTERCEPT
from zibayes.diagnostics.influence.divergences import cook_cutoff
from zibayes.report.adequacy import UNCONVERGED
from zibayes.report.effects import listed
from zibayes.report.evidence import Evidence
from zibayes.report.wording import Finding, counted, figure, names

_WITHOUT = "What changes without them?"
_MOST_POINTS = 8


def _nouns(evidence: Evidence) -> tuple[str, str]:
    if evidence.by is None:
        return "case", "cases"
    return f"level of {evidence.by}", f"levels of {evidence.by}"


def _caveats(evidence: Evidence) -> list[str]:
    table, run, notes = evidence.influence, evidence.fit.run, list(evidence.provisional)
    if "reliable" in table and (doubtful := int((~table["reliable"]).sum())):
        notes.append(
            f"The values for {counted(doubtful, *_nouns(evidence))} are unreliable and may be too "
            "low: the plots mark them. With exact=True, every one is refitted."
        )
    elif not evidence.sampled and (rough := int((table["influential"] & ~table["exact"]).sum())):
        notes.append(f"For {rough:,} of these the distance is a one-step approximation.")
    if evidence.stands_in:
        notes.append("With so many rows, influence is judged at the posterior mode, not by draws.")
    if evidence.by is not None:
        notes.append("The cut-off is the one for a single case, so whole groups often pass it.")
    elif run["groups"]:
        notes.append("These are single rows: whole groups are another question.")
    if evidence.by is None and run["weights"]:
        notes.append("A case is one copy of a weighted row.")
    return [*notes, "Cases that matter only together can hide each other from this check."]


def case_finding(evidence: Evidence) -> Finding:
    noun, plural = _nouns(evidence)
    question = f"Which {plural} matter?"
    if not evidence.usable:
        return Finding(question, UNCONVERGED)
    table = evidence.influence.iloc[evidence.ranking]
    flagged, first = table.index[table["influential"]], table[evidence.measure].iloc[0]
    if evidence.sampled:
        rule = "a divergence between the posteriors with and without it passes its cut-off"
        size = f"a K-L divergence of {figure(first)}"
    else:
        rule = f"its Cook's distance passes {cook_cutoff():.2f}"
        size = f"a distance of {figure(first)}"
    if np.isinf(first):
        size = "an infinite distance: without it, some parameter has no finite estimate"
    text = (
        f"A {noun} is influential when {rule}. First comes {names(table.index[:1])}, with {size}."
    )
    if flagged.empty:
        return Finding(question, "None passes the cut-off.", "plain", text, [], _caveats(evidence))
    verb = "is" if len(flagged) == 1 else "are"
    answer = f"{len(flagged):,} of {len(table):,} {verb} influential: {names(flagged)}."
    if len(flagged) > max(len(table) / 2, 3):
        answer = (
            f"{len(flagged):,} of {len(table):,} pass the cut-off, so only their order is "
            f"informative. It starts with {names(flagged[:3])}."
        )
    text += " Influence is a reason to check a record, not to delete it."
    return Finding(question, answer, "doubt", text, [], _caveats(evidence))


def _interval(row: pd.Series) -> str:
    return f"{figure(row['estimate'])} ({figure(row['lower'])} to {figure(row['upper'])})"


def _change(label: tuple[str, str], old: pd.Series, new: pd.Series) -> str:
    if new["lower"] > 0 or new["upper"] < 0:
        outcome = "its interval now excludes 0"
        if old["lower"] > 0 or old["upper"] < 0:
            outcome = "its sign is reversed"
    else:
        outcome = "its interval now includes 0"
    return (
        f"In the {label[0]} part, {label[1]} goes from {_interval(old)} to {_interval(new)}: "
        f"{outcome}."
    )


def removal_finding(evidence: Evidence) -> Finding | None:
    if not evidence.usable or (removal := evidence.removal) is None:
        return None
    noun, plural = _nouns(evidence)
    which = f"{noun if len(removal.labels) == 1 else plural} {names(removal.labels)}"
    if evidence.by is not None:
        which = f"{evidence.by} {names(removal.labels)}"
    if len(removal.labels) < evidence.influence["influential"].sum():
        which += " (the most influential)"
    if removal.table is None:
        answer = f"The model could not be fitted without {which}."
        return Finding(_WITHOUT, answer, "doubt", points=removal.warnings)
    old, new = evidence.summary, removal.table
    clear = (old["lower"] > 0) | (old["upper"] < 0)
    # A change of sign inside an interval that spans 0 changes no conclusion.
    turned = new["changed"].str.contains("significance") | ((new["changed"] == "sign") & clear)
    # Nor does an intercept that crosses 0.
    turned &= new.index.get_level_values("term") != INTERCEPT
    points = [_change(one, old.loc[one], new.loc[one]) for one in new.index[turned][:_MOST_POINTS]]
    if len(rest := new.index[turned][_MOST_POINTS:]):
        points.append(f"The conclusion also changes for {listed(rest)}.")
    edge = new["changed"] == "boundary"
    for chosen, what in ((new, "reaches a boundary"), (old, "leaves a boundary")):
        if (moved := edge & chosen["std_error"].isna()).any():
            points.append(f"The fit {what} for {listed(new.index[moved])}.")
    text = f"The model was fitted again without {which}."
    shifts = ((new["estimate"] - old["estimate"]).abs() / old["std_error"])[
        evidence.fit.spec.reported.is_coefficient & ~edge
    ].dropna()
    if len(shifts):
        part, term = shifts.idxmax()
        unit = "posterior standard deviations" if evidence.sampled else "standard errors"
        text += (
            f" Of the coefficients that have an interval, {term} in the {part} part moves most, "
            f"by {shifts.max():.2f} {unit}."
        )
    notes = evidence.provisional + [f"The refit warns: {one}" for one in removal.warnings]
    if turned.any():
        notes.append("An interval that ends near 0 can cross it after a very small move.")
    if turned.any() or edge.any():
        answer = f"The result changes for {counted(int((turned | edge).sum()), 'parameter')}."
        return Finding(_WITHOUT, answer, "doubt", text, points, notes)
    answer = "The same effects are clear, in the same directions."
    return Finding(_WITHOUT, answer, "doubt" if removal.warnings else "good", text, [], notes)
