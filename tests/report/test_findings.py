from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import zibayes as zb
from zibayes.inference.estimates import ratios
from zibayes.report import adequacy, cases, wording
from zibayes.report.effects import effect_finding
from zibayes.report.evidence import Evidence

pytestmark = pytest.mark.filterwarnings("ignore::zibayes.FitWarning")


def evidence(formula, data, family="zip", by=None, **settings):
    return Evidence(zb.Model(formula, data, family, **settings).fit("ml")._state, by, None)


def sentences(*arguments, **settings):
    return " ".join(effect_finding(evidence(*arguments, **settings)).points)


def test_a_ratio_is_quoted_with_its_interval_and_reference(nests):
    found = evidence("y ~ x + wood", nests)
    estimate, lower, upper = ratios(found.fit).iloc[1, :3]
    assert effect_finding(found).points[1] == (
        "With wood = oak rather than ash, the mean of y (structural zeros aside) is multiplied by "
        f"{estimate:.2f} ({lower:.2f} to {upper:.2f})."
    )


@pytest.mark.parametrize(
    ("family", "settings", "words"),
    [
        ("poisson", {}, "the mean of y is multiplied"),
        ("poisson", {"exposure": "tries"}, "the mean of y per unit of tries is"),
        ("hurdle-poisson", {}, "(before truncation at zero)"),
        ("hurdle-poisson", {"zero": "~ wood"}, "the odds of a zero are"),
        ("zicomp", {}, "centre μ of y (not its mean)"),
        ("zib", {"trials": "tries"}, "the odds that a trial counts toward y"),
        ("zip", {"zero": "~ wood"}, "the odds of a structural zero are"),
        ("zip", {"zero": "~ wood", "zero_link": "cloglog"}, "the hazard of a structural zero"),
        ("zip", {"zero": "~ wood", "zero_link": "probit"}, "structural zero is higher"),
    ],
)
def test_ratios_are_worded_for_the_family(nests, family, settings, words):
    assert words in sentences("y ~ x", nests, family, **settings)


@pytest.mark.parametrize(
    "terms", ["x * wood", "x + I(x^2)", "exp(x)", "0 + wood", "S(wood)", "x + offset(x / 9)"]
)
def test_no_ratio_is_claimed_for_a_term_that_is_no_plain_effect(nests, terms):
    text = sentences(f"y ~ {terms}", nests)
    assert "multiplied" not in text
    assert "no plain ratio" in text


def test_a_ratio_near_one_keeps_its_digits():
    assert [wording.ratio(x) for x in (1.000034, 0.9912, 12.34)] == ["1.000034", "0.9912", "12.3"]


def test_misfit_is_found_in_the_wrong_model_only(nests):
    assert adequacy.goodness(evidence("y ~ x + wood", nests, zero="~ wood")).tone == "good"
    assert "clear misfit" in adequacy.goodness(evidence("y ~ x + wood", nests, "poisson")).answer


def test_a_boundary_is_no_plain_yes():
    counts = pd.DataFrame({"y": [0, 1, 2, 2, 3, 3, 3, 1, 2, 2] * 3})
    finding = adequacy.convergence(evidence("y ~ 1", counts))
    assert (finding.answer, finding.tone) == ("Yes, but on a boundary.", "doubt")


def test_an_effect_that_rests_on_one_case_is_exposed():
    data = pd.DataFrame({"x": np.r_[np.linspace(-1, 1, 39), 3], "y": [2, 3, 4] * 13 + [15]})
    found = evidence("y ~ x", data.set_axis(["a", "b"] * 20), "poisson")
    assert cases.case_finding(found).answer == "1 of 40 is influential: b."
    assert cases.removal_finding(found).points[0].endswith("its interval now includes 0.")
    without = zb.Model("y ~ x", data.head(39), "poisson").fit("ml").summary()
    np.testing.assert_allclose(found.removal.table["estimate"], without["estimate"], atol=1e-6)


def test_nothing_is_removed_when_no_case_is_influential():
    found = evidence("y ~ 1", pd.DataFrame({"y": [2, 3, 4] * 30}), "poisson")
    assert cases.case_finding(found).answer == "None passes the cut-off."
    assert cases.removal_finding(found) is None


def test_an_unconverged_fit_gets_no_conclusions(nests, tmp_path):
    fit = zb.Model("y ~ x", nests, "zip").fit("ml")
    stuck = replace(fit._state, solution=replace(fit._state.solution, converged=False))
    type(fit)(stuck).report(tmp_path / "stuck.html")
    page = (tmp_path / "stuck.html").read_text(encoding="utf-8")
    assert "Do not use these numbers" in page
    assert "multiplied" not in page
    assert "<img" not in page
