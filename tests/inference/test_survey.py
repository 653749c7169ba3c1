"""Sampling weights, beside R's survey package."""

import numpy as np
import pandas as pd
import pytest
from samples import counts, in_r, model_of

import zibayes as zb

DATA = counts("nb", 400, sd=0.4).assign(w=np.random.default_rng(3).uniform(0.5, 30, 400))


@pytest.mark.parametrize("cluster", [None, "g"])
def test_estimates_errors_and_means_are_those_of_survey(cluster):
    fit = zb.Model("y ~ x + f", DATA, "poisson", sampling_weights="w").fit("ml")
    code = (
        f"s <- svydesign(~{cluster or 1}, weights = ~w, data = d); "
        "m <- svyglm(y ~ x + f, s, family = quasipoisson, control = list(epsilon = 1e-12)); "
        "new <- data.frame(x = coef(svymean(~x, s)), f = c('a', 'b', 'c')); "
        "p <- predict(m, new, type = 'response'); c(coef(m), SE(m), coef(p), SE(p))"
    )
    tables = fit.summary(cluster=cluster), fit.means("f", cluster=cluster)
    ours = [table[name] for table in tables for name in ("estimate", "std_error")]
    np.testing.assert_allclose(np.concatenate(ours), in_r("survey", DATA, code), rtol=1e-5)


def test_nothing_depends_on_the_scale_of_the_weights():
    data = counts("zinb", 400, sd=0.4)
    first, second = (
        model_of(
            "zinb", data.assign(w=DATA.w.to_numpy() * one), "y ~ x + f", sampling_weights="w"
        ).fit("ml")
        for one in (1, 1000)
    )
    for output in (
        lambda fit: fit.summary(),
        lambda fit: fit.anova(),
        lambda fit: fit.marginal_effects(),
        lambda fit: fit.influence(),
        lambda fit: fit.influence("g"),
        lambda fit: fit.checks(),
        lambda fit: fit.without([1, 2]).contrasts("f"),
    ):
        pd.testing.assert_frame_equal(output(first), output(second), rtol=1e-4, atol=1e-7)


def test_a_case_leaves_with_its_whole_weight():
    fit = model_of("nb", DATA, sampling_weights="w").fit("ml")
    fresh = model_of("nb", DATA.drop(7), sampling_weights="w").fit("ml")
    change = (fresh.summary()["estimate"] - fit.summary()["estimate"])[:3]
    np.testing.assert_allclose(fit.coefficient_changes(exact=True).loc[7], change, atol=1e-6)


def test_what_needs_a_likelihood_is_refused():
    model = model_of("nb", DATA, sampling_weights="w")
    fit = model.fit("ml")
    for call in (
        lambda: model.fit("nuts"),
        fit.criteria,
        fit.alternatives,
        fit.eliminate,
        lambda: fit.test("x", "lr"),
        lambda: fit.anova("lr"),
    ):
        with pytest.raises(zb.InputError, match="needs a true likelihood"):
            call()
    with pytest.raises(zb.InputError, match="sampling_weights="):
        model_of("nb", DATA, weights="w")
