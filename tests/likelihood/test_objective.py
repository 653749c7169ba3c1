import numpy as np
import pytest
from samples import counts, model_of

from zibayes.families import FAMILIES
from zibayes.likelihood.objective import differences
from zibayes.likelihood.search import starts
from zibayes.likelihood.valley import Straightened


def assert_derivatives(surface, theta):
    steps, found = np.full(len(theta), 1e-5), surface.evaluate(theta, 2)
    gradient = differences(lambda at: surface.evaluate(at, 0).value, theta, steps)
    hessian = differences(lambda at: surface.evaluate(at, 1).gradient, theta, steps)
    np.testing.assert_allclose(found.gradient, gradient, rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(found.curvature, -hessian, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("formula", ["y ~ x + f", "y ~ x + (1 + x|g)"])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_posterior_and_its_q_function(family, formula):
    varying = {"dispersion": "~ z"} if FAMILIES[family][0].limits else {}
    spec = model_of(family, counts(family, 600 if "f" in formula else 40), formula, **varying)._spec
    objective = spec.problem.objective(21).with_prior(spec.prior)
    theta = next(starts(objective)) + 0.1
    complete = objective.complete(theta)
    assert_derivatives(complete, theta + 0.05)
    if not objective.costly:
        assert_derivatives(objective, theta)
    # Fisher's identity: Q touches the likelihood where its expectations were taken.
    slopes = [one.evaluate(theta, 1).gradient for one in (complete, objective)]
    np.testing.assert_allclose(*slopes, rtol=1e-3, atol=1e-2 if objective.costly else 1e-8)


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x + (1|g)"])
def test_the_straightened_valley(formula):
    objective = model_of(
        "zicomp", counts("zicomp", 60), formula, dispersion="~ z"
    )._spec.problem.objective(3)
    assert_derivatives(Straightened(objective), next(starts(objective)) - 0.3)
