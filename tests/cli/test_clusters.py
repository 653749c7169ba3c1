import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import zibayes as zb

MODEL = ("v.csv", "y ~ arm", "--family", "poisson")


@pytest.fixture
def expected(run):
    """The ratio's interval by the sandwich, which for two means is a sum over the villages."""
    rng, village = np.random.default_rng(1), np.repeat(np.arange(40), 6)
    data = pd.DataFrame({"stratum": village // 2, "psu": village % 2, "village": village})
    data["arm"] = np.where(village < 20, "a", "b")
    data["y"] = rng.poisson(3 * rng.lognormal(0, 0.6, 40)[village])
    data.to_csv("v.csv", index=False)
    totals = data.groupby("village")["y"].sum().to_numpy().reshape(2, 20)
    shares = totals / totals.sum(axis=1, keepdims=True) - 1 / 20
    return np.sqrt(np.square(shares).sum() * 40 / 39)


@pytest.mark.parametrize("clusters", [["village"], ["stratum:psu"], ["stratum", "psu"]])
def test_clusters_choose_the_method_and_reach_the_saved_fit(run, expected, clusters):
    flags = [f"--cluster={one}" for one in clusters]
    result = json.loads(run("fit", *MODEL, *flags, "--anova", "--json", "--save", "f.nc"))
    assert result["summary"][1]["std_error"] == pytest.approx(expected, rel=1e-5)
    assert zb.load("f.nc").summary()["std_error"].iloc[1] == pytest.approx(expected, rel=1e-5)


def test_clusters_reach_every_command(run, expected):
    run("fit", *MODEL, "--method", "ml", "--save", "plain.nc")
    run("fit", *MODEL, "--cluster", "village", "--save", "f.nc")
    Path("m.toml").write_text(
        'data = "v.csv"\nformula = "y ~ arm"\nfamily = "poisson"\ncluster = ["stratum", "psu"]'
    )
    means = []
    for source in (["f.nc"], ["m.toml"], ["plain.nc", "--cluster", "village"]):
        row = list(json.loads(run("table", *source, "--json"))[1].values())
        assert (row[4] - row[3]) / 2 == pytest.approx(1.959964 * expected, rel=1e-5)
        (ratio,) = json.loads(run("contrasts", *source, "arm", "--json"))
        assert ratio["std_error"] / ratio["estimate"] == pytest.approx(expected, rel=1e-4)
        means.append(json.loads(run("predict", *source, "--json"))[0]["lower"])
    assert means == pytest.approx([means[0]] * 3)
    assert "errors clustered by village" in " ".join(run("table", "f.nc").split())


def test_codes_may_be_groups(run):
    data = pd.read_csv("d.csv").assign(ring=np.resize(["0", "101", "102", "125F", "7/2"], 120))
    data.to_csv("d.csv", index=False)
    flags = ("--family", "poisson", "--method", "ml")
    assert "5 of ring" in run("fit", "d.csv", "y ~ x + (1|ring)", *flags, "--no-exact")
    assert "125F" in run("fit", "d.csv", "y ~ ring", *flags, status=2)
