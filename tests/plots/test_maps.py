import numpy as np
import pandas as pd
import pytest
from samples import on_a_map

import zibayes as zb


@pytest.fixture(scope="module")
def fit():
    return zb.Model("n ~ z + field(x, y, by=year)", on_a_map(), "poisson").fit("ml")


def test_a_grid_is_filled_with_the_predictions(fit):
    grid = pd.DataFrame(np.mgrid[:1:0.25, :1:0.2].reshape(2, -1).T, columns=["x", "y"]).assign(
        z=0, year=1
    )
    for what in ("estimate", "std_error"):
        drawn = zb.plot_map(fit, what, grid).collections[0].get_array()
        np.testing.assert_allclose(drawn.T.ravel(), fit.predict(grid)[what])
    shares = zb.plot_map(fit, "exceedance", grid, above=5).collections[0].get_array().T.ravel()
    assert ((shares > 0.5) == (fit.predict(grid)["estimate"].to_numpy() > 5)).mean() > 0.9


def test_effects_get_a_panel_for_each_year_and_cases_a_dot_each(fit):
    assert len(zb.plot_map(fit, "effect")) == 4
    drawn = zb.plot_map(fit, "residual").collections[0].get_array()
    np.testing.assert_allclose(np.sort(drawn), np.sort(fit.residuals()))
    assert len(zb.plot_map(fit, "influence").collections[0].get_array()) == 100


def test_areas_are_filled_by_label():
    data = pd.DataFrame({"n": [1, 9, 2, 14, 3], "area": list("abcde")})
    graph = pd.DataFrame([*zip("abcd", "bcde", strict=True)])
    fit = zb.Model("n ~ bym2(area, graph=W)", data, "poisson", structures={"W": graph}).fit("map")
    square = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
    shapes = {
        name: {"type": "Polygon", "coordinates": [square + j]} for j, name in enumerate("edcba")
    }
    drawn = zb.plot_map(fit, shapes=shapes).collections[0].get_array()
    np.testing.assert_allclose(drawn[::-1], fit.predict()["estimate"])
    with pytest.raises(zb.InputError, match="needs space="):
        zb.plot_map(fit)
