"""Warnings about a design that can be fitted, but may not be the one that was meant."""

import re
from itertools import permutations

import numpy as np

from zibayes.data.formulas.syntax import name_source
from zibayes.data.formulas.terms import parse_formula
from zibayes.design.designer import Designer
from zibayes.design.parts import Design
from zibayes.terms.base import EffectDesign

# No exposure has a logarithm this large.
_LARGEST_LOG = 25
_SUBUNIT = re.compile(
    r"(sub(?!j|strat|stanc|spec).*|.*plot|quadrat|transect|rep|replicate|block|trap|cask|tree|plant"
    r"|pen|cage|class|classroom|ward|household|inner)s?[\W_]*(id|no|number|code)?",
    re.IGNORECASE,
)
# Units are as a rule crossed with these: the same plots are seen in every year.
_CROSSING = re.compile(
    r"(.*[\W_]|f)?(year|yr|season|month|week|day|date|time|period|visit|wave|round|session|occasion"
    r"|survey|census|species|spp?|taxon|observer|rater|item)s?[\W_]*(id|no|number|code|f|factor)?",
    re.IGNORECASE,
)


def _fit_of_exposure(design: Design, log_exposure: np.ndarray) -> float:
    """The Poisson log-likelihood of one rate, up to a constant."""
    shifted, totals = log_exposure - log_exposure.max(), design.weights * design.y
    return float(totals @ shifted - totals.sum() * np.log(design.weights @ np.exp(shifted)))


def _looks_unlogged(design: Design, offset: np.ndarray) -> bool:
    if offset.min() < 0 or np.ptp(offset) == 0:
        return False
    if offset.max() > _LARGEST_LOG or (offset.max() > 1 and not (offset % 1).any()):
        return True
    gain = _fit_of_exposure(design, np.log(offset + 1e-9)) - _fit_of_exposure(design, offset)
    return gain > 5


def offset_doubts(designer: Designer, design: Design, exposure: np.ndarray | None) -> list[str]:
    """For a count part on the log scale."""
    nodes = parse_formula(designer.formulas["count"]).predictors.offsets
    if not nodes:
        return []
    offset = design.parts["count"].offset - (0 if exposure is None else np.log(exposure))
    label = " + ".join(node.label for node in nodes)
    named = {designer.columns[n.value] for node in nodes for n in node.walk() if n.kind == "name"}
    copied = exposure is not None and np.ptp(offset - np.log(exposure)) < 1e-3 * np.ptp(offset)
    if designer.exposure in named or copied:
        return [
            f"{label} repeats the exposure, so {designer.exposure!r} counts twice. Keep either "
            "the offset or exposure=."
        ]
    if len(nodes) > 1 or re.search(r"log|(?<![a-z])ln", label.lower()):
        return []
    inner = nodes[0].children[0].source
    doubt = (
        f"{label} is added on the log scale, but its values ({offset.min():.3g} to "
        f"{offset.max():.3g}) look like an exposure itself. If so, write offset(log({inner}))."
    )
    return [doubt] if _looks_unlogged(design, offset) else []


def _factors(design: Design) -> dict[str, EffectDesign]:
    return {effect.group: effect for effect in design.effects if effect.structure is None}


def _cells(outer: EffectDesign, inner: EffectDesign) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of levels that occur."""
    return np.divmod(np.unique(outer.codes * len(inner.levels) + inner.codes), len(inner.levels))


def same_groupings(design: Design) -> list[str]:
    """Random effects that differ in name only."""
    found = []
    for first, second in permutations((e for e in design.effects if e.structure is None), 2):
        columns = [{*zip(one.parts, one.columns, strict=True)} for one in (first, second)]
        alike = first.count == second.count and columns[0] & columns[1]
        if first.group < second.group and alike and len(_cells(first, second)[0]) == first.count:
            found.append(
                f"{first.group!r} and {second.group!r} divide the rows into the same groups, "
                "so the data cannot tell their variances apart. Keep one of them."
            )
    return list(dict.fromkeys(found))


def curve_doubts(designer: Designer, design: Design) -> list[str]:
    """The curves of a factor's levels each average 0, so the levels need means of their own."""
    found = {}
    for curve in design.curves:
        if curve.by is None or curve.level is None:
            continue
        own = {*designer.columns_in(curve.by)}
        plain = parse_formula(designer.formulas[curve.part]).predictors.terms
        sets = [designer.columns_in(*term.factors) for term in plain]
        sets += [one.group.split(":") for one in design.effects if curve.part in one.parts]
        sets += [designer.columns_in(*c.variables) for c in design.curves if c.part == curve.part]
        if own not in map(set, sets):
            found[curve.part, curve.written] = (
                f"The curves of {curve.written} are centred, so every level of {curve.by.label} "
                f"has the same mean in the {curve.part} part. Add the term {curve.by.source}, "
                "unless that is meant."
            )
    return [*found.values()]


