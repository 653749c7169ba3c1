"""The test of the scores against textbook tests, and permutations against all there are."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import zibayes as zb
from validation.calibration.screening import long_tailed


def score_test(formula, data, **settings):
    counts = np.random.default_rng(0).poisson(4, (len(data), 2))
    return zb.screen(counts, formula, data, "poisson", **settings)._state.job.test


def p_values(test, scores):
    return test.tests[0].run(scores[:, test.model.design.rows][:, test.cases]).p_value


def test_equal_groups_get_students_test():
    t, scores = np.arange(24) % 2, np.random.default_rng(1).normal(size=(20, 24))
    expected = stats.ttest_ind(scores[:, t == 0], scores[:, t == 1], axis=1).pvalue
    np.testing.assert_allclose(
        p_values(score_test("~ t", pd.DataFrame({"t": t})), scores), expected
    )


def test_unequal_groups_get_about_the_larger_of_students_and_welchs():
    t = 1 * (np.arange(60) < 10)
    scores = np.random.default_rng(1).normal(size=(200, 60)) * (1 + t) + t
    pooled, separate = (
        stats.ttest_ind(scores[:, t == 0], scores[:, t == 1], axis=1, equal_var=equal).pvalue
        for equal in (True, False)
    )
    found = p_values(score_test("~ t", pd.DataFrame({"t": t})), scores)
    assert (found > pooled * (1 - 1e-9)).all()
    np.testing.assert_allclose(found, np.maximum(pooled, separate), atol=0.015)


def test_groups_get_the_tests_of_their_means_and_of_their_differences():
    subject, visit = np.indices((14, 2)).reshape(2, -1)
    data = pd.DataFrame({"subject": subject, "visit": visit, "t": subject % 2})
    rng = np.random.default_rng(1)
    scores = rng.normal(size=(20, 28)) + rng.normal(size=(20, 14))[:, subject]
    means = scores.reshape(20, 14, 2).mean(axis=2)
    between = stats.ttest_ind(means[:, ::2], means[:, 1::2], axis=1).pvalue
    within = stats.ttest_rel(scores[:, ::2], scores[:, 1::2], axis=1).pvalue
    np.testing.assert_allclose(p_values(score_test("~ t + (1|subject)", data), scores), between)
    np.testing.assert_allclose(p_values(score_test("~ visit + (1|subject)", data), scores), within)


def test_three_levels_get_no_less_than_the_f_test():
    t, scores = np.arange(30) % 3, np.random.default_rng(1).normal(size=(50, 30))
    expected = stats.f_oneway(*(scores[:, t == k] for k in range(3)), axis=1).pvalue
    found = p_values(score_test("~ C(t)", pd.DataFrame({"t": t})), scores)
    assert (found > expected * (1 - 1e-9)).all()
    np.testing.assert_allclose(found, expected, atol=0.02)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("~ t + (1|subject)", "whole levels of subject"),
        ("~ visit + (1|subject)", "within each subject"),
        ("~ visit + (visit|subject)", "changes of sign of whole levels of subject"),
        ("~ t + (1|batch)", "the samples within each batch"),
        ("~ t + (1|batch/subject)", "subject within each batch|batch:subject within each batch"),
    ],
)
def test_rearrangements_respect_the_groups(formula, words):
    subject, visit = np.indices((12, 3)).reshape(2, -1)
    data = pd.DataFrame(
        {"subject": subject, "visit": visit, "t": subject % 2, "batch": subject // 4}
    )
    test = score_test(formula, data)
    how, linear = test.rearrangement, test.tests[0]
    assert any(one in how.words for one in words.split("|"))
    drawn = how.drawn(linear, 30, np.random.default_rng(0))[..., 0].round(9)
    own, rows = linear.tested[:, 0].round(9), data.iloc[test.model.design.rows[test.cases]]
    assert (drawn != own).any(axis=1).all()
    kept = "batch" if "batch" in formula else "subject" if "visit" in formula else None
    for level in [None] if kept is None else rows[kept].unique():
        inside = slice(None) if kept is None else (rows[kept] == level).to_numpy()
        assert (np.sort(drawn[:, inside]) == np.sort(own[inside])).all()
    if "whole levels" in how.words and not how.flips:
        assert (pd.DataFrame(drawn.T).groupby(rows["subject"].to_numpy()).nunique() == 1).all(
            axis=None
        )


def test_permutations_approach_the_exact_p_value():
    counts, data, _ = long_tailed(np.random.default_rng(2), (5, 7), 12, 0.7, tails="gamma")
    found = zb.screen(counts, "~ treatment", data, "nb", method="permutation", permutations=50_000)
    table = found.table.dropna(subset="p_value")
    y = counts[table.index].to_numpy(dtype=float).T.copy()
    (scores,) = found._state.job.test.scores(y, np.ones(y.shape))
    scores -= scores.mean(axis=1, keepdims=True)
    sums = np.abs([scores[:, one].sum(axis=1) for one in combinations(range(12), 5)])
    exact = (sums >= sums[0] - 1e-9).mean(axis=0)
    # They stop at 200 hits.
    errors = np.sqrt(exact * (1 - exact) / np.clip(200 / exact, 500, 50_000))
    assert (np.abs(table["p_value"] - exact) < 3.5 * errors).all()


@pytest.mark.parametrize("visits", [1, 3])
def test_the_level_holds_under_long_tails(visits):
    counts, data, _ = long_tailed(np.random.default_rng(0), (10, 10), 500, visits=visits)
    settings = {"cluster": "subject"} if visits > 1 else {}
    table = zb.screen(counts, "~ treatment", data, "nb", exposure="reads", **settings).table
    assert 0.01 < (table["p_value"] < 0.05).mean() < 0.07
    assert table["q_value"].min() > 0.05
