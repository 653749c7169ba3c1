import matplotlib.pyplot as plt
import numpy as np
import pytest
from samples import counts, model_of

import zibayes as zb


@pytest.fixture(autouse=True)
def _closed():
    yield
    plt.close("all")


def test_a_model_shows_its_data_among_the_simulated_sets():
    data = counts("zip", 60)
    model = model_of("zip", data, priors="regularising")
    tails, sets = zb.plot_prior(model, draws=40, seed=3)
    grid, shares = tails.lines[0].get_data()
    np.testing.assert_allclose(shares, [(data.y > one).mean() for one in grid], atol=1e-12)
    simulated = model.prior_predictive(40, 3).prior_predictive["y"].values[0]
    dots, ours = (one.get_offsets() for one in sets.collections)
    np.testing.assert_allclose(dots[:, 1], (simulated == 0).mean(axis=1))
    np.testing.assert_allclose(ours[0], [data.y.mean(), (data.y == 0).mean()])


def test_a_fit_shows_each_prior_beside_its_posterior():
    fit = model_of("zip", counts("zip", 60), priors={"count slopes": "normal(0.2, 0.2)"}).fit("map")
    (ax,) = zb.plot_prior(fit, terms=("count", "x"))
    outlines = [one.get_paths()[0].vertices for one in ax.collections]
    centres = [np.average(one[:, 0], weights=one[:, 1]) for one in outlines]
    np.testing.assert_allclose(centres, [0.2, fit.summary()["estimate"]["count", "x"]], atol=0.02)
    assert len(zb.plot_prior(fit, terms="Intercept")) == 2
    with pytest.raises(zb.InputError, match="no parameter 'xx'"):
        zb.plot_prior(fit, terms="xx")
    with pytest.raises(zb.InputError, match="uses no priors"):
        zb.plot_prior(fit.model.fit("ml"))
    with pytest.raises(zb.InputError, match="Pass a fit"):
        zb.plot_prior(fit.model, terms="x")
