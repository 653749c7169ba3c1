import html
import math
import re

import numpy as np
import pandas as pd
import pytest
from samples import counts, model_of

import zibayes as zb
from zibayes.report import PARTS

pytestmark = pytest.mark.filterwarnings("ignore::zibayes.FitWarning", "error::RuntimeWarning")
BRIEF = ["alternatives", "influence", "plots"]


@pytest.fixture
def text_of(tmp_path):
    def read(fit, **settings):
        fit.report(tmp_path / "report.html", **settings)
        page = (tmp_path / "report.html").read_text(encoding="utf-8")
        return html.unescape(re.sub(r"<[^>]*>", " ", page))

    return read


@pytest.fixture(scope="module")
def misfit():
    data = counts("zinb", 60)
    data.loc[1, "y"] = 80
    return model_of("poisson", data).fit("ml")


@pytest.mark.parametrize(
    ("part", "words"),
    [
        ("checks", "randomised quantile residuals"),
        ("alternatives", "Other families"),
        ("means", "Ratios of means by x"),
        ("marginal_effects", "Marginal effects"),
        ("influence", "Which cases matter?"),
        ("refits", "What changes without"),
        ("criteria", "Lower is better"),
    ],
)
def test_each_part_has_a_switch(misfit, text_of, part, words):
    assert words in text_of(misfit, skip="plots")
    assert words not in text_of(misfit, skip=["plots", part])


def test_the_page_says_what_was_skipped_or_cut(misfit, text_of, monkeypatch):
    assert "Skipped on request: the checks; the other families" in text_of(misfit, skip=PARTS)
    monkeypatch.setattr("zibayes.support.budgets.REPORT_PART", 1)
    monkeypatch.setattr("zibayes.support.budgets.ALTERNATIVES", 1)
    text = text_of(
        model_of("poisson", counts("zinb", sd=1), "y ~ x + (1|g)").fit("ml"), skip="plots"
    )
    assert "would take too long, and were not fitted: " in text
    assert "levels of g was not measured" in text
    with pytest.raises(zb.InputError, match="Did you mean 'plots'"):
        text_of(misfit, skip="plot")


def test_a_slow_report_announces_its_parts(text_of, monkeypatch, capsys):
    monkeypatch.setattr("zibayes.report.parts._QUIET_SECONDS", -1)
    for progress in (True, False):
        text_of(model_of("poisson").fit("ml", progress=progress), skip=BRIEF)
        assert capsys.readouterr().err.count("Report: the checks") == progress


def _villages(count, size, sd, seed):
    rng, village = np.random.default_rng(seed), np.arange(count * size) // size
    visits = rng.poisson(np.exp(1.5 + rng.normal(0, sd, count)[village]))
    arm = np.array(["control", "treated"])[village % 2]
    return pd.DataFrame({"visits": visits, "arm": arm, "village": village})


def test_clusters_reach_every_sentence_and_the_recipe(text_of):
    data = _villages(40, 15, 0.7, 3)
    plain, fit = (
        zb.Model("visits ~ arm", data, "poisson", cluster=one).fit("ml")
        for one in (None, "village")
    )
    assert "clearly differs" in text_of(plain, skip=BRIEF)
    text, row = text_of(fit, skip="plots"), fit.contrasts("arm", against="control").iloc[0]
    assert "clearly differs" not in text
    assert re.search(rf"\({row['lower']:.3g}\d* to {row['upper']:.3g}\d*\)", text)
    for words in ("cluster='village'", "40 clusters of village", "Which levels of village matter?"):
        assert words in text
    assert "the sandwich errors allow for that" in text


def test_influence_under_clusters_says_so_and_finds_no_ordinary_cluster_unusual():
    data = _villages(40, 15, 0.4, 1)
    fit = zb.Model("visits ~ arm", data, "poisson", cluster="village").fit("ml")
    with pytest.warns(zb.FitWarning, match="ignore the clusters of 'village'"):
        assert fit.influence("village")["unusual"].sum() <= 2
    errors = fit.impact([[0]])["std_error"].to_numpy()
    assert errors == pytest.approx(fit.summary()["std_error"].to_numpy(), rel=0.05)
    found = fit.overturn("arm[treated]", by="village", share=0.4)
    after = fit.without(found.cases, by="village").summary()["p_value"].iloc[1]
    assert (after < 0.05) != (fit.summary()["p_value"].iloc[1] < 0.05)


def test_few_groups_get_degrees_of_freedom_unless_told_otherwise(text_of):
    fits = (
        zb.Model("visits ~ arm + (1|village)", _villages(6, 10, 0.7, seed), "poisson").fit("ml")
        for seed in range(30)
    )
    fit = next(one for one in fits if 0.02 < one.summary()["p_value"].iloc[1] < 0.05)
    text = text_of(fit, skip=BRIEF)
    assert "Satterthwaite" in text
    assert "clearly differs" not in text
    assert "None of 1 coefficient" in text
    large = text_of(fit, skip=BRIEF, df=math.inf)
    assert "clearly differs" in large
    assert "Satterthwaite" not in large


@pytest.mark.parametrize("family", ["nb", "hurdle-nb"])
def test_levels_of_only_zeros_are_worded_as_limits(text_of, family):
    data = counts("nb", 90)
    data.loc[data.f != "a", "y"] = 0
    text = text_of(
        zb.Model("y ~ f", data, family, zero="~ f" if "-" in family else None).fit("ml"), skip=BRIEF
    )
    assert "No difference in the mean is clear" not in text
    assert "from 0 for b and c" in text
    assert ("a ratio of infinity (at least" if family == "nb" else "every response is 0") in text
    assert not re.search(r"\de\+1\d|\bnan\b|[-−]0\.0+\b", text)


def test_a_binomial_leads_with_its_shares_and_labels_are_plain(text_of):
    data = counts("binomial").assign(failed=lambda d: d.n - d.y).query("f != 'c'")
    fit = zb.Model("cbind(y, failed) ~ relevel(f, 'b')", data, "binomial").fit("ml")
    totals = data.groupby("f")[["y", "n"]].sum()
    text = text_of(fit, skip=BRIEF)
    assert f"the share is {totals.y['b'] / totals.n['b']:.3f}" in text
    assert "relevel(f, 'b')[a]" not in text
    assert "f[a]" in text
