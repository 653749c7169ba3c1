import numpy as np
import pytest

from zibayes.families import FAMILIES, find_family
from zibayes.families.tuned.panel import block_derivatives
from zibayes.families.tuned.plans import TUNED, row_plan


@pytest.mark.parametrize(
    "name", [name for name, (base, _) in FAMILIES.items() if base.kernel in TUNED]
)
@pytest.mark.parametrize(("reach", "one_dispersion"), [(2, True), (2, False), (25, False)])
def test_block_kernels_give_what_the_row_kernels_give(name, reach, one_dispersion):
    family, rng, size = find_family(name), np.random.default_rng(reach), 1001
    predictors = rng.uniform(-reach, reach, (3, size))
    predictors[2] = 0.3 if one_dispersion else predictors[2]
    y = np.floor(np.exp(rng.uniform(-2, rng.choice([3, 8], size, p=[0.9, 0.1]))))
    trials = (y + rng.integers(1, 9, size)) * family.base.needs_trials
    expected = np.empty((10, size))
    block_derivatives(
        row_plan(family.base.kernel, *family.code[1:]), y, trials, predictors, expected
    )
    for order in range(3):
        found = family.derivatives(y, trials, predictors, order)
        np.testing.assert_allclose(found, expected[: len(found)], rtol=1e-9, atol=1e-9)
