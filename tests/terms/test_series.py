import numpy as np
import pandas as pd
import pytest
from dense import laplace_value
from scipy import stats

import zibayes as zb


def series(seed=0, rho=0.7, groups=6, length=25, sd=0.7):
    rng = np.random.default_rng(seed)
    effects = rng.normal(size=(groups, length))
    for t in range(1, length):
        effects[:, t] = rho * effects[:, t - 1] + np.sqrt(1 - rho**2) * effects[:, t]
    g, t = np.indices(effects.shape).reshape(2, -1)
    return pd.DataFrame({"y": rng.poisson(np.exp(1.5 + sd * effects.ravel())), "g": g, "t": t})


def height(fit):
    return fit.criteria()["log_likelihood"]


def covariance(term, estimates, t, g, starts):
    """Of the effects at these times in these groups, from the textbook's formula."""
    same = g[:, None] == g
    if term == "ar1":
        sd, rho = estimates
        return same * sd**2 * rho ** np.abs(t[:, None] - t)
    since = t - starts[g]
    shared = np.minimum(np.abs(since[:, None]), np.abs(since)) * (np.outer(since, since) > 0)
    return same * estimates[0] ** 2 * (1 + shared)


@pytest.mark.parametrize("term", ["ar1", "rw"])
def test_gaps_repeats_and_new_times_against_dense_algebra(term):
    data = series().sample(130, replace=True, random_state=1).reset_index(drop=True)
    new = pd.DataFrame({"g": [0, 0, 0, 1, 2, 2], "t": [25, 28, 60, 3.5, -4, -1]})
    fit = zb.Model(f"y ~ {term}(t|g)", data, "poisson").fit("ml")
    intercept, *estimates = fit.summary()["estimate"]
    both = pd.concat([data, new])
    starts = data.groupby("g").t.min().to_numpy()
    matrix = covariance(term, estimates, both.t.to_numpy(), both.g.to_numpy(), starts)
    value, modes, given = laplace_value(data.y, intercept, np.eye(130, 136), matrix)
    assert height(fit) == pytest.approx(value, abs=1e-5)
    found = fit.predict(new)
    np.testing.assert_allclose(np.log(found["estimate"]), intercept + modes[130:], atol=1e-5)
    # The parameters' errors come on top of those of the effects, and are small beside them.
    ratios = found["std_error"] / found["estimate"] / np.sqrt(np.diag(given)[130:])
    assert ratios.between(0.9999, 1.1).all()
    assert (np.diff((found["upper"] / found["lower"])[:3]) > 0).all()


def test_uneven_dates_give_the_correlation_of_a_day():
    data = series(1)
    days = np.random.default_rng(0).uniform(3, 20, len(data)).cumsum().round(3)
    data["date"] = pd.Timestamp("2021-03-01") + pd.to_timedelta(days, unit="D")
    fit = zb.Model("y ~ ar1(date|g)", data, "poisson").fit("ml")
    intercept, *estimates = fit.summary()["estimate"]
    matrix = covariance("ar1", estimates, days, data.g.to_numpy(), None)
    assert height(fit) == pytest.approx(
        laplace_value(data.y, intercept, np.eye(150), matrix)[0], abs=1e-5
    )
    as_text = data.assign(date=data.date.astype(str))
    for same in ("ar1(date|g)", "ar1(factor(date) + 0|g)", "ar1(0 + factor(date)|g)"):
        other = zb.Model(f"y ~ {same}", as_text, "poisson").fit("ml")
        pd.testing.assert_frame_equal(other.summary(), fit.summary(), rtol=1e-5)


def test_labels_that_are_numbers_keep_their_distances():
    data = series(2)
    data = data[~data.t.isin([3, 4, 5, 11])]
    fits = (
        zb.Model("y ~ ar1(factor(t) + 0|g)", one, "poisson").fit("ml")
        for one in (
            data,
            data.assign(t=data.t.astype(str)),
            data.assign(t=data.t.rank(method="dense")),
        )
    )
    numbers, text, closed_up = map(height, fits)
    assert text == pytest.approx(numbers)
    assert abs(closed_up - numbers) > 0.05


def test_a_negative_correlation_is_found_over_whole_steps():
    data = series(3, -0.6, groups=12).sample(frac=0.85, random_state=1)
    fit = zb.Model("y ~ ar1(t|g)", data, "poisson").fit("ml")
    intercept, sd, rho = fit.summary()["estimate"]
    assert rho == pytest.approx(-0.6, abs=0.15)
    matrix = covariance("ar1", (sd, rho), data.t.to_numpy(), data.g.to_numpy(), None)
    value = laplace_value(data.y, intercept, np.eye(len(data)), matrix)[0]
    assert height(fit) == pytest.approx(value, abs=1e-5)


def test_the_salamanders_as_by_glmmtmb():
    data = zb.load_dataset("salamanders")
    fit = zb.Model("count ~ mined + ar1(sample|site:spp)", data, "poisson").fit("ml")
    assert height(fit) == pytest.approx(-829.14189, abs=1e-4)
    expected = [0.114723, -2.429050, np.exp(0.321785), 0.7746]
    np.testing.assert_allclose(fit.summary()["estimate"], expected, atol=1e-4)
    assert fit.summary().index[-1] == ("random", "rho(ar1(sample|site:spp))")


