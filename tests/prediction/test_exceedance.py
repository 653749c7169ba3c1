import numpy as np
import pandas as pd
import pytest
from samples import counts, model_of
from scipy import stats

import zibayes as zb
from zibayes.families import find_family
from zibayes.prediction.quantities import Quantity


@pytest.mark.parametrize("family", ["zinb", "hurdle-poisson", "zibb", "truncated-nb"])
def test_it_is_what_the_probabilities_leave(family):
    fit = model_of(family, counts(family, 100)).fit("ml")
    new = counts(family, 4, seed=5)
    each = fit.predict(new, "probability", count=range(4))["estimate"].unstack()
    table = fit.predict(new, "exceedance", count=[1, 3])
    np.testing.assert_allclose(table["estimate"].unstack(), 1 - each.cumsum(axis=1)[[1, 3]])
    assert ((table["lower"] > 0) & (table["lower"] < table["upper"]) & (table["upper"] < 1)).all()


def test_its_error_and_amounts():
    y = counts("poisson", 50)[["y"]]
    mean = y["y"].mean()
    row = zb.Model("y ~ 1", y, "poisson").fit("ml").predict(kind="exceedance", count=6).iloc[0]
    expected = stats.poisson.sf(6, mean), stats.poisson.pmf(6, mean) * np.sqrt(mean / 50)
    np.testing.assert_allclose(row[["estimate", "std_error"]], expected, rtol=1e-5)
    fit = zb.Model("y ~ 1", counts("gamma", 50), "gamma").fit("ml")
    level, _, shape = fit.summary()["estimate"][:3]
    chance = fit.predict(kind="exceedance", count=2.5)["estimate"].iloc[0]
    assert chance == pytest.approx(stats.gamma.sf(2.5, shape, scale=np.exp(level) / shape))
    with pytest.raises(zb.InputError, match="from 0 up"):
        fit.predict(kind="exceedance", count=-1)


@pytest.mark.parametrize(("count", "sd"), [(0, 3), (5, 0.01), (5, 1), (2000, 1.5)])
def test_over_groups_it_may_be_nearly_a_step(count, sd):
    eta = np.log(count + 1) + np.array([-4, -1, 0.3, 2]) * sd
    z = np.linspace(-9, 9, 20_001)[:, None]
    expected = (stats.poisson.sf(count, np.exp(eta + sd * z)) * stats.norm.pdf(z)).sum(0) * 9e-4
    quantity = Quantity(find_family("poisson"), "exceedance", count)
    found = quantity(0 * eta, np.array([eta, 0 * eta, 0 * eta]), np.array([sd + 0 * eta, 0 * eta]))
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_a_series_of_counts_is_matched_to_the_rows():
    data = counts("poisson", 30)
    data.loc[3, "x"] = np.nan
    fit = zb.Model("y ~ x", data, "poisson").fit("ml")
    used = fit.model.data["y"]
    expected = stats.poisson.pmf(used, fit.predict()["estimate"])
    for count in (data["y"], data["y"][::-1], used):
        table = fit.predict(kind="probability", count=count)
        np.testing.assert_allclose(table["estimate"], expected)
        assert table["count"].tolist() == used.tolist()
    gappy = data["y"].where(data.index != 1)
    draws = fit.predict(data, "probability", count=gappy, draws=8)
    assert draws["case"][draws.isnull().any(("chain", "draw"))].values.tolist() == [1, 3]
    for count in (pd.Series([0, 1]), data["y"].to_numpy()):
        with pytest.warns(zb.FitWarning, match="Every row gets each"):
            assert len(fit.predict(data, "probability", count=count)) == 30 * len(count)
