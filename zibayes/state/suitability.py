"""Whether a family, its formulas and its data go together."""

import numpy as np
import pandas as pd

from zibayes.data.formulas import names_by_use
from zibayes.data.formulas.terms import parse_formula
from zibayes.design.designer import Designer
from zibayes.design.doubts import (
    curve_doubts,
    disguised_numbers,
    nesting_doubts,
    offset_doubts,
    same_groupings,
)
from zibayes.design.parts import Design
from zibayes.families import Family
from zibayes.support.errors import InputError

_MANY_MISSING = 0.1


def check_settings(
    family: Family, formulas: dict[str, str], columns: dict[str, str | None]
) -> None:
    for part in formulas:
        if part not in family.parts:
            other = family.base.inflated_name if part == "zero" else "zinb"
            raise InputError(
                f"The family {family.name!r} has no {part} part. Leave the {part} formula out, or "
                f"choose a family that has one, such as {other!r}."
            )
    parsed = {part: parse_formula(text) for part, text in formulas.items()}
    given = (columns["trials"] is not None) + (parsed["count"].failures is not None)
    if columns.get("censored") is not None and columns.get("upper") is not None:
        raise InputError(
            "censored= and upper= are two ways to say the same. Keep upper=, with inf for 'at "
            "least' and a response of 0 for 'at most'."
        )
    if parsed["count"].failures is not None and (columns.get("censored") or columns.get("upper")):
        raise InputError(
            "With censored successes, cbind() cannot give the trials. Name them with trials=."
        )
    if given > 1:
        raise InputError("cbind() gives the trials already. Leave trials= out.")
    if family.base.needs_trials and not given:
        raise InputError(f"The family {family.name!r} needs trials=, the column of attempts.")
    if family.base.link != "log" and columns["exposure"] is not None:
        what = "counts successes out of trials" if family.base.needs_trials else "models a share"
        raise InputError(
            f"The family {family.name!r} {what}, so it takes no exposure. Leave it out, or put "
            f"an offset() on the {family.base.link} scale in the formula."
        )
    if not family.base.needs_trials and given:
        raise InputError(
            f"The family {family.name!r} has no upper limit, so it takes no trials. Use 'zib' or "
            "'zibb' for successes out of trials, or pass exposure=."
        )


def check_sampling(design: Design) -> None:
    if design.sampling_weights is not None and design.effects:
        raise InputError(
            "Random effects would need a sampling weight for each stage of the survey. Leave them "
            "out, and pass the groups as cluster=."
        )


def _some(cases: pd.Index) -> str:
    return f" ({len(cases):,} cases in all)" if len(cases) > 1 else ""


def check_responses(family: Family, response: str, design: Design) -> None:
    base, (lower, upper), (least, most) = family.base, design.ends, family.limits
    if (outside := (upper < least) | (lower > most)).any():
        cases = design.cases[outside]
        raise InputError(
            f"Column {response!r} must lie within the limits of truncated=, from {least:g} to "
            f"{most:g}, but case {cases[0]} is {design.y[outside][0]:.10g}{_some(cases)}. "
            "Truncation means that no such value could be seen. For values that were recorded as "
            "the limit, pass censored=."
        )
    if family.is_censored and ((upper == np.inf).all() or not lower.any()):
        raise InputError(
            f"Every value of {response!r} is censored on the same side, or is 0, so the data bound "
            "the mean on one side only. Check censored= or upper=."
        )
    if 1 in base.point_masses and not ((upper > 0) & (lower < 1)).any():
        raise InputError(
            f"Column {response!r} holds only 0 and 1, and the family {family.name!r} needs shares "
            "between those. Use the family 'binomial', with a column of ones as trials=."
        )
    zeros = design.cases[upper == 0]
    if "zero" in family.parts and lower.all():
        remedy = f"Use the family {base.name!r}."
        if base.whole:
            remedy = (
                f"If zeros could not be seen, use the family {family.positive.name!r}. If they "
                f"could, and just did not happen, use {base.name!r}."
            )
        raise InputError(
            f"Column {response!r} has no zeros in the rows used, so a zero part has nothing to "
            f"explain. {remedy}"
        )
    if not family.has_zeros and len(zeros):
        others = {"amounts": " or 'tweedie'", "shares": " or 'ordbeta'"}.get(base.support, "")
        raise InputError(
            f"Column {response!r} must be above 0 for the family {family.name!r}, but case "
            f"{zeros[0]} is 0{_some(zeros)}. The family 'hurdle-{base.name}'{others} takes zeros."
        )


def doubts(family: Family, designer: Designer, design: Design, frame: pd.DataFrame) -> list[str]:
    found = same_groupings(design) + nesting_doubts(design) + curve_doubts(designer, design)
    bare = {name for text in designer.formulas.values() for name in names_by_use(text)[0]}
    for name in sorted(
        {designer.columns[one] for one in bare & {*designer.columns}} & {*designer.levels}
    ):
        if not isinstance(frame[name].dtype, pd.CategoricalDtype):
            found += filter(None, [disguised_numbers(name, designer.levels[name])])
    if family.base.link == "log":
        exposure = None
        if designer.exposure is not None:
            exposure = pd.to_numeric(frame[designer.exposure]).to_numpy(dtype=float)[design.rows]
        found += offset_doubts(designer, design, exposure)
    if family.base.point_masses == (0,) and not (design.y % 1).any() and design.y.max() < 100:
        found.append(
            f"Column {designer.response!r} holds only small whole numbers, and the family "
            f"{family.name!r} is for measured amounts. If they are counts, use 'nb' or 'zinb'."
        )
    lost = designer.dropped.get("missing", 0)
    if lost > _MANY_MISSING * (lost + len(design.y)):
        found.append(
            f"{lost:,} rows ({lost / (lost + len(design.y)):.0%}) were dropped for missing values, "
            "which can bias the estimates. To keep those that lack a covariate, impute it several "
            "times, fit each table, and join the fits with zb.pool."
        )
    if designer.censored and not family.is_censored:
        found.append(f"Column {designer.censored!r} marks no value as censored.")
    zero = design.parts.get("zero")
    latent = [*(one.parts for one in design.effects), *([one.part] for one in design.curves)]
    if zero and not (zero.columns or zero.offset.any() or any("zero" in one for one in latent)):
        fixed = family.zero_shares(np.zeros((3, 1)))[0][0]
        found.append(
            f"The zero formula has no terms, which fixes the zero probability at {fixed:.2g}. For "
            f"no inflation, which ~0 means in glmmTMB, use the family {family.plain.name!r}."
        )
    return found
