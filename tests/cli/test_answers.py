import json

import numpy as np
import pandas as pd
import pytest

import zibayes as zb
from zibayes.report import PARTS


@pytest.fixture(scope="module")
def fit():
    rng, site = np.random.default_rng(1), np.repeat(np.arange(6), 10)
    data = pd.DataFrame({"site": site, "arm": np.array([*"abc"])[site // 2]})
    data["year"] = np.tile(np.arange(10), 6)
    data["y"] = rng.poisson(5 * rng.lognormal(0, 0.7, 6)[site])
    return zb.Model("y ~ arm + (1|site)", data, "poisson").fit("ml")


@pytest.fixture(autouse=True)
def saved(run, fit):
    fit.save("f.nc")


def test_anova_shows_its_degrees_of_freedom(run, fit):
    arguments = ("fit", "f.nc", "--anova", "--no-exact")
    for flags, df in (((), None), (("--df", "inf"), np.inf), (("--df", "7"), 7)):
        (row,) = json.loads(run(*arguments, *flags, "--json"))["anova"]
        assert row["p_value"] == pytest.approx(fit.anova(df=df)["p_value"].item())
    text = run(*arguments)
    assert "den. df" in text
    assert "Satterthwaite" in text
    assert "--df takes" in run(*arguments, "--df", "few", status=2)


def test_checks_within_series(run, fit):
    rows = json.loads(run("check", "f.nc", "--time", "year", "--series", "site", "--json"))
    expected = fit.checks(time="year", series="site")["statistic"]["autocorrelation"]
    assert rows[-1]["statistic"] == pytest.approx(expected)
    assert "--time" in run("check", "f.nc", "--series", "site", status=2)


def test_parts_of_a_report_can_be_skipped(run, tmp_path):
    listed = " ".join(run("report", "--help").split())
    assert all(part in listed for part in PARTS)
    run("report", "f.nc", "-o", "r.html", "--skip", ",".join(PARTS[1:]), "--skip", PARTS[0])
    assert "<img" not in (tmp_path / "r.html").read_text(encoding="utf-8")
    refused = run("report", "absent.csv", "y ~ x", "-o", "r.html", "--skip", "plot", status=2)
    assert "Did you mean 'plots'" in refused
