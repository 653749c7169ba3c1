"""Unusual cases: false alarms, and the power to find a planted one."""

import numpy as np

from validation.simulating import at_least, at_most, averages, fitted, table_of, true_sample
from zibayes.diagnostics.influence.surprise import surprise
from zibayes.state import state_of

REPLICATIONS = 500
DESIGNS = {
    "none": "no effects",
    "4": "groups of 4",
    "20": "groups of 20",
    "unequal": "groups of 1 to 90",
    "crossed": "crossed",
    "nested": "nested",
}


def alarms(rng, family, design, method):
    fit = fitted(family, *true_sample(rng, family, design), method)
    # The column `unusual`, without the time that the other columns take.
    found = {
        unit: surprise(state_of(fit), by).unusual.any()
        for unit, by in (("row", None), ("group", "g"))
    }
    if method == "nuts":
        rows = fit.influence(exact=False)
        found |= {
            "influential": rows["influential"].mean(),
            "unreliable": 1 - rows["reliable"].mean(),
        }
    return found


def found_first(rng, design, by, factor):
    """A row of `factor` times its group's usual count, or a group with that many times its rate."""
    in_group = np.arange(600) // 20 == 0 if design != "crossed" else np.arange(600) % 30 == 0
    data, formula = true_sample(
        rng, "zinb", design, extra=lambda x: bool(by) * np.log(factor) * in_group
    )
    if not by:
        data.loc[0, "y"] = round(factor * np.exp(1.3 + 0.4 * data["x"][0]))
    table = fitted("zinb", data, formula).influence(by, exact=False)
    return {"found": table["cook"].idxmax() == 0 and table["unusual"][0]}


def _rows(count):
    cases = [("zinb", design, "ml", count) for design in DESIGNS]
    cases += [(family, "none", "ml", count) for family in ("zip", "hurdle-gamma", "zibb")]
    cases += [
        ("poisson", "4", "ml", count),
        *(("zinb", one, "nuts", count // 25) for one in ("4", "20")),
    ]
    for family, design, method, runs in cases:
        shares, name = (
            averages(alarms, (family, design, method), runs),
            f"{family}, {DESIGNS[design]}, {method}",
        )
        for unit in ("row", "group"):
            yield (
                f"{name}: some {unit} is unusual",
                shares[unit],
                *at_most(0.08, 0.05, max(runs, 2)),
            )
        if method == "nuts":
            yield f"{name}: rows that are influential", shares["influential"], 0, 0.02
            yield f"{name}: rows that are not reliable", shares["unreliable"], 0, 0.01
    runs = max(count // 8, 2)
    for design in ("none", "20", "crossed"):
        for by, gross, mild in ((None, 25, 8), ("g", 25, 10)):
            for factor in (gross, mild):
                name = (
                    f"{DESIGNS[design]}: a {'group' if by else 'row'} × {factor} is first "
                    "and unusual"
                )
                power = averages(found_first, (design, by, factor), runs)["found"]
                yield name, power, *(at_least(0.8, runs) if factor == gross else (0, 1))


def run(count):
    return table_of(_rows(count))
