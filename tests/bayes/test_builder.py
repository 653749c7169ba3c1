import numpy as np
import pymc as pm
import pytensor
import pytest
from pytensor.graph import clone_replace
from samples import counts, model_of, relatives
from scipy import stats

from zibayes.bayes.idata import core_groups
from zibayes.bayes.samplers import as_draws
from zibayes.bayes.whitening import whitened
from zibayes.likelihood.objective import differences

QUICK = {"mode": "FAST_COMPILE"}
SHRUNK = {"count slopes": "horseshoe()", "zero slopes": "r2d2()", "dispersion": "gumbel(0, 1)"}
BOUNDED = {
    "count": {"x": "normal(0, 1, lower=0)", "z": "student_t(3, 0, 1, upper=0.5)"},
    "zero": {"z": "uniform(-2, 3)"},
    "random": "lognormal(-1, 1, upper=2)",
}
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
    ("zinb", "y ~ x + f + s(z, k=4) + (1|g)", {"priors": SHRUNK, "zero": "~ x + z"}),
    ("zip", "y ~ x + z + (1|g)", {"priors": BOUNDED}),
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

    # From the variables in their own units to PyMC's free ones.
    given = [variable.type() for variable in built.free_RVs]
    free = []
    for variable, value in zip(built.free_RVs, given, strict=True):
        transform = built.rvs_to_transforms[variable]
        free.append(
            value if transform is None else transform.forward(value, *variable.owner.inputs)
        )
    free = clone_replace(free, dict(zip(built.free_RVs, given, strict=True)))
    to_free = pytensor.function(given, free, **QUICK)
    names = [built.rvs_to_values[variable].name for variable in built.free_RVs]

    def pymc_points(positions):
        draws = as_draws(density, positions[None], {})
        posterior = core_groups(spec.family, spec.names, draws)["posterior"]
        values = [posterior[variable.name].values[0] for variable in built.free_RVs]
        return [to_free(*map(np.array, one)) for one in zip(*values, strict=True)]

    gaps = []
    steps = 1e-5 * np.eye(density.size)
    for position in np.random.default_rng(0).normal(0, 0.7, (3, density.size)):
        value, gradient = density(position)
        numeric = differences(lambda at: density(at)[0], position, np.full(density.size, 1e-5))
        np.testing.assert_allclose(gradient, numeric, rtol=1e-5, atol=1e-5)
        point, *moved = pymc_points(np.vstack([position, position + steps, position - steps]))
        above, below = np.split(np.array([np.hstack([*map(np.ravel, one)]) for one in moved]), 2)
        jacobian = np.linalg.slogdet(above - below)[1]
        gaps.append(value - jacobian - logp(dict(zip(names, point, strict=True))))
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


def _predictor(built, fit, name):
    few = fit.to_idata(pointwise=False).isel(draw=slice(5))
    found = pm.sample_posterior_predictive(
        few, built, var_names=[name, "y"], progressbar=False, compile_kwargs=QUICK
    )
    return found.posterior_predictive, few.posterior


def test_new_data_and_interventions_reach_the_predictor():
    model = model_of("zinb", counts("zinb", 60, sd=0.5), "y ~ x + (1|g)", exposure="n")
    fit = model.fit(seed=1, draws=20, tune=30, chains=1)
    built = model.to_pymc()
    design = np.array([[1.0, -1.0], [1.0, 2.0]])
    new = {
        "count_design": design,
        "count_offset": np.log([2.0, 3.0]),
        "count_g_index": [4, 0],
        "zero_design": design,
        "response": [0, 0],
    }
    pm.set_data(new, built, coords={"case": ["a", "b"]})
    found, posterior = _predictor(built, fit, "count_predictor")
    rest = np.log([2, 3]) + posterior["count_g_effect"].values[0, :, 0][:, [4, 0]]
    truth = posterior["count_coef"].values[0] @ design.T + rest
    np.testing.assert_allclose(found["count_predictor"].values[0], truth)
    assert found["y"].coords["case"].values.tolist() == ["a", "b"]
    found, _ = _predictor(
        pm.do(built, {"count_coef": np.array([1.0, 0.5])}), fit, "count_predictor"
    )
    np.testing.assert_allclose(found["count_predictor"].values[0], np.array([0.5, 2.0]) + rest)


def test_pymc_draws_bounded_and_shrunk_priors_as_we_do():
    priors = {"count slopes": "horseshoe()", "count": {"x": "gamma(2, 3, upper=1)"}}
    model = model_of("poisson", counts("poisson", 30), "y ~ x + z + f", priors=priors)
    theirs = pm.draw(model.to_pymc()["count_coef"], 300, random_seed=1, **QUICK)
    ours = model.prior_predictive(2000).prior["count_coef"].values[0]
    assert stats.ks_2samp(ours, theirs).pvalue.min() > 0.001
