"""Which cases matter, and what changes without them."""

import pandas as pd

from zibayes.data.formulas.terms import INTERCEPT
from zibayes.diagnostics.influence import leading
from zibayes.diagnostics.influence.divergences import cook_cutoff
from zibayes.diagnostics.influence.measures import cluster_caveat
from zibayes.inference.estimates import are_coefficients
from zibayes.report.adequacy import UNCONVERGED
from zibayes.report.effects import listed
from zibayes.report.evidence import Evidence
from zibayes.report.wording import Finding, counted, interval, names

_MOST_POINTS = 8


def _caveats(evidence: Evidence) -> list[str]:
    table, run, notes = evidence.influence, evidence.fit.run, list(evidence.provisional)
    if "reliable" in table and (doubtful := int((~table["reliable"]).sum())):
        notes.append(
            f"The values for {counted(doubtful, *leading.nouns(evidence.by))} are unreliable and "
            "may be too "
            "low: the plots mark them. With exact=True, every one is refitted."
        )
    elif not evidence.sampled and (rough := int((table["influential"] & ~table["exact"]).sum())):
        notes.append(f"For {rough:,} of these the distance is a one-step approximation.")
    if run["cluster"]:
        notes.append(cluster_caveat(run["cluster"]))
    if evidence.stands_in:
        notes.append("This is judged at the posterior mode, not by draws.")
    if evidence.by is None and run["weights"]:
        notes.append("A case is one copy of a weighted row.")
    return notes


def case_finding(evidence: Evidence, first: bool = True) -> Finding:
    """The `first` of several explains the words."""
    question = f"Which {leading.nouns(evidence.by)[1]} matter?"
    if not evidence.usable:
        return Finding(question, UNCONVERGED)
    table, notes = evidence.influence, _caveats(evidence)
    answer, _, text = leading.verdict(table, evidence.by).partition("Nothing stands out. ")
    points = leading.explained(
        evidence.fit, table, evidence.by, evidence.refits_each, leading.leading(table)
    )
    if first:
        rule = (
            "a divergence between the posteriors passes its cut-off"
            if evidence.sampled
            else f"Cook's distance passes {cook_cutoff():.2f}"
        )
        notes.insert(
            0,
            f"Influential means that {rule}. Unusual means more than the model would give in 19 "
            "of 20 data sets.",
        )
        notes.append(
            "Influence is a reason to check a record, not to delete it. Cases that matter only "
            "together can hide each other."
        )
    tone = "doubt" if leading.standing_out(table).any() else "good"
    if tone == "good" and (removal := removal_finding(evidence)) and removal.tone == "doubt":
        answer, tone = "No outlier is influential, but a result is close enough to turn.", "doubt"
    return Finding(question, answer or "Nothing stands out.", tone, text, points, notes)


def _change(part: str, term: str, old: pd.Series, new: pd.Series) -> str:
    if new["lower"] > 0 or new["upper"] < 0:
        outcome = "its interval now excludes 0"
        if old["lower"] > 0 or old["upper"] < 0:
            outcome = "its sign is reversed"
    elif pd.isna(new["lower"]):
        outcome = "it now has no interval"
    else:
        outcome = "its interval now includes 0"
    return f"In the {part} part, {term} goes from {interval(old)} to {interval(new)}: {outcome}."


def removal_finding(evidence: Evidence) -> Finding | None:
    if not evidence.usable or (removal := evidence.removal) is None:
        return None
    noun, plural = leading.nouns(evidence.by)
    which = f"{noun if len(removal.labels) == 1 else plural} {names(removal.labels)}"
    if evidence.by is not None:
        which = f"{evidence.by} {names(removal.labels)}"
    question = f"What changes without {which}?"
    if removal.table is None:
        answer = f"The model could not be fitted without {which}."
        return Finding(question, answer, "doubt", points=removal.warnings)
    old, new = evidence.summary, removal.table
    clear = (old["lower"] > 0) | (old["upper"] < 0)
    # A change of sign inside an interval that spans 0 changes no conclusion.
    turned = new["changed"].str.contains("significance") | ((new["changed"] == "sign") & clear)
    # Nor does an intercept that crosses 0.
    turned &= new.index.get_level_values("term") != INTERCEPT
    points = [
        _change(part, evidence.plain(term), old.loc[part, term], new.loc[part, term])
        for part, term in new.index[turned][:_MOST_POINTS]
    ]
    if len(rest := new.index[turned][_MOST_POINTS:]):
        points.append(f"The conclusion also changes for {listed(evidence, rest)}.")
    edge = new["changed"] == "boundary"
    for chosen, what in ((new, "reaches a boundary"), (old, "leaves a boundary")):
        if (moved := edge & chosen["std_error"].isna()).any():
            points.append(f"The fit {what} for {listed(evidence, new.index[moved])}.")
    if (lost := new["changed"] == "not estimable").any():
        points.append(f"The data can no longer estimate {listed(evidence, new.index[lost])}.")
    edge |= lost
    text = "The model was fitted again."
    shifts = ((new["estimate"] - old["estimate"]).abs() / old["std_error"])[
        are_coefficients(old) & ~edge
    ].dropna()
    if len(shifts):
        part, term = shifts.idxmax()
        unit = "posterior standard deviations" if evidence.sampled else "standard errors"
        text += (
            f" Of the coefficients that have an interval, {evidence.plain(term)} in the {part} "
            f"part moves most, by {shifts.max():.2f} {unit}."
        )
    notes = evidence.provisional + [f"The refit warns: {one}" for one in removal.warnings]
    if turned.any():
        notes.append("An interval that ends near 0 can cross it after a very small move.")
    if turned.any() or edge.any():
        answer = f"The result changes for {counted(int((turned | edge).sum()), 'parameter')}."
        return Finding(question, answer, "doubt", text, points, notes)
    answer = "The same effects are clear, in the same directions."
    return Finding(question, answer, "doubt" if removal.warnings else "good", text, [], notes)
