import numpy as np
import pytest
from samples import counts, model_of
from scipy import stats

from zibayes.families import FAMILIES


@pytest.mark.parametrize("family", FAMILIES)
def test_a_true_model_fits(family):
    fit = model_of(family, counts(family, 1000)).fit("ml")
    assert stats.kstest(fit.residuals(), "norm").pvalue > 0.01
    # A log-normal's fourth moment is so large that 1,000 cases hardly show its variance.
    assert fit.residuals("pearson").std() == pytest.approx(
        1, abs=0.3 if "lognormal" in family else 0.2
    )
    table = fit.frequencies()
    assert table[["observed", "expected"]].sum().tolist() == pytest.approx([1000, 1000])
    assert table.attrs["p_value"] > 0.001
    simulated = fit.simulate(50, seed=1).to_numpy()
    assert (simulated == 0).sum() / 50 == pytest.approx(table["expected"].get(0, 0), abs=8)


@pytest.mark.parametrize("method", ["ml", "laplace"])
def test_a_wrong_model_is_found_out(method):
    data = counts("zinb")
    wrong, right = (
        model_of(family, data).fit(method, seed=1, draws=100) for family in ("poisson", "zinb")
    )
    assert wrong.frequencies().attrs["p_value"] < 1e-6
    for kind in ("quantile", "pearson"):
        assert (
            wrong.envelope(kind)["outside"].mean()
            > 0.5
            > 4 * right.envelope(kind)["outside"].mean()
        )


def test_residuals_by_hand_and_for_an_outlier():
    data = counts("poisson")
    data.loc[1, "y"] = 90
    fit = model_of("poisson", data).fit("ml")
    mean = fit.predict()["estimate"]
    np.testing.assert_allclose(fit.residuals("raw"), data.y - mean)
    np.testing.assert_allclose(fit.residuals("pearson"), (data.y - mean) / np.sqrt(mean))
    low, high = (stats.norm.isf(stats.poisson.sf(y, mean[1])) for y in (89, 90))
    assert 10 < low < fit.residuals()[1] < high


def test_refitting_narrows_the_envelope():
    fit = model_of("zinb", counts("zinb", 150)).fit("ml")
    plain, refitted = (
        fit.envelope(refit=one, samples=99).eval("upper - lower").mean() for one in (False, True)
    )
    assert 0.5 * plain < refitted < 0.9 * plain


def test_large_counts_are_binned():
    table = model_of("nb", counts("nb").assign(y=lambda d: d.y * 1000)).fit("ml").frequencies()
    assert len(table) < 45
    assert table[["observed", "expected"]].sum().tolist() == pytest.approx([300, 300])
