"""The term that docs/architecture.md adds, run as it stands there."""

import re

import numpy as np
import pandas as pd
import pytest
from samples import ROOT

import zibayes as zb
from zibayes import terms


@pytest.fixture
def data(monkeypatch):
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    code = re.search(r"## Adding a latent term.*?```text\n(.*?)```", page, re.S)[1]
    exec(code, names := {})
    monkeypatch.setattr(terms, "TERMS", [*terms.TERMS, names["Transect"]])
    rng = np.random.default_rng(3)
    places = np.cumsum(rng.uniform(0.2, 1, 30)).round(2)
    correlations = 0.5 ** np.abs(places[:, None] - places)
    effects = 0.7 * np.linalg.cholesky(correlations) @ rng.normal(size=30)
    frame = pd.DataFrame({"at": places.repeat(5), "x": rng.normal(size=150)})
    counts = rng.poisson(np.exp(1.8 + 0.3 * frame.x + effects.repeat(5)))
    return frame.assign(y=counts * (rng.random(150) > 0.2))


def test_the_example_is_an_autoregression_with_a_fixed_correlation(data):
    fit = zb.Model("y ~ x + transect(at)", data, "zip").fit("ml")
    objective = zb.Model("y ~ x + ar1(at)", data, "zip")._spec.problem.objective()
    ours = fit._state.spec.problem.layout.to_user(fit._state.solution.theta)
    rho = objective.layout.parameters[-1].scale.link(0.5)
    found = objective.evaluate(objective.layout.from_user(np.r_[ours, rho]), 1)
    assert found.value == pytest.approx(fit.criteria()["log_likelihood"], abs=1e-5)
    assert np.abs(found.gradient[:-1]).max() < 1e-3


@pytest.mark.parametrize("method", ["ml", "nuts"])
def test_the_example_goes_from_the_fit_to_the_report(method, data, tmp_path):
    fit, spoiled = (
        zb.Model("y ~ x + transect(at)", one, "zip").fit(
            method, draws=200, tune=150, chains=2, seed=1
        )
        for one in (data, data.assign(y=data.y.mask(data.index == 7, 150)))
    )
    sd = fit.summary().loc["random", "sd(transect(at))"]
    assert sd["lower"] < 0.7 < sd["upper"]
    new = pd.DataFrame({"x": 0, "at": data["at"].max() + np.array([0, 0.5, 20])})
    found = fit.predict(new, "count_parameter")
    assert (np.diff(found["upper"] / found["lower"]) > 0).all()
    assert spoiled.influence(exact=False)["cook" if method == "ml" else "kl"].idxmax() == 7
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(
        zb.load(tmp_path / "fit.nc").predict(new, "count_parameter"), found
    )
    fit.report(tmp_path / "report.html", exact=False)
    assert "sd(transect(at))" in (tmp_path / "report.html").read_text(encoding="utf-8")
