import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from samples import ARTICLES, counts, model_of, upstream

import zibayes as zb
from zibayes.bayes.pareto import smooth
from zibayes.likelihood.passes import pass_in_pieces


@pytest.mark.parametrize("method", ["nuts", "metropolis", "laplace"])
def test_a_seed_fixes_the_draws(method):
    model = model_of("zip")
    first, again, other = (
        model.fit(method, draws=30, tune=30, seed=s).summary() for s in (1, 1, 2)
    )
    pd.testing.assert_frame_equal(first, again)
    assert not first.equals(other)


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x + (1|g)"])
def test_three_methods_give_one_posterior(formula):
    model = model_of("zinb", counts("zinb", 200, sd=0.7 * ("|" in formula), group_size=20), formula)
    nuts = model.fit(seed=1)
    for other in (
        model.fit("metropolis", seed=1, draws=400, tune=50),
        model.fit("laplace", seed=1),
    ):
        pairs = [(nuts.summary(), other.summary())]
        pairs += [(nuts.group_effects(), other.group_effects())] if "|" in formula else []
        for truth, found in pairs:
            assert ((found["estimate"] - truth["estimate"]).abs() < 0.2 * truth["std_error"]).all()
            np.testing.assert_allclose(found["std_error"], truth["std_error"], rtol=0.2)
        assert other.criteria()["lpml"] == pytest.approx(nuts.criteria()["lpml"], abs=1)
        assert ("geweke_z" in other.summary()) == (other.method == "metropolis")


@pytest.mark.parametrize(
    ("data", "formula", "family", "others"),
    [
        ("articles", f"articles ~ {ARTICLES}", "zinb", {"zero": f"~ {ARTICLES}"}),
        ("doctor_visits", "visits ~ income + age + education", "waring", {}),
        (
            "apple",
            "roots ~ bap + photo16",
            "zicomp",
            dict.fromkeys(("zero", "dispersion"), "~ bap + photo16"),
        ),
    ],
)
def test_default_priors_sample_cleanly(data, formula, family, others):
    fit = zb.Model(formula, upstream(data), family, **others).fit(seed=1)
    assert fit.run["divergences"] == 0
    assert fit.summary()["r_hat"].max() < 1.01


def test_crossed_and_nested_effects_are_recovered():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(np.indices((25, 4, 12)).reshape(3, -1).T, columns=["a", "b", "c"])
    eta = 1 + rng.normal(0, 0.6, 25)[data.a] + rng.normal(0, 0.3, (25, 4))[data.a, data.b]
    data["y"] = rng.poisson(np.exp(eta + rng.normal(0, 0.5, 12)[data.c])) * (rng.random(1200) > 0.2)
    fit = zb.Model("y ~ (1|a/b) + (1|c)", data, "zip").fit(seed=1, draws=400, chains=2)
    sds = (
        fit.summary().loc["random"].loc[["sd(Intercept|a)", "sd(Intercept|a:b)", "sd(Intercept|c)"]]
    )
    assert ((sds["estimate"] - [0.6, 0.3, 0.5]).abs() < 3 * sds["std_error"]).all()
    assert fit.run["divergences"] == 0
    assert fit.criteria("c").attrs["predicts"] == "a new level of c"


def test_trouble_is_reported_with_a_remedy():
    model = zb.Model(
        f"articles ~ {ARTICLES}",
        zb.load_dataset("articles").iloc[::5],
        zero=f"~ {ARTICLES}",
        priors="vague",
    )
    with pytest.warns(zb.FitWarning, match="(?s)divergences.*priors.*R-hat.*ESS"):
        model.fit(seed=1, draws=100, target_accept=0.5)
    with pytest.warns(zb.FitWarning, match="Pareto k.*nuts"):
        model.fit("laplace", seed=1)


def test_smoothing_keeps_the_direction_of_the_weights():
    log_weights = np.random.default_rng(0).normal(0, 0.3, (1, 2000))
    smoothed, k = smooth(np.vstack([log_weights, np.zeros(2000)]))
    assert np.corrcoef(smoothed[0], log_weights[0])[0, 1] > 0.99
    np.testing.assert_allclose(np.exp(smoothed).sum(axis=1), 1)
    assert k.max() < 0.3


def test_ctrl_c_stops_the_sampler():
    script = (
        "import signal, zibayes as zb; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "m = zb.Model('articles ~ mentor', zb.load_dataset('articles'));"
        "m.fit(draws=10, tune=10); print(flush=True); m.fit(draws=10**7)"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as child:
        try:
            child.stdout.readline()
            time.sleep(1.5)
            child.send_signal(signal.SIGINT)
            # Left alone it would run for hours.
            assert b"KeyboardInterrupt" in child.communicate(timeout=60)[1]
        finally:
            child.kill()


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x + (1|g)"])
def test_a_chain_that_shares_its_rows_among_threads_gives_the_same_draws(formula, monkeypatch):
    model = model_of("zinb", counts("zinb", 34_000, sd=0.3, group_size=3_000), formula)
    helped, found = [], []

    def counted(arguments, count, threads):
        helped.append(threads)
        return pass_in_pieces(arguments, count, threads)

    monkeypatch.setattr("zibayes.bayes.density.pass_in_pieces", counted)
    for cores in ("1", "2"):
        assert not helped
        monkeypatch.setenv("ZIBAYES_CORES", cores)
        found.append(model.fit(draws=10, tune=10, chains=1, seed=1).summary()["estimate"])
    assert set(helped) == {2}
    np.testing.assert_array_equal(*found)


def test_a_normal_posterior_of_many_rows_gets_longer_steps(monkeypatch):
    monkeypatch.setattr("zibayes.bayes.samplers._MANY_ROWS", 50)
    model = model_of("nb", counts("nb", 3000))
    quick, usual = (model.fit(seed=1, target_accept=target) for target in (None, 0.9))
    assert quick.run["target_accept"] == 0.7
    ours, theirs = quick.summary(), usual.summary()
    assert ((ours["estimate"] - theirs["estimate"]).abs() < 0.1 * theirs["std_error"]).all()
    np.testing.assert_allclose(ours["std_error"], theirs["std_error"], rtol=0.08)
    assert model_of("zinb", counts("nb", 100)).fit(seed=1).run["target_accept"] >= 0.9
