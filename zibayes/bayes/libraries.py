"""The one module that knows how the releases of nutpie, ArviZ, PyMC and PyTensor differ.

Each library is imported on first use.
"""

import dataclasses
import importlib
import inspect
import sys
import warnings
from collections.abc import Callable
from types import ModuleType, SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from zibayes.likelihood.layout import Array
from zibayes.support.parallel import cores

if TYPE_CHECKING:
    from zibayes.bayes.density import Density

_MOST_LOW_RANK = 200
_NOTEBOOK_BAR = (
    'Sampling <progress max="{{ total_draws }}" value="{{ total_finished_draws }}"></progress> '
    "{{ total_finished_draws }}/{{ total_draws }}"
)
# ArviZ's names for nutpie's statistics.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "lp": "logp",
    "n_steps": "n_steps",
    "tree_depth": "depth",
    "step_size": "step_size",
    "acceptance_rate": "mean_tree_accept",
    "reached_max_treedepth": "maxdepth_reached",
}


class _Deferred(ModuleType):
    """Stands in for a module until something is asked of it."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") and name != "__version__":
            raise AttributeError(name)
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
        return getattr(importlib.import_module(self.__name__), name)


def _import_nutpie() -> Any:
    """nutpie imports ArviZ, which takes seconds, only to convert a trace that we read raw."""
    stand_in = _Deferred("arviz")
    if "nutpie" not in sys.modules:
        sys.modules.setdefault("arviz", stand_in)
    try:
        return importlib.import_module("nutpie")
    finally:
        if sys.modules.get("arviz") is stand_in:
            del sys.modules["arviz"]


def _nutpie_model(density: "Density", start: Callable[[int], Array]) -> Any:
    """nutpie's container for C functions, which it calls from its threads without the GIL."""
    from nutpie.compile_pymc import CompiledPyMCModel

    from zibayes.bayes.density import COPY_POSITION

    shape = (density.size,)
    known = {
        "dims": {},
        "compiled_logp_func": density.callback,
        "compiled_expand_func": COPY_POSITION,
        "initial_point_func": start,
        "user_data": density.header,
        "n_expanded": density.size,
        "shape_info": (["position"], None, [shape]),
        "logp_func": density,
        "_n_dim": density.size,
        "_shapes": {"position": shape},
        "_coords": {},
    }
    fields = dataclasses.fields(CompiledPyMCModel)
    return CompiledPyMCModel(**{field.name: known.get(field.name) for field in fields})


def run_nutpie(
    density: "Density", start: Callable[[int], Array], progress: bool, **settings: Any
) -> tuple[Array, dict[str, Array]]:
    """Positions as (chain, draw, coordinate), and statistics as (chain, draw)."""
    import pyarrow

    from zibayes.bayes.density import COPY_POSITION

    nutpie = _import_nutpie()
    # Compile now, in this thread and before the bar starts.
    assert density.callback.address
    assert COPY_POSITION.address
    if len(density.coordinates.pull) and density.size <= _MOST_LOW_RANK:
        # Whitening leaves correlations among random effects, which this adaptation removes.
        renamed = "adaptation" in inspect.signature(nutpie.sample).parameters
        settings |= (
            {"adaptation": "low_rank"} if renamed else {"low_rank_modified_mass_matrix": True}
        )
    # The blocking call would swallow Ctrl-C and return a partial trace.
    sampler = nutpie.sample(
        _nutpie_model(density, start),
        cores=min(cores(), settings["chains"]),
        blocking=False,
        return_raw_trace=True,
        progress_bar=progress,
        progress_template=_NOTEBOOK_BAR,
        progress_style="",
        **settings,
    )
    try:
        positions, statistics = sampler.wait().get_arrow_trace()
    except BaseException:
        sampler.cancel()
        raise
    if hasattr(sampler, "display_id"):
        sampler.display_id.update({"text/plain": ""}, raw=True)
    kept = slice(settings["tune"], None)

    def stacked(batches: list[Any], name: str) -> Array:
        return np.stack(
            [pyarrow.array(batch[name])[kept].to_numpy(zero_copy_only=False) for batch in batches]
        )

    chains = [pyarrow.array(batch["position"]).flatten().to_numpy() for batch in positions]
    named = {ours: stacked(statistics, theirs) for ours, theirs in _STATISTICS.items()}
    return np.stack([chain.reshape(-1, density.size)[kept] for chain in chains]), named


def container(groups: dict[str, Any]) -> Any:
    """Datasets in what the installed ArviZ and PyMC take: a DataTree, or an InferenceData."""
    import arviz
    import xarray

    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xarray.DataTree.from_dict(groups)


def group_of(idata: Any, name: str) -> Any:
    """A group of either container as a Dataset, or None."""
    group: Any = getattr(idata, name, None)
    return group.to_dataset() if hasattr(group, "to_dataset") else group


def random_variable(op: Any, parameters: Any, options: dict[str, Any]) -> Any:
    """Call a RandomVariable. PyTensor 3 wants an explicit generator, and hands back the next."""
    import pytensor.tensor as pt

    if not hasattr(pt.random, "shared_rng"):
        return op(*parameters, **options)
    if options.get("rng") is None:
        options = options | {"rng": pt.random.shared_rng(seed=None)}
    return op(*parameters, return_next_rng=True, **options)[1]


def python_op_for_numba(
    op_class: type, native: Callable[[Any], tuple[Callable, str] | None] = lambda op: None
) -> None:
    """Let PyTensor's numba backend call an Op's `perform`, without its warning about doing so.

    The work inside is compiled already. `native` may give a numba function and its cache key.
    """
    from pytensor.link.numba.dispatch.basic import (
        generate_fallback_impl,
        register_funcify_and_cache_key,
    )

    @register_funcify_and_cache_key(op_class)
    def _(op: Any, node: Any = None, **options: Any) -> tuple[Any, str | None]:
        if found := native(op):
            return found
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return generate_fallback_impl(op, node=node, **options), None


def pymc_distribution(variable: Any) -> tuple[str, list[Any], tuple[Any, Any]]:
    """Its name, the arguments that its text takes, and its bounds. One that is random is None."""
    from pymc.pytensorf import rvs_in_graph

    def number(parameter: Any) -> Any:
        return None if rvs_in_graph([parameter]) else parameter.eval(mode="FAST_COMPILE")

    node = getattr(variable, "owner", None)
    op = getattr(node, "op", None)
    bounds = [-np.inf, np.inf]
    if node is not None and hasattr(op, "base_rv_op"):
        # Its inputs are those of the uncut variable, and then the two bounds.
        op = node.op.base_rv_op
        bounds = [*map(number, node.inputs[-2:])]
        node = SimpleNamespace(inputs=node.inputs[:-2])
    if op is None or not hasattr(op, "dist_params"):
        return "transformed or constant", [], (None, None)
    name = type(op).__name__.removesuffix("RV")
    name = {"InvGamma": "InverseGamma", "WeibullBeta": "Weibull"}.get(name, name)
    try:
        values = [*map(number, op.dist_params(node))]
    except ValueError:
        return name, [None], (None, None)
    if name == "TruncatedNormal":
        return "Normal", values[:2], (values[2], values[3])
    if name in ("Exponential", "Gamma") and values[-1] is not None:
        values[-1] = 1 / values[-1]
    # PyMC 5 gives some half laws a location of 0.
    if name in ("HalfNormal", "HalfCauchy"):
        values = values[-1:]
    return name, values, (bounds[0], bounds[1])
