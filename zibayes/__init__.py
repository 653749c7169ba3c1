"""Regression for counts with too many zeros: the fit, the best model, and the cases that matter.

Names load on first use, so that importing the package is instant.
"""

from importlib import import_module
from typing import Any

from zibayes.errors import FitWarning, InputError
from zibayes.version import __version__

_PLOTS = (
    "plot_comparison",
    "plot_group_effects",
    "plot_incidence",
    "plot_influence",
    "plot_local_influence",
    "plot_predictions",
    "plot_qq",
    "plot_residuals",
    "plot_rootogram",
)
_HOMES = {
    "Model": "model",
    "compare": "fits.comparison",
    "criteria": "diagnostics.foreign",
    "influence": "diagnostics.foreign",
    "load": "fits.saving",
    "load_dataset": "data.datasets",
    "read_table": "data.files",
    **dict.fromkeys(_PLOTS, "plots"),
}

__all__ = ["FitWarning", "InputError", "__version__", "distributions", *_HOMES]


def __getattr__(name: str) -> Any:
    if name == "distributions":
        return import_module("zibayes.distributions")
    if name not in _HOMES:
        raise AttributeError(f"module 'zibayes' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"zibayes.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(__all__)
