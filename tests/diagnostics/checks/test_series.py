import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import zibayes as zb

pytestmark = pytest.mark.filterwarnings("ignore::zibayes.FitWarning")


def _panel(rho, sites=12, years=25, seed=0):
    rng = np.random.default_rng(seed)
    site, year = np.indices((sites, years)).reshape(2, -1)
    drift = lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=(sites, years))).ravel()
    rain = rng.normal(size=len(site))
    birds = rng.poisson(np.exp(3 + 0.2 * rain + 0.5 * drift))
    names = [f"s{one}" for one in site]
    columns = {"birds": birds, "rain": rain, "site": names, "year": 2000 + year}
    return pd.DataFrame(columns | {"region": site // 4, "plot": site % 4}).sample(
        frac=1, random_state=1
    )


def _fit(formula, data, **settings):
    return zb.Model(f"birds ~ {formula}", data, "nb", **settings).fit("ml")


@pytest.mark.parametrize(
    "formula", ["rain + site + (1|year)", "rain + (1|site)", "rain + (1|year)"]
)
def test_the_series_are_those_that_make_times_unique(formula):
    data = _panel(0.8)
    fit = _fit(formula, data)
    table = fit.checks(time="year")
    assert table.attrs["series"] == ["site"]
    assert "within each site" in table["advice"]["autocorrelation"]
    ordered = data.assign(r=fit.residuals()).sort_values("year")
    direct = ordered["r"].corr(ordered.groupby("site")["r"].shift())
    assert table["statistic"]["autocorrelation"] == pytest.approx(direct, abs=0.08)


def test_series_can_be_named_in_three_ways():
    fit = _fit("rain", _panel(0.8))
    named = (
        fit.checks(time="year", series=one) for one in ("site", "region:plot", ["region", "plot"])
    )
    found = [table["statistic"]["autocorrelation"] for table in named]
    assert found == pytest.approx([found[0]] * 3)
    assert found[0] > 0.5
    with pytest.raises(zb.InputError, match="needs time="):
        fit.checks(series="site")
    with pytest.raises(zb.InputError, match="too few different times within each year"):
        fit.checks(time="year", series="year")


def test_a_coefficient_for_each_short_series_is_no_autocorrelation():
    fits = (_fit("rain + site", _panel(0, 40, 4, seed)) for seed in range(12))
    found = pd.DataFrame([fit.checks(time="year").loc["autocorrelation"] for fit in fits])
    assert found["statistic"].mean() == pytest.approx(-1 / 3, abs=0.07)
    assert found["passed"].sum() >= 11


def test_the_advice_knows_that_clusters_cover_the_series():
    table = _fit("rain", _panel(0.8, 30, 15), cluster="site").checks(time="year")
    assert "clustered errors allow" in table["advice"]["autocorrelation"]
