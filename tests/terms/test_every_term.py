"""What every kind of term must do, in any part and beside any other."""

import pickle

import numpy as np
import pandas as pd
import pytest
from samples import relatives

import zibayes as zb
from zibayes.likelihood.objective import differences
from zibayes.likelihood.search import starts

MODELS = {
    "dispersion": ("y ~ x + (1|g)", {"dispersion": "~ (1 + z|g)"}),
    "tied": ("y ~ x + (1 + x|p|g)", {"zero": "~ (1|p|g)", "dispersion": "~ (1|p|g)"}),
    "tied and crossed": ("y ~ x + (1|p|g) + (1|t)", {"zero": "~ (1|p|g)", "dispersion": "~ (1|t)"}),
    "known": ("y ~ x + (1 + z|gr(g, cov=A))", {"structures": {"A": relatives(14)}}),
    "even series": ("y ~ x + ar1(t|g)", {"zero": "~ ar1(t)"}),
    "uneven series": ("y ~ x + ar1(day|g) + (1|g)", {"dispersion": "~ rw(t)"}),
    "smooths": ("y ~ f + s(x, by=f, k=4)", {"zero": "~ s(z, k=4)", "dispersion": "~ s(x, k=4)"}),
    "all at once": ("y ~ te(x, z, k=3) + rw(t) + (1|g:f) + (1|g)", {"zero": "~ s(x, k=4) + (1|g)"}),
}
INTEGRALS = {
    "ml": {},
    "reml": {"restricted": True},
    "quadrature": {"nodes": 25},
    "reml by quadrature": {"nodes": 25, "restricted": True},
}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    rows = np.arange(180)
    frame = pd.DataFrame({"g": rows // 15, "t": rows % 15, "x": rng.random(180)})
    frame = frame.assign(z=rng.normal(size=180), f=rng.choice(list("ab"), 180), w=1 + rows % 2)
    days = pd.to_timedelta(7 * frame.t + rng.integers(0, 4, 180), unit="D")
    series = rng.normal(size=(12, 15)).cumsum(axis=1).ravel()
    eta = 1.3 + np.sin(6 * frame.x) + rng.normal(0, 0.5, 12)[frame.g] + 0.2 * series
    counts = rng.poisson(np.exp(eta) * rng.gamma(8, 1 / 8, 180)) * (rng.random(180) > 0.2)
    return frame.assign(y=counts, day=pd.Timestamp("2020-01-01") + days)


def model_of(name, data, **more):
    formula, settings = MODELS[name]
    return zb.Model(formula, data, "zinb", **settings, **more)


def cases():
    for name in MODELS:
        yield name, "ml"
        yield name, "reml"
    yield "tied", "nodes"
    for integral in ("quadrature", "reml by quadrature"):
        yield "tied and crossed", integral
        yield "all at once", integral


@pytest.mark.parametrize(("name", "integral"), [*cases()])
def test_the_gradient_is_that_of_the_value(name, integral, data):
    problem = model_of(name, data, weights="w")._spec.problem
    objective = problem.objective(**INTEGRALS.get(integral, {"nodes": 3}))
    # As the bootstrap has them: groups that are absent, or present twice.
    counts = (np.arange(len(objective.group_weights)) + 1.0) % 3
    objective = objective.resampled(counts, None, np.eye(len(counts)))
    rng = np.random.default_rng(0)
    theta = next(starts(objective)) + rng.normal(0, 0.15, problem.layout.size)
    theta[problem.layout.sd_places] -= 0.7
    numeric = differences(
        lambda at: objective.evaluate(at, 0).value, theta, objective.steps(theta) / 4
    )
    assert np.abs(numeric).max() > 1
    np.testing.assert_allclose(objective.evaluate(theta, 1).gradient, numeric, rtol=1e-5, atol=2e-5)


@pytest.mark.parametrize("name", ["tied and crossed", "known", "uneven series"])
def test_a_rows_score_is_the_derivative_in_its_weight(name, data):
    objective = model_of(name, data)._spec.problem.objective()
    theta = next(starts(objective))
    weights = objective.rows.weights
    move = 1e-4 * (np.arange(len(weights)) == 7)
    rise, fall = (objective.reweighted(weights + one).evaluate(theta, 1) for one in (move, -move))
    scores = objective.row_scores(theta)[:, 7]
    np.testing.assert_allclose(scores, (rise.gradient - fall.gradient) / 2e-4, atol=1e-5)
    total = objective.group_scores(theta).sum(axis=1)
    np.testing.assert_allclose(total, objective.evaluate(theta, 1).gradient, atol=1e-8)
    np.testing.assert_allclose(objective.gradient_shares(theta) @ weights, total, atol=1e-8)


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_a_group_that_is_drawn_twice_is_two_groups(method, data):
    formula = "y ~ x + ar1(t|g)"
    objective = zb.Model(formula, data, "nb")._spec.problem.objective(restricted=method == "reml")
    twice = pd.concat([data, data[data.g == 0].assign(g=99)], ignore_index=True)
    fit = zb.Model(formula, twice, "nb").fit(method)
    values = fit._state.spec.problem.layout.to_user(fit._state.solution.theta)
    counts = 1.0 + (np.arange(12) == objective.codes[0])
    resampled = objective.resampled(counts, None, np.eye(12))
    found = resampled.evaluate(objective.layout.from_user(values), 1)
    assert found.value == pytest.approx(fit.criteria()["log_likelihood"], abs=1e-5)
    assert np.abs(found.gradient).max() < 1e-3


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("tied and crossed", "map"),
        ("known", "reml"),
        ("uneven series", "map"),
        ("smooths", "ml"),
        ("all at once", "nuts"),
    ],
)
def test_a_fit_answers_alike_when_saved_or_pickled(name, method, data, tmp_path):
    fit = model_of(name, data).fit(method, draws=60, tune=100, chains=2, seed=1)
    new = data.iloc[[0, 20, 179]].assign(
        t=[3.5, 20, -2], day=lambda d: d.day + pd.Timedelta(days=90)
    )

    def answers(one):
        return [
            one.summary(),
            one.predict(new, unseen="new"),
            one.predict(new, "count", groups="new"),
            one.means("x", at={"x": [0.2, 0.7]}, groups="average"),
            one.simulate(2, data=new, seed=1, unseen="new"),
        ]

    ours = answers(fit)
    assert all(np.isfinite(table.iloc[:, 0]).all() for table in ours[1:])
    fit.save(tmp_path / "fit.nc")
    for other in (zb.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        for table, again in zip(ours, answers(other), strict=True):
            pd.testing.assert_frame_equal(table, again, rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("formula", ["y ~ s(x) + ar1(day|g)", "y ~ te(x, z, k=4) + rw(t|g)"])
def test_weights_row_order_and_units_change_nothing(formula, data):
    copies = data.loc[data.index.repeat(data.w)].sample(frac=1, random_state=1)
    other = copies.assign(x=1e3 * copies.x + 5e4, t=copies.t / 10 + 1990).reset_index()
    other["day"] = (other.day - other.day.min()).dt.total_seconds()
    fits = zb.Model(formula, data, "poisson", weights="w"), zb.Model(formula, other, "poisson")
    for method in ("ml", "map"):
        first, second = (model.fit(method) for model in fits)
        assert first.criteria().iloc[0] == pytest.approx(second.criteria().iloc[0], abs=1e-4)
        np.testing.assert_allclose(first.predict().loc[other["index"]], second.predict(), rtol=1e-3)
