"""A fit as one netCDF file: ArviZ's groups for other programs, and the group "zibayes" for us.

Loading reads that group alone: a JSON description and numeric arrays, under one checksum.
"""

import hashlib
import json
from dataclasses import asdict, replace
from os import PathLike
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import pandas as pd
import xarray as xr

from zibayes.bayes.draws import Draws
from zibayes.bayes.idata import core_groups
from zibayes.bayes.prior_density import Prior
from zibayes.bayes.samplers import Sampling
from zibayes.data.graphs import Graph
from zibayes.data.structures import LabelledMatrix, Structures
from zibayes.design.designer import Designer
from zibayes.families import find_family
from zibayes.families.laws import Law
from zibayes.inference import estimates
from zibayes.likelihood.layout import Layout
from zibayes.likelihood.penalised import lifted
from zibayes.likelihood.problem import Problem
from zibayes.likelihood.rows import Rows
from zibayes.likelihood.solution import Solution
from zibayes.state import Posterior, State
from zibayes.state.optimum import Optimum, objective_of
from zibayes.state.specification import Specification
from zibayes.state.survey import Survey
from zibayes.storage.frames import Arrays, pack_frame, unpack_frame
from zibayes.storage.slim import SOLUTION_ARRAYS, pack_kept, unpack_kept, unpack_point
from zibayes.support.errors import InputError
from zibayes.support.outputs import replacing
from zibayes.version import __version__

FORMAT = 3
_LAYOUT = ("transform", "shift", "means", "scales", "constant")


