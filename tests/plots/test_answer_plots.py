import numpy as np
import pandas as pd
import pytest
from samples import counts, model_of
from scipy import stats

import zibayes as zb


def test_means_and_contrasts_are_drawn_where_their_tables_say():
    fit = model_of("zinb", formula="y ~ f * x").fit("ml")
    table = fit.means(["f", "x"], at={"x": [0, 1]}, level=0.8)
    ax = zb.plot_means(fit, ["f", "x"], at={"x": [0, 1]}, level=0.8)
    np.testing.assert_allclose(ax.lines[1].get_ydata(), table["estimate"].xs(1, level="x"))
    assert ax.get_title("left").startswith("80% intervals")
    ax = zb.plot_means(fit.contrasts("f"))
    np.testing.assert_allclose(ax.lines[0].get_xdata(), fit.contrasts("f")["estimate"])
    assert ax.get_xscale() == "log"
    with pytest.raises(zb.InputError, match="need a fit"):
        zb.plot_means(table, "f")


@pytest.mark.parametrize("family", ["poisson", "truncated-nb", "hurdle-gamma"])
def test_each_check_has_a_panel_with_its_outcome(family):
    fit = model_of(family, counts("zip" if family == "poisson" else family)).fit("ml")
    axes, table = zb.plot_checks(fit, time="g"), fit.checks(time="g")
    axes[0].figure.canvas.draw()
    assert ["FAILED" not in ax.get_title("left") for ax in axes] == table["passed"].tolist()


def test_a_familys_probabilities():
    lines = zb.plot_family("zinb", [2, 5], zero=0.3, phi=1.5).lines
    counts, chances = lines[1].get_data()
    np.testing.assert_allclose(
        chances, 0.3 * (counts == 0) + 0.7 * stats.nbinom.pmf(counts, 1.5, 1.5 / 6.5)
    )
    amounts, density = zb.plot_family("gamma", 3, phi=2).lines[0].get_data()
    np.testing.assert_allclose(density, stats.gamma.pdf(amounts, 2, scale=1.5))
    with pytest.raises(zb.InputError, match="needs phi="):
        zb.plot_family("waring", 3)


def test_points_panels_and_whole_labels():
    rng, names = np.random.default_rng(1), [f"a rather long name, number {j}" for j in range(30)]
    row = np.arange(720)
    data = pd.DataFrame(
        {"s": np.repeat(names, 24), "f": row % 2, "g": row // 2 % 3, "t": 1 + row % 5}
    )
    data = data.assign(y=rng.poisson(3 * data.t), x=rng.random(720))
    fit = zb.Model("y ~ s + C(f) + C(g) + x", data, "poisson", exposure="t").fit("ml")
    ax = zb.plot_means(fit, "s", points="data", letters=True, at={"t": 2})
    assert {one.get_text() for one in ax.get_yticklabels()} == {*names}
    np.testing.assert_allclose(ax.collections[-1].get_offsets()[:, 0], 2 * data.y / data.t)
    assert len(ax.texts) == 30
    assert len(zb.plot_means(fit, ["f", "s", "g"]).figure.axes) == 3
    ax = zb.plot_predictions(fit, "x", by=["f", "g"], points="residuals")
    own = data[(data.f == 0) & (data.g == 0)]
    x, y = ax.collections[2].get_offsets().T
    ratios = y / np.interp(x, *ax.lines[0].get_data())
    np.testing.assert_allclose(ratios, own.y / fit.predict(own)["estimate"])
    with pytest.raises(zb.InputError, match="kind='mean'"):
        zb.plot_means(fit, "f", kind="sd", points="data")
