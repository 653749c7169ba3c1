import arviz_stats
import numpy as np
import pytest
from samples import counts, model_of

import zibayes as zb

DATA = counts("zinb", 150, sd=0.5)


def sampled(family, formula="y ~ x", data=DATA):
    return model_of(family, data, formula).fit(seed=1, draws=200)


def test_draws_are_ranked_as_arviz_ranks_them():
    fits = {family: sampled(family) for family in ("zip", "zinb", "nb")}
    ours = zb.compare(fits)
    pointwise = {
        name: arviz_stats.loo(fit.idata, pointwise=True, reff=fit._state.draws.efficiency)
        for name, fit in fits.items()
    }
    theirs = arviz_stats.compare(pointwise)
    assert ours.index.tolist() == theirs.index.tolist() == ["zinb", "nb", "zip"]
    # ArviZ rounds its table.
    np.testing.assert_allclose(ours[["se", "dse", "p"]], theirs[["se", "dse", "p"]], rtol=0.06)
    np.testing.assert_allclose(ours["weight"], theirs["weight"], atol=0.02)
    assert ours["elpd"].to_dict() == pytest.approx(
        {name: loo.elpd for name, loo in pointwise.items()}
    )


def test_points_are_ranked_by_aic():
    table = zb.compare({family: model_of(family, DATA).fit("ml") for family in ("zip", "zinb")})
    assert table["parameters"].to_dict() == {"zinb": 5, "zip": 4}
    assert table["aic"].is_monotonic_increasing


def test_what_cannot_be_compared_is_refused():
    fit, grouped = sampled("zip"), sampled("zip", "y ~ x + (1|g)")
    for other, by, message in (
        (sampled("zip", data=DATA[1:]), None, "150 and 149 rows"),
        (sampled("zip", data=DATA.assign(y=DATA.y * 2)), None, "counts or weights differ"),
        (model_of("zip", DATA).fit("ml"), None, "one method"),
        (sampled("zip", "y ~ x + (1|f)"), "g", "known groups"),
    ):
        with pytest.raises(zb.InputError, match=message):
            zb.compare({"a": grouped, "b": other}, by)
    assert zb.compare({"a": fit, "b": grouped}, "g").attrs["predicts"] == "a new level of g"


def test_likelihoods_computed_in_different_ways_get_a_warning():
    model = model_of("poisson", counts("poisson", sd=0.8, group_size=2), "y ~ x + (1|g)")
    with pytest.warns(zb.FitWarning, match="different ways.*Laplace"):
        zb.compare({"default": model.fit("ml"), "one": model.fit("ml", nodes=1)})


def test_arviz_draws_a_comparison_of_points():
    import arviz_plots
    import matplotlib.pyplot as plt

    table = zb.compare({name: model_of(name, counts("zinb")).fit("ml") for name in ("zip", "zinb")})
    assert table["elpd"].tolist() == (-table["aic"] / 2).tolist()
    arviz_plots.plot_compare(table, backend="matplotlib")
    assert {one.get_text() for one in plt.gca().get_yticklabels()} == {"zip", "zinb"}
    plt.close("all")
