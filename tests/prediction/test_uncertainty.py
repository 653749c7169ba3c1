import numpy as np
import pandas as pd
import pytest
from samples import counts, model_of
from scipy import stats
from scipy.special import expit

import zibayes as zb

NEW = pd.DataFrame({"x": [-1.0, 2.0], "z": [0.5, -1.0], "n": [8, 3], "g": [0, 1]}, index=["p", "q"])


def test_every_kind_and_its_interval_by_hand():
    fit = model_of("zinb", exposure="n").fit("ml")
    best, covariance = fit.summary()["estimate"].to_numpy()[:5], fit.covariance().to_numpy()

    def kinds(b):
        mu, p, phi = NEW.n * np.exp(b[0] + b[1] * NEW.x), expit(b[2] + b[3] * NEW.z), np.exp(b[4])
        base = stats.nbinom(phi, phi / (phi + mu))
        return {
            "mean": (1 - p) * mu,
            "sd": np.sqrt((1 - p) * (base.var() + p * mu**2)),
            "count_mean": mu,
            "count_parameter": mu,
            "zero_probability": p,
            "dispersion": phi + 0 * mu,
            "probability": (1 - p) * base.pmf(2),
            "structural_zero": p / (p + (1 - p) * base.pmf(0)),
        }

    for kind, truth in kinds(best).items():
        ours = fit.predict(NEW, kind, count=2 if kind == "probability" else None)
        np.testing.assert_allclose(ours["estimate"], truth)
        line = stats.logistic.ppf if "probability" in kind or "zero" in kind else np.log
        slopes = np.array(
            [
                (line(kinds(best + h)[kind]) - line(kinds(best - h)[kind])) / 2e-6
                for h in 1e-6 * np.eye(5)
            ]
        )
        error = np.sqrt(np.diag(slopes.T @ covariance @ slopes))
        if kind == "probability":
            # It can turn, so its interval is its range over the confidence ellipsoid.
            sphere = np.random.default_rng(0).normal(size=(5, 1500))
            steps = np.linalg.cholesky(covariance) @ (sphere / np.linalg.norm(sphere, axis=0))
            reached = np.array([kinds(best + 1.959964 * step)[kind] for step in steps.T])
            np.testing.assert_allclose(ours["upper"], reached.max(axis=0), rtol=0.01)
            np.testing.assert_allclose(ours["lower"], reached.min(axis=0), rtol=0.01)
            continue
        np.testing.assert_allclose(line(ours["upper"]) - line(truth), 1.959964 * error, rtol=1e-5)
    np.testing.assert_allclose(
        fit.predict(NEW.drop(columns="n"), exposure=2),
        fit.predict(NEW).div(NEW.n / 2, axis=0),
        rtol=1e-6,
    )


@pytest.mark.parametrize("method", ["ml", "laplace"])
def test_rows_of_any_number_and_with_gaps(method):
    data = counts("zip")
    data.loc[5, "y"], data.loc[6, "x"] = np.nan, np.nan
    fit = model_of("zip", data, "y ~ poly(x, 2) + f").fit(method, seed=1, draws=100)
    own = fit.predict()
    assert own.index.equals(data.index.drop(6))
    pd.testing.assert_frame_equal(fit.predict(data.loc[[5]].drop(columns="y")), own.loc[[5]])
    assert fit.predict(data.loc[4:7])["estimate"].isna().tolist() == [False, False, True, False]
    assert fit.predict(data[:0]).shape == (0, own.shape[1])
    with pytest.raises(zb.InputError, match="'new'"):
        fit.predict(data.assign(f="new"))


def test_known_new_and_average_groups():
    model = model_of("zip", counts("zip", 600, sd=0.7), "y ~ x + (1|g)", zero="~ z + (1|g)")
    point, draws = model.fit("map"), model.fit(seed=1, draws=400)
    b, effects = point.summary()["estimate"].to_numpy(), point.group_effects()["estimate"]
    eta, zeta = b[0] + b[1] * NEW.x, b[2] + b[3] * NEW.z
    own = effects.to_numpy().reshape(2, -1)[:, :2]
    counted = [stats.norm(center, b[5]).expect(lambda value: expit(-value)) for center in zeta]
    truths = {
        "known": np.exp(eta + own[0]) * expit(-zeta - own[1]),
        "new": np.exp(eta) * expit(-zeta),
        "average": np.exp(eta + b[4] ** 2 / 2) * counted,
    }
    for groups, truth in truths.items():
        ours = point.predict(NEW, groups=groups)
        np.testing.assert_allclose(ours["estimate"], truth, rtol=1e-6)
        np.testing.assert_allclose(
            draws.predict(NEW, groups=groups).iloc[:, :3], ours.iloc[:, :3], rtol=0.25
        )
    assert point.predict(NEW.drop(columns="g"), groups="new")["upper"].gt(3 * truths["new"]).all()
    with pytest.raises(zb.InputError, match=r"99.*groups='new'"):
        point.predict(NEW.assign(g=99))
    many = NEW.iloc[[1] * 40_000].assign(g=np.arange(40_000))
    fresh = point.simulate(1, many, groups="new", seed=1)[1]
    assert fresh.mean() == pytest.approx(truths["average"].iloc[1], rel=0.03)
    assert fresh.std() == pytest.approx(
        point.predict(NEW, "sd", groups="average")["estimate"].iloc[1], rel=0.05
    )


@pytest.mark.parametrize("family", ["zinb", "hurdle-comp", "zibb"])
def test_marginal_effects_against_predictions(family):
    data = counts(family)
    model = model_of(family, data, "y ~ x + I(x^2) + f", zero="~ z + x")
    fit = model.fit("ml")

    def mean(**changes):
        return fit.predict(data.assign(**changes))["estimate"].mean()

    table = fit.marginal_effects()
    slope = (mean(x=data.x + 1e-5) - mean(x=data.x - 1e-5)) / 2e-5
    assert table["estimate"]["x", "slope"] == pytest.approx(slope, rel=1e-4)
    assert table["estimate"]["f", "c - a"] == pytest.approx(mean(f="c") - mean(f="a"))
    sampled = model.fit("laplace", seed=1, draws=100).marginal_effects()
    np.testing.assert_allclose(sampled["std_error"], table["std_error"], rtol=0.3)


def test_ratios_say_what_they_are():
    meanings = {
        name: model_of(name).fit("ml").ratios()["meaning"].iloc[0]
        for name in ("zip", "zib", "zicomp", "hurdle-nb")
    }
    assert (meanings["zip"], meanings["zib"]) == ("rate ratio", "odds ratio")
    assert "of means" in meanings["zicomp"]
    assert "not a ratio of means" in meanings["hurdle-nb"]
    fit = model_of("zip", zero_link="probit").fit("ml")
    assert fit.ratios()["estimate"].to_dict() == {
        ("count", "x"): np.exp(fit.summary()["estimate"].iloc[1])
    }
