import pytest
from samples import counts, model_of


def test_the_two_apple_shoots_mask_each_other(apple_zinb):
    first = apple_zinb.masking().iloc[0]
    assert first["cases"] == (191, 192)
    assert first["boundary"]


def test_planted_twins_are_found_and_clean_data_have_none():
    data = counts("poisson", 200)
    assert model_of("poisson", data).fit("ml").masking().empty
    data.loc[[20, 90], ["x", "y"]] = [[6.0, 15], [6.1, 16]]
    fit = model_of("poisson", data).fit("ml")
    first = fit.masking().iloc[0]
    assert first["cases"] == (20, 90)
    assert first["cook"] == pytest.approx(fit.joint_influence([20, 90])["cook"], rel=1e-4)
    assert first["cook"] > 4 * first["largest_alone"]


@pytest.mark.parametrize(
    ("term", "by"),
    [("female", None), ("married", None), ("zero:mentor", None), ("female", "mentor")],
)
def test_an_overturning_set_survives_the_users_own_refit(articles_zinb, term, by):
    found, label = articles_zinb.overturn(term, by=by, share=0.3), ("count", *term.split(":"))[-2:]
    before, after = (
        fit.summary()["p_value"][label]
        for fit in (articles_zinb, articles_zinb.without(found.cases, by=by))
    )
    assert (before < 0.05) != (after < 0.05)
    assert found.table.loc["without", "p_value"] == pytest.approx(after)
    assert "upper bound" in found.verdict


def test_a_sign_is_overturned_and_a_firm_one_is_not(articles_zinb):
    cases = articles_zinb.overturn("married", "sign").cases
    assert articles_zinb.without(cases).summary()["estimate"]["count", "married"] < 0
    firm = articles_zinb.overturn("mentor", "sign", share=0.005)
    assert firm.cases == []
    assert "does not prove" in firm.verdict
