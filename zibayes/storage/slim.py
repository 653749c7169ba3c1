"""What a saved fit holds in place of its data."""

from typing import Any

import numpy as np
import pandas as pd

from zibayes.inference import estimates
from zibayes.likelihood.frozen import Frozen, data_precision
from zibayes.likelihood.solution import Solution
from zibayes.prediction.uncertainty import PointUncertainty, uncertainty_of
from zibayes.prediction.unseen import outer_groups
from zibayes.state import Optimum, Specification, State
from zibayes.state.fitted import Kept
from zibayes.state.reported import term_index
from zibayes.storage.frames import Arrays

SOLUTION_ARRAYS = ("theta", "curvature", "root", "flat")


def pack_kept(fit: State, arrays: Arrays) -> dict[str, Any]:
    table = estimates.summary(fit)
    arrays["summary"] = table.to_numpy(dtype=float)
    found: dict[str, Any] = {
        "run": fit.run,
        "warnings": fit.warnings,
        "rows": table.index.tolist(),
        "columns": table.columns.tolist(),
        "attrs": table.attrs,
        "nesting": outer_groups(fit.spec),
    }
    if isinstance(point := uncertainty_of(fit), PointUncertainty):
        objective, solution = point.objective, point.solution
        arrays |= {name: getattr(solution, name) for name in SOLUTION_ARRAYS}
        arrays |= {
            "error_root": point.root,
            "effects": point.effects,
            "slopes": point.effect_slopes,
        }
        arrays["pairs"], arrays["precision"] = (
            (objective.pairs, objective.values)
            if isinstance(objective, Frozen)
            else data_precision(objective, point.centre)
        )
        found |= {"value": float(solution.value), "converged": bool(solution.converged)}
    return found


def unpack_kept(state: dict[str, Any], arrays: Arrays) -> Kept:
    index = term_index([tuple(label) for label in state["rows"]])
    table = pd.DataFrame(arrays["summary"], index, state["columns"])
    table.attrs = state["attrs"]
    return Kept(state["run"], state["warnings"], table, arrays.get("error_root", np.empty(0)))


def unpack_point(spec: Specification, state: dict[str, Any], arrays: Arrays) -> Optimum:
    own = state["kept"]
    solution = Solution(
        value=own["value"],
        converged=own["converged"],
        trace=[],
        **{name: arrays[name] for name in SOLUTION_ARRAYS},  # type: ignore[arg-type]
    )
    known = (arrays[name] for name in ("effects", "slopes", "pairs", "precision"))
    objective = Frozen(spec.family, spec.problem.rows, *known)
    return Optimum(spec, state["method"], None, objective, solution, kept=unpack_kept(own, arrays))
