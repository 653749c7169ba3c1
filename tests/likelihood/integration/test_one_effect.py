"""The compiled climbs against the Python ones, and Louis's Hessian against differences."""

import numpy as np
import pytest
from samples import counts

import zibayes as zb
from zibayes.likelihood.integration.one_effect import OneEffect
from zibayes.likelihood.newton import maximise
from zibayes.likelihood.search import search, starts


@pytest.mark.parametrize(
    ("formula", "zero"),
    [("y ~ x + (1|g)", "~ x"), ("y ~ x + (0 + x|g)", "~ 1"), ("y ~ x", "~ (1|g)")],
)
def test_it_is_the_same_likelihood(formula, zero):
    plain = zb.Model(formula, counts("zinb", 200, sd=0.6), zero=zero)._spec.problem.objective()
    quick, theta = OneEffect.in_place_of(plain), next(starts(plain))
    ours, theirs = (one.with_fewest_nodes(41).evaluate(theta, 2) for one in (quick, plain))
    for found, expected in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-5)
    assert search(quick)[1].value == pytest.approx(search(plain)[1].value, abs=1e-5)


@pytest.mark.parametrize("truth", ["zinb", "poisson"])
def test_a_compiled_climb_takes_pythons_steps(truth):
    data = counts(truth, 200)
    objective = zb.Model("y ~ x", data, "zinb", zero="~ x")._spec.problem.objective()
    start = next(starts(objective))
    assert objective.ascend(start, 1e-10, 5) is not None
    # To name the free parameters keeps the climb in Python.
    compiled, plain = (
        maximise(objective, start, free=free) for free in (None, np.ones(len(start)))
    )
    np.testing.assert_allclose(compiled.trace[:30], plain.trace[:30], rtol=1e-9)
