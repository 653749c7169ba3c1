import json
from pathlib import Path

import numpy as np
import pytest

import zibayes as zb


def test_the_prior_check_is_that_of_the_model(run):
    words = ("prior", "d.csv", "y ~ x", "--priors", "regularising", "--samples", 51, "--seed", 4)
    rows = {row["statistic"]: row for row in json.loads(run(*words, "--json"))}
    data = zb.read_table("d.csv")
    simulated = zb.Model("y ~ x", data, priors="regularising").prior_predictive(51, 4)
    largest = simulated.prior_predictive["y"].max("case")
    assert rows["largest"]["median"] == np.median(largest)
    assert rows["mean"]["observed"] == pytest.approx(data.y.mean())
    assert "normal(0, 1)" in run(*words, "--plot", "prior.png")
    assert Path("prior.png").read_bytes().startswith(b"\x89PNG")
    assert "End it in .png" in run(*words, "--plot", "prior.doc", status=2)
