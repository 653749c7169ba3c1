"""Plots of a fit. Each takes `ax`, returns its Matplotlib axes, and changes no global style."""

from zibayes.plots.checks import plot_qq, plot_residuals, plot_rootogram
from zibayes.plots.comparison import plot_comparison
from zibayes.plots.groups import plot_group_effects
from zibayes.plots.incidence import plot_incidence
from zibayes.plots.influence import plot_influence, plot_local_influence
from zibayes.plots.predictions import plot_predictions

__all__ = [
    "plot_comparison",
    "plot_group_effects",
    "plot_incidence",
    "plot_influence",
    "plot_local_influence",
    "plot_predictions",
    "plot_qq",
    "plot_residuals",
    "plot_rootogram",
]
