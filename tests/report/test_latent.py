import html
import re

import numpy as np
import pandas as pd
import pytest

import zibayes as zb
from zibayes.report.wording import figure

pytestmark = pytest.mark.filterwarnings("ignore::zibayes.FitWarning")
QUICK = ["influence", "alternatives", "marginal_effects"]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(2)
    rows = np.arange(200)
    data = pd.DataFrame({"x": rng.uniform(0, 6, 200), "t": rows // 2, "g": rows % 10})
    drift = rng.normal(0, 0.1, 100).cumsum()[data["t"]]
    shift = rng.normal(0, 0.5, 10)[data["g"]]
    data["y"] = rng.poisson(np.exp(2 + np.sin(data["x"]) - 0.2 * data["x"] + drift + shift))
    return data


def page_of(fit, tmp_path, skip):
    fit.report(tmp_path / "a.html", skip=skip)
    return html.unescape((tmp_path / "a.html").read_text(encoding="utf-8"))


def test_smooths_and_series_are_shown_and_told_truly(data, tmp_path):
    fit = zb.Model("y ~ x + s(x) + ar1(t)", data, "nb").fit("reml")
    page = page_of(fit, tmp_path, QUICK)
    edf = fit.summary().loc[("random", "edf(s(x))"), "estimate"]
    assert f"s(x), in the count part, has {figure(edf)} effective degrees of freedom" in page
    for words in ('alt="The term s(x)"', 'alt="The term ar1(t)"', "Tests of the smooths"):
        assert words in page
    for words in ("1 series over 100 times", "first-order autoregression", "chosen by REML"):
        assert words in page
    for words in (
        "For each unit more of x",
        "one group",
        "typical group",
        "100 levels",
        "<dt>groups",
    ):
        assert words not in page
    assert "could not be drawn" not in page


def test_the_recipe_repeats_a_fit_with_a_known_covariance(data, tmp_path):
    structures = {"A": pd.DataFrame(0.7 * np.eye(10) + 0.3)}
    fit = zb.Model("y ~ s(x) + (1|gr(g, cov=A))", data, "nb", structures=structures).fit("ml")
    page = page_of(fit, tmp_path, [*QUICK, "plots"])
    assert "Those of g had the covariance given by" in page
    names = {"data": data, "structures": structures}
    exec(re.search(r'<pre id="code">(.*?)</pre>', page, re.S)[1], names)
    pd.testing.assert_frame_equal(names["fit"].summary(), fit.summary())


def test_the_methods_say_that_effects_are_tied(data, tmp_path):
    fit = zb.Model("y ~ x + (1|p|g)", data, "nb", dispersion="~ (1|p|g)").fit("ml", nodes=1)
    page = page_of(fit, tmp_path, [*QUICK, "plots", "means"])
    assert "Those of g were correlated across the count and dispersion parts." in page