def test_limits_are_results_with_a_word_of_explanation():
    constant = series(4, 1.0)
    with pytest.warns(zb.FitWarning, match=r"correlation of ar1\(t\|g\) is 1.*\(1\|g\)"):
        fit = zb.Model(
            "y ~ ar1(t|g)", constant.assign(y=constant.groupby("g").y.transform("first")), "poisson"
        ).fit("ml")
    assert fit.converged
    assert fit.summary()["estimate"].iloc[-1] == 1
    grouped = zb.Model("y ~ (1|g)", fit.model.data, "poisson").fit("ml", nodes=1)
    assert height(fit) == pytest.approx(height(grouped), abs=1e-3)
    with pytest.warns(zb.FitWarning, match=r"sd of ar1\(t\|g\) is 0"):
        flat = zb.Model(
            "y ~ ar1(t|g)", constant.assign(y=4 + (constant.index % 7 == 0)), "poisson"
        ).fit("ml")
    sd, rho = flat.summary()["estimate"].iloc[1:]
    assert sd == 0
    assert np.isnan(rho)
    assert np.isfinite(flat.predict({"g": [0], "t": [99]})).all().all()
    alternating = series(5, -0.7).assign(t=lambda d: d.t + 0.1 * np.sin(d.t))
    with pytest.warns(zb.FitWarning, match=r"correlation of ar1\(t\|g\) is 0"):
        fit = zb.Model("y ~ ar1(t|g)", alternating, "poisson").fit("ml")
    assert fit.summary()["estimate"].iloc[-1] == 0


def test_draws_forecast_as_the_point_does_and_simulate_whole_paths():
    data = series(6, 0.85, groups=10)
    model = zb.Model("y ~ ar1(t|g)", data, "poisson")
    point = model.fit("ml")
    draws = model.fit(seed=1, draws=400, tune=200, chains=2)
    assert draws.summary()["ess_bulk"].min() > 200
    new = pd.DataFrame({"g": 3, "t": [10, 25, 27, 80]})
    ours, theirs = (np.log(fit.predict(new)[["lower", "upper"]]) for fit in (point, draws))
    np.testing.assert_allclose(ours, theirs, atol=0.3)
    ahead = pd.DataFrame({"g": [3, 3, 99, 99, 98], "t": [90, 91, 1, 2, 2]})
    paths = np.log1p(point.simulate(1500, data=ahead, seed=1, unseen="new")).T.corr().to_numpy()
    assert min(paths[0, 1], paths[2, 3]) > 0.4
    assert np.abs(paths[[0, 3], [2, 4]]).max() < 0.1


def test_noise_that_a_dispersion_could_explain_is_told():
    data = series(8, 0.3, groups=20, sd=0.5)
    data["y"] = np.random.default_rng(1).poisson(data.y + 0.5)
    with pytest.warns(zb.FitWarning, match="hardly tell its sd from the dispersion"):
        zb.Model("y ~ ar1(t|g)", data, "nb").fit("ml")
    assert not any(
        "hardly" in one
        for one in zb.Model("y ~ ar1(t|g)", series(7, 0.9, 10), "nb").fit("ml").warnings
    )


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("ar1(word|g)", "text such as 'a', which gives no distance"),
        ("ar1(typo|g)", "must hold numbers to give times, but case 3 is 'n.d.'"),
        ("ar1(g|g)", "several different times within its groups"),
        ("ar1(t + g|g)", r"Write ar1\(time\)"),
        ("rw(t|g, 2)", r"Write rw\(time\)"),
        ("ar1(t|g) + ar1(factor(t) + 0|g)", "twice"),
        ("ar2(t|g)", "Did you mean 'ar1'"),
    ],
)
def test_a_slip_is_named(term, message):
    data = series().assign(word=lambda d: np.array(list("abcde"))[d.t % 5])
    data["typo"] = data.t.astype(str).mask(data.index == 3, "n.d.")
    with pytest.raises(zb.InputError, match=message):
        zb.Model(f"y ~ {term}", data, "poisson")


@pytest.mark.parametrize(("rho", "level"), [(0.5, -2.5), (0.3, 0.5)])
def test_the_error_of_laplaces_value_is_that_against_a_filter_on_a_grid(rho, level):
    data = series(3, rho, groups=8, length=50, sd=1)
    data["y"] = np.random.default_rng(0).poisson(np.exp(level) * (data.y + 0.2))
    fit = zb.Model("y ~ ar1(t|g)", data, "poisson").fit("ml")
    intercept, sd, rho = fit.summary()["estimate"]
    z, step = np.linspace(-7, 7, 561, retstep=True)
    moves = stats.norm.pdf(z, rho * z[:, None], np.sqrt(1 - rho**2)) * step
    exact = 0
    for _, counts in data.groupby("g")["y"]:
        law = stats.norm.pdf(z) * step
        for count in counts:
            law = law * stats.poisson.pmf(count, np.exp(intercept + sd * z))
            exact += np.log(law.sum())
            law = law / law.sum() @ moves
    assert abs(exact - height(fit)) > 0.5
    assert fit.run["laplace_error"] == pytest.approx(exact - height(fit), rel=0.3)