def _checksum(arrays: Arrays) -> str:
    digest = hashlib.sha256()
    for name in sorted(arrays):
        array = arrays[name]
        digest.update(f"{name}{array.shape}".encode())
        digest.update(array.astype(array.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()


def _headings(spec: Specification) -> pd.DataFrame:
    """The model's columns, without rows, and without the categories that a type can hold."""
    designer = spec.designer
    names = {*designer.columns.values(), *designer.outcomes.names, designer.exposure}
    kinds = {name: spec.frame[name].dtype.kind for name in spec.frame if name in names}
    return pd.DataFrame(
        {name: pd.Series(dtype=object if kind == "O" else float) for name, kind in kinds.items()}
    )


def _pack_specification(spec: Specification, arrays: Arrays, data: bool) -> dict[str, Any]:
    family, design = spec.family, spec.problem.design
    arrays |= {name: getattr(spec.problem.layout, name) for name in _LAYOUT}
    if data:
        arrays |= {"kept_rows": design.rows, "kept_weights": design.weights}
    if spec.prior.basis is not None:
        arrays["prior_basis"] = spec.prior.basis
    structures = spec.designer.structures
    arrays |= {f"structure_{j}": one.values for j, one in enumerate(structures.values())}
    return {
        "structures": {name: one.labels for name, one in structures.items()},
        "graphs": {
            name: one.complete for name, one in structures.items() if isinstance(one, Graph)
        },
        "centring": [block.centring for block in spec.problem.layout.blocks],
        "family": family.key,
        "frame": pack_frame(spec.frame if data else _headings(spec), arrays),
        "designer": spec.designer.to_dict(),
        "priors": spec.priors,
        "laws": [asdict(law) for law in spec.prior.laws],
        "left_out": spec.left_out,
        "cluster": spec.cluster,
        "survey": spec.survey and spec.survey._asdict(),
    }


def _unpack_specification(state: dict[str, Any], arrays: Arrays) -> Specification:
    frame = unpack_frame(state["frame"], arrays)
    structures: Structures = {}
    for j, (name, labels) in enumerate(state.get("structures", {}).items()):
        values, complete = arrays[f"structure_{j}"], state.get("graphs", {}).get(name)
        structures[name] = (
            LabelledMatrix(labels, values) if complete is None else Graph(labels, values, complete)
        )
    designer = Designer.from_dict(state["designer"], structures)
    has_data = "kept" not in state
    design = (
        designer.fitted_design(frame)
        if has_data
        else designer.design(frame[designer.predictor_columns(True)].astype(float))
    )
    family = find_family(*state["family"])
    with np.errstate(divide="ignore"):
        learned = Layout.learn(family, design)
    if any(arrays[name].shape != getattr(learned, name).shape for name in _LAYOUT):
        raise ValueError("the parameters do not match the formulas")
    centrings = state.get("centring") or [None] * len(learned.blocks)
    blocks = [replace(b, centring=c) for b, c in zip(learned.blocks, centrings, strict=True)]
    layout = replace(learned, blocks=blocks, **{name: arrays[name] for name in _LAYOUT})
    if has_data:
        problem, kept = Problem.build(family, design, layout), np.zeros(len(frame))
        kept[arrays["kept_rows"]] = arrays["kept_weights"]
        if (removed := design.weights - kept[design.rows]).any():
            problem = problem.without(removed)
    else:
        problem = Problem(family, design, Rows.build(design, layout), design.rows)
    laws = tuple(Law(**law) for _, law in zip(layout.labels, state["laws"], strict=True))
    return Specification(
        frame,
        designer,
        problem,
        state["priors"],
        Prior(layout, laws, arrays.get("prior_basis")),
        state["left_out"],
        state.get("cluster"),
        Survey(**state["survey"]) if state.get("survey") else None,
        nesting=None if has_data else state["kept"]["nesting"],
    )


def _pack_results(fit: State, arrays: Arrays) -> dict[str, Any]:
    if isinstance(fit, Posterior):
        draws = fit.draws
        arrays |= {"theta": draws.theta, "effects": draws.effects}
        arrays |= {f"statistic_{name}": one.astype(float) for name, one in draws.statistics.items()}
        if draws.log_weights is not None:
            arrays["log_weights"] = draws.log_weights
        if draws.hyperparameters is not None:
            arrays["hyperparameters"] = draws.hyperparameters
        kinds = {name: str(one.dtype) for name, one in draws.statistics.items()}
        return {"nodes": fit.nodes, "sampling": asdict(fit.sampling), "statistics": kinds}
    solution = fit.solution.maximised
    objective = fit.objective.maximised
    arrays |= {name: getattr(solution, name) for name in SOLUTION_ARRAYS}
    arrays |= objective.saved()
    scalars = {
        "value": solution.value,
        "converged": bool(solution.converged),
        "rival": solution.higher_limit,
        "met_spike": solution.met_spike,
    }
    return {
        "nodes": fit.nodes,
        "em_steps": fit.em_steps,
        "fell_back": objective_of(fit.spec, fit.method, fit.nodes).has_fallback
        and not objective.has_fallback,
        "solution": scalars | {"trace": solution.trace},
    }


def _unpack_results(spec: Specification, state: dict[str, Any], arrays: Arrays) -> State:
    method, nodes, layout = state["method"], state.get("nodes"), spec.problem.layout
    if arrays["theta"].shape[-1] != layout.size:
        raise ValueError("the estimates do not match the model")
    if "sampling" in state:
        sampling = Sampling(**state["sampling"])
        statistics = {
            name: arrays[f"statistic_{name}"].astype(kind)
            for name, kind in state["statistics"].items()
        }
        draws = Draws(
            arrays["theta"],
            arrays["effects"],
            sampling.chains,
            statistics,
            arrays.get("log_weights"),
            arrays.get("hyperparameters"),
        )
        kept = unpack_kept(state["kept"], arrays) if "kept" in state else None
        return Posterior(spec, method, nodes, sampling, draws, kept=kept)
    if "kept" in state:
        return unpack_point(spec, state, arrays)
    objective = objective_of(spec, method, nodes)
    if state.get("fell_back"):
        objective = objective.fallback()
    objective = objective.restored(arrays).starting_from(arrays["theta"])
    scalars = dict(state["solution"])
    scalars["higher_limit"] = scalars.pop("rival")
    solution = Solution(**{name: arrays[name] for name in SOLUTION_ARRAYS}, **scalars)
    return Optimum(spec, method, nodes, *lifted(objective, solution), state["em_steps"])


def _packed(fit: State, data: bool) -> tuple[dict[str, Any], Arrays]:
    arrays: Arrays = {}
    state = _pack_specification(fit.spec, arrays, data) | {"method": fit.method}
    if data or isinstance(fit, Posterior):
        state |= _pack_results(fit, arrays)
    return state if data else state | {"kept": pack_kept(fit, arrays)}, arrays


def without_data(fit: State) -> State:
    """As it would be loaded, after saving it so."""
    state, arrays = _packed(fit, False)
    return _unpack_results(_unpack_specification(state, arrays), state, arrays)


def save(fit: State, path: str | PathLike, data: bool = True) -> None:
    state, arrays = _packed(fit, data)
    # netCDF reads a dimension of length 0 as unlimited, so empty arrays are kept as shapes.
    state["empty"] = {
        name: [one.shape, str(one.dtype)] for name, one in arrays.items() if not one.size
    }
    arrays = {name: one for name, one in arrays.items() if one.size}
    arrays["description"] = np.frombuffer(json.dumps(state).encode(), dtype=np.uint8)
    variables = {
        name: ([f"{name}_{axis}" for axis in range(one.ndim)], one) for name, one in arrays.items()
    }
    summary = (
        estimates.summary(fit)
        .reset_index()
        .rename_axis("row")
        .astype({"part": object, "term": object})
    )
    groups = {
        "/": xr.Dataset(attrs={"zibayes_format": FORMAT, "zibayes_version": __version__}),
        "zibayes": xr.Dataset(variables, attrs={"sha256": _checksum(arrays)}),
        "summary": summary.to_xarray(),
    }
    if isinstance(fit, Posterior) and data:
        groups |= core_groups(fit.spec.family, fit.spec.names, fit.draws)
    with replacing(path) as partial:
        xr.DataTree.from_dict(groups).to_netcdf(partial, engine="h5netcdf")
        try:
            _opened(partial)
        except Exception as error:
            raise InputError(
                f"The fit could not be saved so that it opens again ({error}). Any earlier file is "
                "unchanged. Leave the columns that the model does not use out of the data."
            ) from error


def _read(path: Path) -> tuple[int, Arrays]:
    with h5netcdf.File(path, "r") as file:
        version = file.attrs.get("zibayes_format")
        if version is None:
            raise InputError(
                f"{str(path)!r} is no saved zibayes fit. Make one with fit.save or --save."
            )
        if int(version) > FORMAT:
            raise InputError(
                f"{str(path)!r} has format {int(version)}, from a newer zibayes; this release "
                "reads "
                f"up to format {FORMAT}. Upgrade zibayes."
            )
        group = file["zibayes"]
        arrays = {name: np.array(variable[...]) for name, variable in group.variables.items()}
        if group.attrs["sha256"] != _checksum(arrays):
            raise ValueError("its checksum does not match")
        return int(version), arrays


def _opened(path: Path) -> State:
    version, arrays = _read(path)
    state = json.loads(arrays["description"].tobytes())
    arrays |= {name: np.zeros(shape, kind) for name, (shape, kind) in state["empty"].items()}
    if version == 1:
        state["designer"]["whole_terms"] = True
    return _unpack_results(_unpack_specification(state, arrays), state, arrays)


def load(path: str | PathLike) -> State:
    source = Path(path).expanduser()
    if not source.is_file():
        raise InputError(f"There is no file {str(path)!r}. Check the name and the folder.")
    try:
        return _opened(source)
    except InputError:
        raise
    except Exception as error:  # HDF5 reports damage through many types
        raise InputError(
            f"{str(path)!r} is damaged, or is no saved zibayes fit ({error}). Restore it from a "
            "copy, or fit the model again."
        ) from error
