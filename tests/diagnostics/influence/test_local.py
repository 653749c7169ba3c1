"""Each curvature against a finite difference of the displacement that it describes."""

from dataclasses import replace

import numpy as np
import pytest
from samples import INFLATED, counts, link_estimates, model_of

import zibayes as zb
from zibayes.families import FAMILIES
from zibayes.likelihood.newton import maximise

STEP = 0.02


def bend(surface, theta, perturbed, free=None):
    """The second derivative of 2 (l(θ) − l(θ_ω)); `perturbed` maps a step to its θ."""
    heights = []
    for step in (STEP, -STEP):
        moved = perturbed(step)
        moved = (
            moved if free is None else maximise(surface, moved, free=free, tolerance=1e-13).theta
        )
        heights.append(surface.evaluate(moved, 0).value)
    return 2 * (2 * surface.evaluate(theta, 0).value - sum(heights)) / STEP**2


def reweighted(fit, surface, direction):
    change = np.bincount(fit._state.spec.problem.row_of_case, direction)
    return lambda step: (
        maximise(
            surface.reweighted(surface.rows.weights + step * change),
            fit._state.solution.theta,
            tolerance=1e-13,
        ).theta
    )


def surface_of(fit, function):
    return (
        fit._state.objective.complete(fit._state.solution.theta)
        if function == "q"
        else fit._state.objective
    )


@pytest.mark.parametrize("function", ["likelihood", "q"])
@pytest.mark.parametrize("family", FAMILIES)
def test_case_weights(family, function):
    fit = model_of(family).fit("map" if function == "q" else "ml")
    surface, theta = surface_of(fit, function), fit._state.solution.theta
    local = fit.local_influence(function=function)
    direction, curvature = local.table["d_max"], local.table["curvature"]
    assert bend(surface, theta, reweighted(fit, surface, direction)) == pytest.approx(
        local.c_max, rel=2e-3
    )
    one_case = 1.0 * (curvature.index == curvature.idxmax())
    assert bend(surface, theta, reweighted(fit, surface, one_case)) == pytest.approx(
        curvature.max(), rel=5e-3
    )
    assert local.cutoff == pytest.approx(2 * curvature.mean())
    part, free = (
        fit.local_influence(function=function, part="count"),
        1.0 * (np.arange(len(theta)) > 1),
    )
    assert bend(
        surface, theta, reweighted(fit, surface, part.table["d_max"]), free
    ) == pytest.approx(part.c_max, rel=2e-3)


@pytest.mark.parametrize("formula", ["y ~ x + I(x^2)", "y ~ x + (1 + x||g)"])
@pytest.mark.parametrize("family", [*INFLATED, "hurdle-nb"])
def test_a_covariate_against_refits_on_changed_data(family, formula):
    data = counts(family, 300, sd=0.7, slope_sd=0.5, group_size=20)

    def fitted(rows):
        priors = dict.fromkeys(
            [*model_of(family)._spec.family.parts, *["random"] * ("|" in formula)], "vague"
        )
        return model_of(family, rows, formula, zero="~ x + z", priors=priors).fit("map", nodes=3)

    fit = fitted(data)
    local = fit.local_influence(covariate="x")

    def perturbed(step):
        moved = data.assign(x=data.x + step * data.x.std() * local.table["d_max"])
        return fit._state.objective.layout.from_user(link_estimates(fitted(moved)))

    assert bend(fit._state.objective, fit._state.solution.theta, perturbed) == pytest.approx(
        local.c_max, rel=5e-3
    )


@pytest.mark.parametrize("function", ["likelihood", "q"])
@pytest.mark.parametrize("family", INFLATED)
def test_the_schemes_for_random_effects(family, function):
    fit = model_of(family, counts(family, 120, sd=0.8), "y ~ x + (1|g)").fit("map", nodes=9)
    surface, theta = surface_of(fit, function), fit._state.solution.theta
    rows = fit.local_influence(function=function)
    assert bend(surface, theta, reweighted(fit, surface, rows.table["d_max"])) == pytest.approx(
        rows.c_max, rel=5e-3
    )

    groups = fit.local_influence(by="g", function=function)

    def regrouped(step):
        counts = 1 + step * groups.table["d_max"].to_numpy()
        moved = surface.resampled(counts, None, np.eye(len(counts)))
        return maximise(moved, theta, tolerance=1e-13).theta

    assert bend(surface, theta, regrouped) == pytest.approx(groups.c_max, rel=5e-3)

    variance = fit.local_influence("variance", function=function)

    def rescaled(step):
        omega = 1 + step * variance.table["d_max"].to_numpy()
        if function == "q":
            changed = replace(surface, second_moments=surface.second_moments * omega[:, None, None])
        else:
            changed = replace(
                surface,
                rows=replace(surface.rows, z=surface.rows.z / np.sqrt(omega[surface.codes])),
            )
        return maximise(changed, theta, tolerance=1e-13).theta

    assert bend(surface, theta, rescaled) == pytest.approx(variance.c_max, rel=5e-3)


def test_the_appropriate_scale_of_a_poisson_model():
    data = counts("poisson")
    fit = model_of("poisson", data).fit("ml")
    by_sd, appropriate = (
        fit.local_influence(covariate="x", scale=s).table for s in ("sd", "appropriate")
    )
    information = fit.summary()["estimate"]["count", "x"] ** 2 * fit.predict()["estimate"]
    np.testing.assert_allclose(
        appropriate["curvature"], by_sd["curvature"] / data.x.var() / information, rtol=1e-6
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"scheme": "variance"}, "needs random effects"),
        ({"covariate": "f"}, "no numeric covariate"),
        ({"covariate": "z", "within": "count"}, "no numeric covariate of the count"),
        ({"within": "zero"}, "covariate="),
        ({"part": "dispersion"}, "Unknown part"),
    ],
)
def test_bad_schemes(settings, message):
    with pytest.raises(zb.InputError, match=message):
        model_of("zip", formula="y ~ x + f").fit("ml").local_influence(**settings)