def nesting_doubts(design: Design) -> list[str]:
    """Crossed factors of which one seems to number the units within the other."""
    found = []
    for outer, inner in permutations(_factors(design).values(), 2):
        names = outer.group, inner.group
        if any(":" in name or _CROSSING.fullmatch(name) for name in names):
            continue
        outer_codes, inner_codes = _cells(outer, inner)
        sizes, homes = np.bincount(outer_codes), np.bincount(inner_codes)
        if np.median(sizes) < 2 or np.median(homes) < 2:
            continue
        ranks = np.arange(len(outer_codes)) - (np.cumsum(sizes) - sizes)[outer_codes]
        counts_anew = (ranks == inner_codes).all() and np.mean(sizes < sizes.max()) > 0.5
        if counts_anew or (_SUBUNIT.fullmatch(inner.group) and not _SUBUNIT.fullmatch(outer.group)):
            found.append(
                f"The labels of {inner.group!r} repeat across {outer.group!r}, so the two are "
                f"crossed: {inner.group} {inner.levels[0]!r} has one effect in every "
                f"{outer.group}. If each {outer.group} has its own, they are nested: write "
                f"(1|{outer.group}/{inner.group})."
            )
    return found


_MONTH = (
    r"(?:jan|feb|f[eé]v|m[aä]r|a[pbv]r|ma[yi]|ju[nl]|jui|a[ug][gou]|ao[uû]|sep|o[ck]t|nov"
    r"|d[eié][cz])\w*\.?"
)
_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]\.?m\.?)?"
_DAY = (
    rf"(?:\w{{2,9}}\.?,? )?(?:\d{{1,2}}(?:st|nd|rd|th|\.)?[- /]?{_MONTH}[- /,]*\d{{2,4}}"
    rf"|{_MONTH} \d{{1,2}}(?:st|nd|rd|th)?,? \d{{2,4}}|\d{{4}}[- ]{_MONTH}[- ]\d{{1,2}}"
    r"|\d{1,2}[-/.]\d{1,2}[-/.](?:\d{4}|\d\d)|\d{4}[-/.]\d{1,2}[-/.]\d{1,2})"
)
_AMOUNT = r"[-+−]?\d[\d.,' ]*"
# What each is called, the fewest levels that are no fair labels, and its pattern.
_DISGUISES = (
    (
        "dates or times",
        5,
        rf"(?i){_DAY}(?:,?[ T]{_CLOCK} ?(?:[A-Z]{{1,4}}|[-+]\d\d:?\d\d)?)?|{_CLOCK}",
    ),
    ("numbers with a unit", 8, rf"{_AMOUNT}(?P<unit>[^\W\d][\w/²³. ]{{0,11}}|[°‰][CF]?)"),
    (
        "sums of money",
        5,
        rf"(?P<unit>[A-Z]{{3}}|[A-Z]{{0,2}}[$€£¥₹₩₽]|(?i:kr|fr|rs|zł)\.?) ?{_AMOUNT}",
    ),
)
_CURRENCIES = r"USD|EUR|GBP|CHF|JPY|CNY|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|INR|BRL|MXN|ZAR|.*[^A-Z].*"


def disguised_numbers(name: str, levels: list) -> str | None:
    """The warning for categories that look like measurements."""
    texts = [level for level in levels[:500] if isinstance(level, str) and len(level) < 64]
    for what, fewest, pattern in _DISGUISES if len(texts) >= 5 else ():
        found = [match for text in texts if (match := re.fullmatch(pattern, text))]
        units = {match.groupdict().get("unit", "$") for match in found}
        # Plots are often numbered 1a and 1b, or SIT01.
        labels = all(len(one) == 1 and one in "abcdABDE" for one in units) or len(units) > 3
        if what == "sums of money" and not any(re.search(r"[.,]\d", match[0]) for match in found):
            labels |= not all(re.fullmatch(_CURRENCIES, one) for one in units)
        if len(found) >= max(fewest, 0.75 * len(texts)) and not labels:
            return (
                f"Column {name!r} seems to hold {what}, such as {found[0][0]!r}, and is fitted as "
                f"{len(levels):,} categories. For one slope, make it a column of plain numbers. "
                f"If they are labels, write C({name_source(name)})."
            )
    return None
