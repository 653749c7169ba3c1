import numpy as np
import pandas as pd
import pytest
from samples import INFLATED, counts, link_covariance, link_estimates, model_of
from scipy import optimize, stats
from scipy.special import expit

import zibayes as zb
from zibayes.families import FAMILIES


def assert_matches_refit(fit, row, refit):
    change, covariance = link_estimates(refit) - link_estimates(fit), link_covariance(fit)
    layout, shifts = fit._state.objective.layout, np.abs(change) / np.sqrt(np.diag(covariance))
    there = fit._state.objective.evaluate(layout.from_user(link_estimates(refit)), 0).value
    truth = {"likelihood_distance": 2 * (fit._state.solution.value - there)}
    for suffix, span in [("", slice(None)), *((f"_{k}", v) for k, v in layout.parts.items())]:
        truth[f"cook{suffix}"] = change[span] @ np.linalg.solve(
            covariance[span, span], change[span]
        )
        truth[f"ie{suffix}"] = shifts[span].mean()
    assert row[list(truth)].to_dict() == pytest.approx(truth, rel=1e-3, abs=1e-5)
    return change


@pytest.mark.parametrize("family", FAMILIES)
def test_exact_deletion_equals_fitting_the_smaller_data(family):
    data = counts(family)
    fit = model_of(family, data).fit("ml")
    table, changes = fit.influence(exact=True), fit.coefficient_changes(exact=True)
    assert table["exact"].all()
    for case in (1, table["cook"].idxmax()):
        change = assert_matches_refit(
            fit, table.loc[case], model_of(family, data.drop(case)).fit("ml")
        )
        np.testing.assert_allclose(changes.loc[case], change[: changes.shape[1]], atol=1e-6)
    assert_matches_refit(
        fit, fit.influence("g").loc[3], model_of(family, data[data.g != 3]).fit("ml")
    )
    quick = fit.influence(exact=False)
    assert not quick["exact"].any()
    for name in ("cook", "likelihood_distance", "ie", "q_cook", "q_distance"):
        assert np.median(quick[name] / table[name]) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("family", INFLATED)
def test_deletion_with_random_effects_and_priors(family):
    data = counts(family, 120, sd=0.8)
    settings = {
        "formula": "y ~ x + (1|g)",
        "priors": dict.fromkeys(find_parts(family), "normal(0, 1)"),
    }

    def fitted(rows):
        return model_of(family, rows, **settings).fit("map", nodes=9)

    fit = fitted(data)
    assert_matches_refit(fit, fit.influence("g", exact=True).loc[2], fitted(data[data.g != 2]))
    assert_matches_refit(fit, fit.joint_influence([5, 40]), fitted(data.drop([5, 40])))


def find_parts(family):
    return model_of(family)._spec.family.parts


def test_q_measures_against_a_q_function_written_by_hand():
    data = counts("zip", 80)
    fit, (y, x, z) = model_of("zip", data).fit("em"), data[["y", "x", "z"]].to_numpy().T
    best = fit.summary()["estimate"].to_numpy()
    p = expit(best[2] + best[3] * z)
    structural = (y == 0) * p / (p + (1 - p) * np.exp(-np.exp(best[0] + best[1] * x)))

    def q(b):
        p, counted = expit(b[2] + b[3] * z), stats.poisson.logpmf(y, np.exp(b[0] + b[1] * x))
        return structural * np.log(p) + (1 - structural) * (np.log(1 - p) + counted)

    without = optimize.minimize(lambda b: -q(b)[1:].sum(), best, tol=1e-9).x
    row = fit.influence(exact=True).iloc[0]
    assert row["q_distance"] == pytest.approx(2 * (q(best) - q(without)).sum(), rel=1e-3)
    small = 1e-2 * (without - best)
    assert row["q_cook"] == pytest.approx(
        (2 * q(best) - q(best + small) - q(best - small)).sum() / 1e-4, rel=1e-3
    )


def test_a_deletion_that_reaches_a_boundary_is_marked(apple_zinb):
    row = apple_zinb.without(191).influence().loc[192]
    assert row["boundary"]
    assert row["influential"]
    assert row[["cook", "cook_zero", "ie"]].tolist() == [np.inf] * 3
    # The count part still gives that zero a chance, so the likelihood has a finite limit.
    assert 0.1 < row["likelihood_distance"] < 1
    assert row["cook_count"] < 0.1
    on_boundary = apple_zinb.without([191, 192]).influence()
    assert np.isfinite(on_boundary[["cook", "ie", "q_cook"]]).all(axis=None)


def test_on_large_data_the_default_refits_what_is_in_doubt():
    data = counts("nb", 6000)
    data.loc[7, "y"], data.loc[8, ["f", "y"]] = 150, ("alone", 3)
    table = zb.Model("y ~ x + f", data, "nb").fit("ml").influence()
    assert table["exact"][[7, 8]].all()
    assert table["exact"].sum() < 100
    # The only case of its level has no score, and yet its coefficient rests on it.
    assert table["boundary"][8]


def test_a_likelihood_distance_that_diverges_is_infinite():
    data = counts("poisson").assign(y=lambda d: d.y * (d.f != "c"))
    data.loc[1, ["f", "y"]] = "c", 2
    table = zb.Model("y ~ f", data, "poisson").fit("ml").influence()
    assert table.index[np.isinf(table["likelihood_distance"])].tolist() == [1]


def test_impact_names_the_conclusions_that_change(apple_zinb):
    table = apple_zinb.impact([191, [191, 192]])
    assert table.loc[("191", "zero", "Intercept"), "relative_change"] == pytest.approx(
        -24.4, abs=0.1
    )
    assert table.loc[("191, 192", "zero", "photo16"), "changed"] == "boundary"
    assert table.loc[("191, 192", "count", "photo16"), "changed"] == ""


def test_without_keeps_knots_and_priors():
    data = counts("zip")
    fit = model_of("zip", data, "y ~ bs(x, df=4)").fit("map")
    smaller = fit.without(data.x.nlargest(20).index)
    pd.testing.assert_series_equal(smaller.model.priors, fit.model.priors)
    assert smaller._state.spec.designer.to_dict() == fit._state.spec.designer.to_dict()
    assert smaller.run["dropped"] == {"left out": 20}


@pytest.mark.parametrize(
    ("cases", "message"), [(999, "no case 999"), ([], "No cases"), (1, "belongs to 2 cases")]
)
def test_bad_cases(cases, message):
    with pytest.raises(zb.InputError, match=message):
        model_of("zip", counts("zip").rename(index={2: 1})).fit("ml").without(cases)


def test_a_wide_model_refits_few_cases_and_those_that_matter_most():
    data = counts("poisson", 3000, group_size=30)
    data.loc[7, "y"] = 60
    table = model_of("poisson", data, "y ~ x + C(g)").fit("ml").influence()
    assert table["exact"].sum() < 100
    assert table["exact"][table["cook"] > 0.4].all()
    assert table["influential"][7]
