"""What the smooths and the series show."""

import numpy as np
import pandas as pd

from zibayes.likelihood.layout import RANDOM, Block, PlacedCurve
from zibayes.plots.canvas import short
from zibayes.prediction.curves import TermValues, shown_terms, timeline_of
from zibayes.report.evidence import Evidence
from zibayes.report.wording import Finding, counted, figure, interval, names, p_value, ratio
from zibayes.support.text import percent

# A curve with no more degrees of freedom than this beyond its line looks straight.
_STRAIGHT = 0.05
_SIZE = 0.05


def _row(evidence: Evidence, name: str) -> pd.Series:
    summary = evidence.summary
    return summary.iloc[summary.index.tolist().index((RANDOM, name))]


def _leaves_0(term: TermValues) -> bool:
    return bool(((term.table["lower"] > 0) | (term.table["upper"] < 0)).any())


def _extremes(term: TermValues) -> str:
    table = term.table.dropna(subset="estimate")
    if table.empty or np.ptp(table["estimate"]) < 1e-3:
        return ""

    def place(row: pd.Series) -> str:
        values = (row[axis] for axis in "xy"[: len(term.axes)])
        texts = (short(one, 40) if isinstance(one, str) else figure(one) for one in values)
        return ", ".join(f"{short(a, 40)} = {b}" for a, b in zip(term.axes, texts, strict=True))

    low, high = (table.iloc[int(find(table["estimate"]))] for find in (np.argmin, np.argmax))
    return (
        f" The estimate is lowest at {place(low)} and highest at {place(high)}, "
        f"{figure(high['estimate'] - low['estimate'])} apart."
    )


def _smooth(evidence: Evidence, curve: PlacedCurve, term: TermValues) -> str:
    row = _row(evidence, curve.edf_name)
    edf = row["estimate"]
    text = f"has {interval(row) if evidence.sampled else figure(edf)} effective degrees of freedom"
    if edf < _STRAIGHT:
        text = "has shrunk to nothing"
    elif term.shape == "line" and curve.unpenalised and edf < curve.unpenalised + _STRAIGHT:
        text = "is a straight line"
    if evidence.smooth_tests is not None:
        p = evidence.smooth_tests["p_value"][curve.part, curve.name]
        verdict = "is clear" if p < _SIZE else "is not clear"
        text += ". It has no test" if np.isnan(p) else f". Its effect {verdict} ({p_value(p)})"
    elif evidence.sampled:
        text += ". Its band " + ("excludes 0 in places" if _leaves_0(term) else "always includes 0")
    return f"{text}.{_extremes(term)}"


def _series(evidence: Evidence, block: Block, term: TermValues) -> str:
    timeline = timeline_of(block)
    assert timeline is not None
    count = term.table["series"].nunique()
    measure = "step" if isinstance(timeline.times, pd.CategoricalIndex) else "unit"
    unit = f"one {measure} of {short(term.axes[0], 40)}"
    unit = "one day" if timeline.times.dtype.kind == "M" else unit
    rows = {one.scale.role: _row(evidence, one.name) for one in block.parameters}
    times = counted(term.table["x"].nunique(), "time")
    text = f"follows {counted(count, 'series', 'series')} over {times}. "
    if rows["sd"]["estimate"] == 0:
        return f"{text}Its sd is 0: the rest of the model explains the changes over time."
    # The effects of a series without a fixed variance spread out with time.
    grows = (block.level_sds != 1).any()
    text += f"The sd of its {f'change over {unit}' if grows else 'effects'} is "
    text += interval(rows["sd"])
    if "rho" in rows:
        text += f", and effects {unit} apart have a correlation of {interval(rows['rho'], ratio)}"
    return f"{text}."


def curve_finding(evidence: Evidence) -> Finding | None:
    layout = evidence.fit.spec.problem.layout
    if not (evidence.usable and (terms := shown_terms(layout))):
        return None
    points = []
    for name, values in evidence.terms.items():
        term = terms[name]
        if isinstance(term, Block):
            text = _series(evidence, term, values)
        else:
            text = _smooth(evidence, term, values)
        points.append(f"{short(term.name, 60)}, in the {values.part} part, {text}")
    series = len(terms) - len(layout.curves)
    away = [name for name, values in evidence.terms.items() if _leaves_0(values)]
    answer = f"The band excludes 0 in places for {names(away)}."
    answer = answer if away else "No band shown excludes 0 anywhere."
    notes = [
        f"All is on the link scale. Brackets and bands hold {percent(evidence.level)} intervals."
    ]
    if layout.curves:
        notes.append(
            "The data choose how smooth a curve is. A straight line has 1 effective degree of "
            "freedom, and each bend adds to that."
        )
    if (tests := evidence.smooth_tests) is not None:
        clear = tests.index[tests["p_value"] < _SIZE]
        found = names(f"{name} in the {part} part" for part, name in clear)
        answer = "No smooth has a clear effect."
        if len(clear):
            answer = f"The effect{'s' * (len(clear) > 1)} of {found} "
            answer += "are clear." if len(clear) > 1 else "is clear."
        notes.append("The p-values are approximate, and test that a smooth is flat.")
    subjects = names(["the smooths"] * bool(layout.curves) + ["the series"] * bool(series))
    return Finding(
        f"What do {subjects} show?", answer, points=points, notes=evidence.provisional + notes
    )
