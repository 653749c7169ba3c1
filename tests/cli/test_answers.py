import json
import shlex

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


@pytest.mark.parametrize("command", ["means", "contrasts"])
def test_means_and_contrasts_show_their_degrees_of_freedom(run, fit, command):
    for flags, df in (((), None), (("--df", "inf"), np.inf), (("--df", "7"), 7)):
        rows = json.loads(run(command, "f.nc", "arm", *flags, "--json"))
        expected = getattr(fit, command)("arm", df=df)["lower"].tolist()
        assert [row["lower"] for row in rows] == pytest.approx(expected)
    assert " df\n" in run(command, "f.nc", "arm")


def test_unseen_groups_and_categories(run, tmp_path):
    (tmp_path / "new.csv").write_text("site,arm\n0,a\n9,a\n0,z\n")
    assert "--unseen empty" in run("predict", "f.nc", "new.csv", status=2)
    for choice, empty in (("empty", [False, True, True]), ("new", [False, False, True])):
        rows = json.loads(run("predict", "f.nc", "new.csv", "--unseen", choice, "--json"))
        assert [row["estimate"] is None for row in rows] == empty


def test_a_binomials_means_lead_with_the_shares(run, tmp_path):
    (tmp_path / "eggs.csv").write_text("hatched,failed,diet\n3,7,a\n7,23,a\n6,4,b\n18,12,b\n")
    arguments = ("means", "eggs.csv", "cbind(hatched, failed) ~ diet", "diet")
    flags = ("--family", "binomial", "--method", "ml")
    text = run(*arguments, *flags)
    places = [
        " ".join(text.split()).index(one) for one in ("share", "0.2500", "5.000", "20 trials")
    ]
    assert places == sorted(places)
    rows = json.loads(run(*arguments, *flags, "--json"))
    assert [row["share"] for row in rows] == pytest.approx([0.25, 0.6])
    assert [row["estimate"] for row in rows] == pytest.approx([5, 12])


def test_the_verdict_ends_with_a_command_that_runs(run):
    zb.load_dataset("articles").to_csv("my articles.csv", index=False)
    text = run("fit", "my articles.csv", "articles ~ mentor", "--family=poisson", "--method=ml")
    words = shlex.split(text.partition("Next step:")[2].replace("\\\n", ""))
    assert "family       nb" in run(*words[1:])


def test_what_reviewers_ask_for_has_flags(run, tmp_path):
    formula = "count ~ mined * (cover + spp)"
    run("fit", "salamanders", formula, "--family=poisson", "--method=ml", "--save=s.nc")
    fit = zb.load("s.nc")
    weights = {"mine": [1, -1]}
    for words, table in (
        (["trends", "cover", "--by=mined"], fit.trends("cover", "mined")),
        (["effects", "--by=mined"], fit.marginal_effects(by="mined")),
        (
            ["contrasts", "spp", "mined", "--interaction"],
            fit.contrasts(["spp", "mined"], interaction=True),
        ),
        (["contrasts", "mined", "--contrast=mine=1,-1"], fit.contrasts("mined", weights=weights)),
        (["pool", "s.nc", "--means=mined"], zb.pool([fit, fit]).means("mined")),
    ):
        rows = json.loads(run(words[0], "s.nc", *words[1:], "--json"))
        np.testing.assert_allclose([row["estimate"] for row in rows], table["estimate"])
        assert "estimate" in run(words[0], "s.nc", *words[1:])
    assert "letters" in run("means", "s.nc", "spp", "--letters", "--plot=m.png", "--points=data")
    assert (tmp_path / "m.png").stat().st_size > 10_000
    assert "residual" in run("check", "s.nc", "--residuals=deviance", "--csv")
    flags = "--type=3", "--methods", "--no-verdict", "--save=slim.nc", "--no-save-data"
    text = run("fit", "s.nc", *flags)
    assert "Type III" in text
    assert "We modelled" in text
    assert "Verdict" not in text
    assert run("predict", "slim.nc", "salamanders") == run("predict", "s.nc", "salamanders")
    assert "mined[yes]" in run("fit", "slim.nc")
