"""What the estimates of latent terms mean at a limit, or where they cannot be told apart."""

import numpy as np

from zibayes.likelihood.layout import Layout
from zibayes.likelihood.problem import Problem
from zibayes.likelihood.solution import Solution
from zibayes.state.reported import Reported
from zibayes.state.smoothness import Smoothness
from zibayes.support.errors import listing

# A curve with less than this beyond its unpenalised columns has no bend.
_STRAIGHT_EDF = 0.01
# With this correlation an estimate has nearly three times the variance that it would have alone.
_CONFOUNDED = 0.8
# With so few rows for each effect, noise in the effects can pass for noise in the rows.
_SINGLE_ROWS = 1.2


def limit_warnings(layout: Layout, reported: Reported, solution: Solution) -> list[str]:
    """For the variance parameters that are on a boundary. Some have words of their own."""
    link, loose = reported.limits(solution)
    found: list[str] = []
    others = []
    for block in layout.blocks:
        rows = np.flatnonzero(
            loose & np.isin(reported.sources, block.start + np.arange(len(block.parameters)))
        )
        own = [(block.parameters[reported.sources[row] - block.start], link[row]) for row in rows]
        worded = [one.limits[int(end > 0)] for one, end in own if np.isinf(end)]
        found += filter(None, worded)
        others += [] if any(worded) else [one.name for one, _ in own]
    if others:
        found.append(
            "Boundary: a variance of the random effects is 0, or a correlation is ±1 "
            f"({listing(map(repr, others), 6)}). "
            "The groups differ no more than the rest of the model explains. Drop that effect, "
            "write || for independent effects, or use the method 'nuts'."
        )
    return found


def curve_notes(smoothness: Smoothness) -> list[str]:
    """A curve that the penalty has flattened is a result, and no fault."""
    found = []
    (edf,) = smoothness.edf(smoothness.theta[None])
    for curve, own in zip(smoothness.layout.curves, edf, strict=True):
        if own > curve.unpenalised + _STRAIGHT_EDF:
            continue
        name = curve.name + f" in the {curve.part} part" * (curve.part != "count")
        if not curve.unpenalised:
            found.append(f"{name} has shrunk to 0: it adds nothing to the other terms.")
        else:
            shape = "a straight line" if len(curve.variables) == 1 else "straight in each direction"
            found.append(f"{name} is {shape}: the data show no bend, so plain terms do as well.")
    return found


@np.errstate(all="ignore")
def confounding_warnings(problem: Problem, solution: Solution) -> list[str]:
    """An effect for each row differs from a dispersion only by its correlation with others."""
    layout = problem.layout
    if (span := layout.unpenalised.get("dispersion")) is None:
        return []
    found = []
    for block in layout.blocks:
        single = problem.count < _SINGLE_ROWS * block.count and block.parts == ["count"]
        if block.structure is None or not single:
            continue
        directions = np.eye(layout.size)[block.start - 1 : block.start + len(block.parameters)]
        directions[0] = 0
        directions[0, span] = layout.constant[span]
        if solution.undetermined(directions).any():
            continue
        level, *others = directions @ solution.root
        explained = np.linalg.qr(np.transpose(others))[0].T @ level
        correlation = np.linalg.norm(explained) / np.linalg.norm(level)
        if correlation > _CONFOUNDED:
            found.append(
                f"{block.name} has about one effect for each row, and the data can hardly tell its "
                f"sd from the dispersion: their estimates have a multiple correlation of "
                f"{correlation:.2f}. "
                "The coefficients still hold. For the sd, use a family without a dispersion."
            )
    return found
