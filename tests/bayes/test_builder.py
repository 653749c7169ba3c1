import numpy as np
import pymc as pm
import pytest
from samples import counts, model_of, relatives

from zibayes.bayes.draws import Draws
from zibayes.bayes.idata import core_groups
from zibayes.bayes.whitening import whitened
from zibayes.likelihood.objective import differences

QUICK = {"mode": "FAST_COMPILE"}
MODELS = [
    ("zinb", "y ~ x + f", {"dispersion": "~ z", "exposure": "n", "weights": "n"}),
    (
        "hurdle-comp",
        "y ~ x",
        {"zero_link": "cloglog", "priors": {"count": {"x": "student_t(3, 1, 2)"}}},
    ),
    ("zibb", "y ~ x + (1 + x + z|g) + (1|f)", {"zero": "~ z + (1|g/f)"}),
    ("zinb", "y ~ (1 + x|p|g)", {"zero": "~ (1|p|g)", "dispersion": "~ (1|f)"}),
    ("zip", "y ~ s(x, k=5) + ar1(n|f) + (1|g)", {"zero": "~ te(x, z, k=3)"}),
    ("nb", "y ~ rw(n) + (1 + x|gr(g, cov=A))", {"structures": {"A": relatives(5)}}),
]


@pytest.mark.parametrize(("family", "formula", "settings"), MODELS)
def test_the_sampled_density_is_that_of_the_pymc_model(family, formula, settings):
    model = model_of(
        family, counts(family, 50, sd=0.5).assign(x=lambda d: 3 * d.x + 2), formula, **settings
    )
    spec, built = model._spec, model.to_pymc()
    density, logp = (
        whitened(spec.family, spec.problem.rows, spec.prior),
        built.compile_logp(**QUICK),
    )

    def pymc_values(position):
        draws = Draws(*density.parameters(position[None]), 1)
        return core_groups(spec.family, spec.names, draws)["posterior"]

    def pymc_point(position):
        posterior = pymc_values(position)
        point = {}
        for variable in built.free_RVs:
            value, transform = (
                posterior[variable.name].values[0, 0],
                built.rvs_to_transforms[variable],
            )
            if transform is not None:
                value = transform.forward(pm.math.constant(value), *variable.owner.inputs).eval(
                    **QUICK
                )
            point[built.rvs_to_values[variable].name] = value
        return point

    def standardised(position):
        """The effects as PyMC has them, which are linear in their own coordinates."""
        point = pymc_values(position)
        return np.concatenate(
            [point[name].values.ravel() for name in point if name[-2:] == "_z"] or [[]]
        )

    gaps = []
    for position in np.random.default_rng(0).normal(0, 0.7, (3, density.size)):
        value, gradient = density(position)
        numeric = differences(lambda at: density(at)[0], position, np.full(density.size, 1e-5))
        np.testing.assert_allclose(gradient, numeric, rtol=1e-5, atol=1e-5)
        latent = np.arange(density.size) >= density.root.shape[1]
        jacobian = np.linalg.slogdet(differences(standardised, position, 1.0 * latent)[latent])[1]
        gaps.append(value - jacobian - logp(pymc_point(position)))
    assert np.ptp(gaps) < 1e-7


def test_pymc_samples_predicts_and_scores_the_model():
    model = model_of(
        "zinb", counts("zinb", 120, sd=0.5).assign(x=lambda d: 1e4 * d.x + 5e4), "y ~ x + (1|g)"
    )
    fit, built = model.fit(seed=1, draws=500), model.to_pymc()
    assert built.named_vars_to_dims["count_coef"] == ("count_term",)
    with built:
        theirs = pm.sample(
            500,
            tune=300,
            chains=1,
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
        )
        prior = pm.sample_prior_predictive(300, random_seed=1)
        few = fit.to_idata(pointwise=False).isel(draw=slice(50))
        predicted = pm.sample_posterior_predictive(few, random_seed=1, progressbar=False)
        scored = pm.compute_log_likelihood(few, progressbar=False)
    for name in ("count_coef", "zero_coef", "sd", "count_g_effect"):
        ours = fit.idata.posterior[name]
        gap = (
            theirs.posterior[name].mean(("chain", "draw")) - ours.mean(("chain", "draw"))
        ) / ours.std(("chain", "draw"))
        assert float(abs(gap).max()) < 0.4
    slope_sd = float(prior.prior["count_coef"].sel(count_term="x").std())
    assert slope_sd == pytest.approx(2.5 / model.data.x.std(), rel=0.15)
    assert prior.prior_predictive["y"].shape == (1, 300, 120)
    assert float(predicted.posterior_predictive["y"].mean()) == pytest.approx(
        model.data.y.mean(), rel=0.15
    )
    np.testing.assert_allclose(
        scored.log_likelihood["y"], fit.idata.log_likelihood["y"][:, :50], rtol=1e-9
    )


def test_a_response_may_have_a_reserved_name():
    data = counts("zip", 40).rename(columns={"y": "case", "g": "draw"})
    model = model_of("zip", data, "case ~ (1|draw)")
    assert model.to_pymc().observed_RVs[0].name == "case_observed"
    assert "draw_level" in model.fit(draws=20, chains=1, tune=20).idata.posterior.dims
