import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import zibayes as zb
from zibayes.inference.estimates import ratios
from zibayes.report import adequacy, cases, wording
from zibayes.report.effects import effect_finding
from zibayes.report.evidence import Evidence
from zibayes.report.methods import methods
from zibayes.report.sizes import size_finding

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
    assert adequacy.goodness(evidence("y ~ x + wood", nests, zero="~ wood")).tone != "bad"
    assert "clear misfit" in adequacy.goodness(evidence("y ~ x + wood", nests, "poisson")).answer


def test_a_boundary_is_no_plain_yes():
    counts = pd.DataFrame({"y": [0, 1, 2, 2, 3, 3, 3, 1, 2, 2] * 3})
    finding = adequacy.convergence(evidence("y ~ 1", counts))
    assert (finding.answer, finding.tone) == ("Yes, but on a boundary.", "doubt")


def test_an_effect_that_rests_on_one_case_is_exposed():
    data = pd.DataFrame({"x": np.r_[np.linspace(-1, 1, 39), 3], "y": [2, 3, 4] * 13 + [15]})
    found = evidence("y ~ x", data.set_axis(["a", "b"] * 20), "poisson")
    assert cases.case_finding(found).points[0].startswith("Case b: ")
    assert "extreme covariates" in cases.case_finding(found).points[0]
    assert cases.removal_finding(found).points[0].endswith("its interval now includes 0.")
    without = zb.Model("y ~ x", data.head(39), "poisson").fit("ml").summary()
    np.testing.assert_allclose(found.removal.table["estimate"], without["estimate"], atol=1e-6)


def test_nothing_is_removed_when_no_case_is_influential():
    found = evidence("y ~ 1", pd.DataFrame({"y": [2, 3, 4] * 30}), "poisson")
    assert cases.case_finding(found).answer == "Nothing stands out: no case is influential."
    assert cases.removal_finding(found) is None


def test_an_unconverged_fit_gets_no_conclusions(nests, tmp_path):
    fit = zb.Model("y ~ x", nests, "zip").fit("ml")
    stuck = replace(fit._state, solution=replace(fit._state.solution, converged=False))
    type(fit)(stuck).report(tmp_path / "stuck.html")
    page = (tmp_path / "stuck.html").read_text(encoding="utf-8")
    assert "Do not use these numbers" in page
    assert "multiplied" not in page
    assert "<img" not in page


def test_a_misfit_comes_with_a_command_that_fits_better(nests):
    found = adequacy.verdict_finding(
        evidence("y ~ x + wood", nests, "poisson"), ["my nests.csv", "--sheet=2"]
    )
    assert re.fullmatch(
        r"zibayes fit 'my nests.csv' 'y ~ x \+ wood' --sheet=2 "
        r"--family (zip|hurdle-poisson) --method ml",
        found.command,
    )
    sound = adequacy.verdict_finding(evidence("y ~ x + wood", nests, zero="~ wood"), None)
    assert (sound.tone, sound.command) == ("good", "")


def test_effects_are_told_as_the_means_and_their_ratio(nests):
    found = evidence("y ~ x + wood", nests)
    fit = zb.Model("y ~ x + wood", nests, "zip").fit("ml")
    ash, oak = (wording.interval(row) for _, row in fit.means("wood").iterrows())
    ratio = wording.interval(fit.contrasts("wood", against="ash").iloc[0], wording.ratio)
    assert (
        size_finding(found).points[1]
        == f"wood: the mean is {ash} for ash and {oak} for oak, a ratio of {ratio}."
    )


def test_the_methods_are_true_to_the_fit(nests):
    text = methods(
        evidence("y ~ x + (1|plot) + (1|year)", nests, "hurdle-nb", zero="~ wood", exposure="tries")
    )
    for words in (
        "hurdle negative binomial",
        "probability of a zero followed ~ wood",
        "tries gave the exposure",
        "Laplace approximation",
        "level of year",
    ):
        assert words in text
