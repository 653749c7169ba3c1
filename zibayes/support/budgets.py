"""How much work each optional refinement may take.

Work is counted, not timed, so that a result repeats on any machine. The unit is one call of a
simple kernel for one row, of which ten to twenty million take a second.
"""

# Further starts find a higher mode in a few fits only, so they get about a second.
EXTRA_STARTS = 1e7
# A loose zero part earns them only where one gradient is this cheap; with random effects, one more.
LOOSE_ZERO_PART = 2_000
LOOSE_ZERO_PART_WITH_EFFECTS = 30_000
# Below this cost of a gradient, a curve is also fitted from a second smoothness.
SECOND_SMOOTHNESS = 100_000
# Below this cost of a gradient, times the parameters, a whole climb runs in compiled code.
COMPILED_CLIMB = 200_000
# In gradients, for the rounds of the restricted likelihood, of which the later ones change little.
RESTRICTED_GRADIENTS = 600

# The counts, each plus ten, up to which a curve's edf is from the expected information.
EXPECTED_INFORMATION = 500_000

# The profiles that bound one table's limits, and what one of their steps costs beside the rows.
LIMIT_PROFILES = 5e6
PROFILE_STEP = 1e4
# Past this a prediction or R² thins its draws, whose Monte Carlo error is small beside their sd.
PREDICTION_DRAWS = 2e7

# Integrating the effects out at every draw, and the exact values of sets among those.
INTEGRATED_DRAWS = 1e8
EXACT_SETS = 4e7
# Refits without a unit, and likelihood distances. One Newton step serves for the rest.
DELETION_REFITS = 6e7
LIKELIHOOD_DISTANCES = 2e7

# All the families of alternatives(). Very many rows get enough for a few of them.
ALTERNATIVES = 2e8
ALTERNATIVES_FOR_A_ROW = 500
# Past this many distinct rows, the posterior mode stands in for draws in judging influence.
ROWS_FOR_DIVERGENCES = 20_000
# The changed formulas that a verdict tries.
REMEDIES = 4e8
# One factor's influence or one refit in a report, whose reader is waiting.
REPORT_PART = 1e9
# Past this, one gradient of a spatial model takes a twentieth of a second. Its Hessian then comes
# from forward differences, and its sds get Wald's intervals on the log scale in place of a profile.
DEAR_GRADIENT = 6e5
