"""What a model is, as plain values: the source of its display and of `fit.run`."""

import numpy as np
import pandas as pd

from zibayes.state.specification import Specification
from zibayes.support.display import Details


def _lone_times(spec: Specification) -> list[str]:
    """The factors whose levels are the times of a series without groups."""
    return [
        block.group
        for block in spec.problem.layout.blocks
        if len(block.indices) == 1
        and block.structure is not None
        and block.structure.term.timeline(block.structure.sites[:, :1])
    ]


def model_details(spec: Specification) -> Details:
    designer, design, family = spec.designer, spec.problem.design, spec.family
    dispersion_link = "log(phi - 1)" if family.base.phi_floor else "log phi"
    links = {"count": family.base.link, "zero": family.link, "dispersion": dispersion_link}
    details: Details = {
        "family": family.name,
        "title": family.title,
        "formulas": dict(designer.formulas),
        "links": {part: links[part] for part in family.parts},
        "trials": designer.trials,
        "exposure": designer.exposure,
        "weights": designer.weights,
        "series_terms": family.base.series_terms or None,
        "priors": spec.priors,
        "rows": spec.problem.count,
        "dropped": designer.dropped | ({"left out": spec.left_out} if spec.left_out else {}),
        "zeros": int(design.weights @ (design.y == 0)),
        "groups": {group: len(spec.levels(group)[1]) for group in spec.problem.layout.groups},
        "sampling_weights": designer.sampling_weights,
        "cluster": spec.cluster,
        "clusters": None if spec.cluster is None else len(spec.levels(spec.cluster)[1]),
    }
    if designer.censored or designer.upper:
        lower, upper = design.ends
        sides = np.where(upper == np.inf, 0, np.where(lower == 0, 1, 2))
        counts = np.bincount(sides, design.weights * (lower < upper), 3).astype(int).tolist()
        details |= {"censored": designer.censored, "upper": designer.upper}
        details["censored_rows"] = dict(
            zip(("at least", "at most", "between"), counts, strict=True)
        )
    if survey := spec.survey:
        details |= {"strata": ":".join(survey.strata) or None, "fpc": survey.fpc}
        details |= {"strata_count": len(spec.strata.counts), "design_df": spec.design_df}
    if designer.subset is not None:
        details["subset"] = designer.subset
    if nouns := {b.group: b.geography.noun for b in spec.problem.layout.blocks if b.geography}:
        details["spatial"] = nouns
    return details | ({"times": times} if (times := _lone_times(spec)) else {})


def describe(spec: Specification) -> pd.DataFrame:
    designer, used, weights = spec.designer, spec.used, spec.problem.case_weights
    weights = weights * (spec.problem.count / weights.sum())
    names = [designer.response, designer.trials, designer.failures, designer.exposure]
    names += [*designer.columns.values()]
    records = {}
    for name in dict.fromkeys(one for one in names if one is not None):
        values = used[name]
        records[name] = {"distinct": values.nunique()}
        if values.dtype.kind in "biuf" and name not in designer.groups:
            numbers = values.to_numpy(dtype=float)
            mean = np.average(numbers, weights=weights)
            sd = np.sqrt(weights @ (numbers - mean) ** 2 / (weights.sum() - 1))
            records[name] |= {"mean": mean, "sd": sd, "min": numbers.min(), "max": numbers.max()}
    table = pd.DataFrame.from_dict(records, orient="index").rename_axis("variable")
    return table[["mean", "sd", "min", "max", "distinct"]] if "mean" in table else table
