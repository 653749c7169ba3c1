import numpy as np
import pandas as pd
import pytest
from samples import counts, model_of
from scipy import stats

import zibayes as zb
from zibayes.diagnostics.influence import leading
from zibayes.families import find_family


@pytest.mark.parametrize(
    "family", ["zip", "zinb", "zibb", "truncated-waring", "hurdle-gamma", "beta"]
)
def test_a_rows_p_value_is_the_share_of_simulated_responses_that_move_more(family):
    data = counts(family, 40)
    fit, law = model_of(family, data).fit("map"), find_family(family)
    state, rng = fit._state, np.random.default_rng(1)
    rows, theta = (
        state.spec.problem.rows.take(state.spec.problem.row_of_case.repeat(20_001)),
        state.solution.theta,
    )
    y = rows.simulated(law, theta, rng).y
    y[::20_001] = data.y
    scores = rows.to_parameters(law.derivatives(y, rows.trials, rows.predictors(theta), 1)[1:])
    distances = np.square(state.solution.root.T @ scores).sum(axis=0).reshape(40, -1)
    shares = (distances[:, 1:] >= distances[:, :1] * (1 - 1e-9)).mean(axis=1)
    np.testing.assert_allclose(fit.influence(exact=False)["p_value"], shares, atol=0.015, rtol=0.03)


@pytest.mark.parametrize("mean", [3, 100_000])
def test_the_far_tail_of_a_poisson(mean):
    y = np.random.default_rng(1).poisson(mean, 2000)
    y[0] = round(mean + 6.5 * mean**0.5)
    table = zb.Model("y ~ 1", {"y": y}, "poisson").fit("ml").influence(exact=False)
    exact = stats.poisson.sf(y[0] - 1, y.mean()) + stats.poisson.cdf(2 * y.mean() - y[0], y.mean())
    assert table["p_value"].iloc[0] == pytest.approx(exact, rel=0.15)
    assert table["unusual"].iloc[0]


@pytest.mark.parametrize("method", ["ml", "laplace"])
@pytest.mark.parametrize("effects", ["", " + (1|g)", " + (1|g) + (1|f)"])
def test_a_planted_row_leads_with_its_reason_and_a_clean_sample_has_none(effects, method):
    data = counts("zip", 300, sd=0.3 * bool(effects))
    clean = model_of("zip", data, f"y ~ x{effects}").fit(method, seed=1, draws=150)
    for by in (None, "g"):
        table = clean.influence(by, exact=False)
        assert leading.verdict(table, by).startswith("Nothing stands out")
    data.loc[17, "y"] = 150
    fit = model_of("zip", data, f"y ~ x{effects}").fit(method, seed=1, draws=150)
    table = fit.influence(exact=False)
    assert table.index[leading.ranking(table)[0]] == 17
    assert table["unusual"][17]
    (sentence,) = leading.explained(fit._state, table, None, False, leading.ranking(table)[:1])
    assert sentence.startswith("Case 17: a surprising count of 150, where about")


def test_the_same_call_gives_the_same_values_on_a_loaded_fit(tmp_path):
    fit = model_of("zinb", counts("zinb", sd=0.5), "y ~ x + (1|g)").fit("ml")
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(fit.influence("g"), zb.load(tmp_path / "fit.nc").influence("g"))


def test_covariates_are_perturbed_together():
    data = counts("poisson", 80)
    fit, case, step = zb.Model("y ~ x + z", data, "poisson").fit("ml"), 5, 1e-3
    moved = data.copy()
    moved.loc[case, ["x", "z"]] += step * data[["x", "z"]].std()
    change = (
        zb.Model("y ~ x + z", moved, "poisson").fit("ml").summary()["estimate"]
        - fit.summary()["estimate"]
    )
    curvature = 2 * change @ np.linalg.solve(fit.covariance(), change) / step**2
    assert fit.local_influence(covariate=["x", "z"]).table["curvature"][case] == pytest.approx(
        curvature, rel=5e-3
    )
