"""ArviZ's own plots, on our containers and tables."""

import arviz_plots as azp
import arviz_stats as azs
import matplotlib.pyplot as plt
import pytest
from matplotlib.text import Text

import zibayes as zb

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def drawn_words():
    figure = plt.gcf()
    figure.canvas.draw()
    assert any(ax.lines or ax.collections for ax in figure.axes)
    return " ".join(text.get_text() for text in figure.findobj(Text))


@pytest.mark.parametrize("plot", [azp.plot_trace, azp.plot_forest])
def test_posterior_plots_name_the_terms(draws, plot):
    plot(draws.idata, backend="matplotlib")
    assert all(word in drawn_words() for word in ("count_coef", "Intercept"))


@pytest.mark.parametrize("plot", [azp.plot_ppc_dist, azp.plot_ppc_rootogram, azp.plot_loo_pit])
def test_predictive_plots_name_the_response(draws, plot):
    plot(draws.idata, backend="matplotlib")
    assert "y" in drawn_words().split()


def test_khat(draws):
    azp.plot_khat(azs.loo(draws.idata, pointwise=True), backend="matplotlib")
    assert "k" in drawn_words()


def test_compare(draws, traps, fitted):
    other = fitted(zb.Model("y ~ 1", traps, "zip"), "laplace", draws=200, chains=2, seed=1)
    table = zb.compare({"sloped": draws, "level": other})
    azp.plot_compare(table, backend="matplotlib")
    assert {"sloped", "level"} <= {*drawn_words().split()}
    ours = zb.plot_comparison(table).containers[0].lines[0]
    assert list(ours.get_xdata()) == pytest.approx(table["elpd_diff"].tolist())
