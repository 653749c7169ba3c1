import re

import pytest

import zibayes as zb

SKIPPED = ["checks", "alternatives", "means", "marginal_effects", "influence", "criteria"]


@pytest.mark.parametrize(
    ("method", "priors", "shown"),
    [
        ("laplace", "regularising", ["count: Intercept", "count: x", "zero: Intercept"]),
        ("ml", "regularising", []),
        ("map", "flat", []),
    ],
)
def test_priors_stand_beside_posteriors_where_there_are_any(nests, tmp_path, method, priors, shown):
    fit = zb.Model("y ~ x", nests, "zip", priors=priors).fit(method, draws=100, seed=1)
    fit.report(tmp_path / "a.html", skip=SKIPPED)
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert re.findall(r'alt="Prior and posterior of ([^"]+)"', page) == shown
