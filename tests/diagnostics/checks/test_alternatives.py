import pytest
from samples import counts, model_of

import zibayes as zb


def test_a_family_gets_the_same_row_whichever_fit_is_asked():
    data, names = counts("zinb", 150), ["poisson", "zip", "nb", "zinb"]
    fits = {name: zb.Model("y ~ x", data, name).fit("ml") for name in names}
    first, *others = (fit.alternatives(names).drop(columns="current") for fit in fits.values())
    assert all(first["fails"].equals(other["fails"]) for other in others)
    for name, fit in fits.items():
        assert first["fails"][name] == ", ".join(fit.checks().query("not passed").index)
    with pytest.raises(zb.InputError, match="'gamma' does not suit"):
        fits["nb"].alternatives(["gamma"])


def test_a_budget_leaves_out_the_unusual_families_and_always_says_so(monkeypatch):
    monkeypatch.setattr("zibayes.support.budgets.ALTERNATIVES", 2e5)
    monkeypatch.setattr("zibayes.support.budgets.ALTERNATIVES_FOR_A_ROW", 0)
    fit = model_of("poisson", counts("zinb")).fit("ml")
    for _ in range(2):
        with pytest.warns(zb.FitWarning, match="would take too long.*meancomp"):
            table = fit.alternatives()
    assert {"poisson", "nb", "zinb"} <= {*table.index}
    assert len(table) + len(table.attrs["left_out"]["too slow"]) == 21
    assert "meancomp" in fit.alternatives("meancomp").index


def test_one_huge_count_spares_the_families_that_cannot_reach_it():
    data = counts("nb")
    data.loc[5, "y"] = 1_000_000
    with pytest.warns(zb.FitWarning, match="vary more than COM-Poisson"):
        table = model_of("nb", data).fit("ml").alternatives()
    assert not table.index.str.contains("comp").any()
    assert len(table) == 15


def test_a_ranking_says_that_it_ignores_clusters():
    fit = model_of("nb", cluster="g").fit("ml")
    for call in (lambda: fit.alternatives("poisson"), fit.criteria):
        with pytest.warns(zb.FitWarning, match="ignores the clusters of 'g'"):
            call()
