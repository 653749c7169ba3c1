import numpy as np
import pandas as pd
import pytest
from samples import counts, model_of, small_plots

import zibayes as zb


@pytest.mark.parametrize("method", ["ml", "laplace"])
@pytest.mark.parametrize(
    ("truth", "family", "check", "advice"),
    [
        ("zip", "poisson", "zeros", "too many zeros. Try the family 'zip'"),
        ("zinb", "zip", "dispersion", "vary more .* 'zinb'"),
        ("comp", "poisson", "dispersion", "vary less .* 'meancomp'"),
        ("hurdle-lognormal", "hurdle-gamma", "uniformity", "'hurdle-lognormal'"),
    ],
)
def test_a_wrong_family_fails_and_the_right_one_is_named(truth, family, check, advice, method):
    data = counts(truth, 800)
    wrong, right = (
        model_of(one, data).fit(method, seed=1, draws=100).checks() for one in (family, truth)
    )
    assert not wrong["passed"][check]
    assert wrong["advice"].str.contains(advice)[check]
    assert right["p_value"].min() > 0.005


def test_a_curve_a_gross_count_and_a_serial_correlation_are_named():
    rng, data = (
        np.random.default_rng(1),
        counts("poisson", 500).assign(day=lambda d: np.arange(len(d)) % 10),
    )

    def advice(extra, **settings):
        changed = data.assign(y=rng.poisson(np.exp(1.5 + extra)))
        return (
            model_of("poisson", changed, "y ~ x + z + (1|g)").fit("ml").checks(**settings)["advice"]
        )

    assert "s(z)" in advice(0.2 * data.z**2)["trend"]
    assert "Case 9 is" in advice(2.2 * (data.index == 9))["outliers"]
    assert "'day'" in advice(0.5 * np.sin(np.arange(500) / 2), time="day")["autocorrelation"]


def test_weights_are_copies_and_the_seed_repeats():
    data = counts("zinb", 100)
    weighted = model_of("zinb", data, weights="n").fit("ml")
    repeated = model_of("zinb", data.loc[data.index.repeat(data.n)]).fit("ml")
    pd.testing.assert_frame_equal(weighted.checks(seed=3), repeated.checks(seed=3), rtol=1e-4)
    with pytest.raises(zb.InputError, match="no order in time"):
        weighted.checks(time="f")


def test_alternatives_are_fresh_fits_that_suit_the_response():
    data = counts("zinb", 400)
    table = model_of("zip", data).fit("laplace", seed=1, draws=50).alternatives()
    assert table["aic_diff"]["zinb"] < 4 < table["aic_diff"]["zip"]
    assert table.index[table["current"]].tolist() == ["zip"]
    assert "dispersion" in table["fails"]["zip"]
    assert table["aic"]["hurdle-nb1"] == pytest.approx(
        model_of("hurdle-nb1", data).fit("ml").criteria()["aic"]
    )
    assert not table.index.str.contains("gamma|binomial|truncated").any()
    amounts = model_of("hurdle-gamma", data).fit("ml")
    assert sorted(amounts.alternatives().index) == ["hurdle-gamma", "hurdle-lognormal", "tweedie"]
    with pytest.raises(zb.InputError, match="density"):
        zb.compare({"amounts": amounts, "counts": model_of("zinb", data).fit("ml")})


@pytest.mark.parametrize("size", [1, 2, 20])
def test_residuals_of_a_true_mixed_model_are_standard_normal(size):
    fit = model_of(
        "poisson", counts("poisson", 2000, sd=0.8, group_size=size), "y ~ x + (1|g)"
    ).fit("ml")
    assert fit.residuals().std() == pytest.approx(1, abs=0.05)


@pytest.mark.filterwarnings("ignore::zibayes.FitWarning")
def test_alternatives_rank_no_fit_that_broke_down_and_doubt_a_narrow_lead():
    fit = small_plots(5).fit("map", nodes=1)
    with pytest.warns(zb.FitWarning) as caught:
        table = fit.alternatives()
    said = " ".join(str(one.message) for one in caught)
    assert "zinb" not in table.index
    assert "left out: zip, zinb" in said
    assert f"{table.index[1]!r} would come first" in said


def test_a_misfit_too_small_to_matter_is_no_failure():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=60_000)})

    def table(variance, bend):
        mean = np.exp(3 + 0.1 * data.x + bend * data.x**2)
        y = rng.poisson(rng.gamma(mean / (variance - 1), variance - 1))
        return model_of("poisson", data.assign(y=y)).fit("ml").checks()

    slight, real = table(1.03, 0.005), table(1.15, 0.05)
    assert slight["passed"].all()
    assert slight["negligible"][["dispersion", "trend"]].all()
    assert not real["passed"][["dispersion", "trend"]].any()


def test_small_counts_do_not_hide_an_excess_of_variance():
    y = np.random.default_rng(0).negative_binomial(0.5, 0.5 / 0.6, 50_000)
    table = model_of("poisson", pd.DataFrame({"y": y}), "y ~ 1").fit("ml").checks()
    assert table["statistic"]["dispersion"] < 1.05
    assert not table["passed"]["dispersion"]


def test_checks_allow_for_clusters():
    """Each row is Poisson, but the ten rows of a cluster are all one."""

    def failures(**settings):
        sets = (counts("poisson", 60, seed) for seed in range(15))
        sets = (one.assign(g=one.index).loc[one.index.repeat(10)] for one in sets)
        tables = [model_of("poisson", one, **settings).fit("ml").checks() for one in sets]
        return 1 - pd.concat(tables)["passed"][["dispersion", "uniformity", "trend"]].mean()

    assert failures(cluster="g") < 0.15 < 0.5 < failures()
