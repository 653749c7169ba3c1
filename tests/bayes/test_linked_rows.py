import numpy as np
import pytensor
import pytensor.tensor as pt
from scipy import stats

from zibayes.bayes.ops import RowOp
from zibayes.families import find_family


def test_numba_calls_the_kernel_on_arrays_of_any_layout():
    y, trials, predictors = pt.dvector(), pt.dvector(), pt.dmatrix()
    outputs = RowOp(find_family("poisson").key)(y, trials, predictors)
    function = pytensor.function([y, trials, predictors], outputs, mode="NUMBA")
    counts = np.arange(600.0)[::2] % 7
    given = np.random.default_rng(0).normal(size=(300, 3)).T
    values, slopes = function(counts, 0 * counts, given)
    np.testing.assert_allclose(values, stats.poisson.logpmf(counts, np.exp(given[0])))
    np.testing.assert_allclose(slopes[0], counts - np.exp(given[0]), atol=1e-12)
