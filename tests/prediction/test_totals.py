import numpy as np
import pandas as pd
import pytest
from samples import counts, on_a_map

import zibayes as zb

GRID = pd.DataFrame(np.mgrid[0.05:1:0.1, 0.05:1:0.1].reshape(2, -1).T, columns=["x", "y"]).assign(
    z=0.0
)


def test_without_effects_a_total_is_the_sum_of_the_means():
    data = counts("zinb")
    fit = zb.Model("y ~ x + f", data, "zinb", zero="~ z").fit("ml")
    found = fit.totals(data, by="f", area="n")
    wanted = (fit.predict(data)["estimate"] * data["n"]).groupby(data["f"]).sum()
    np.testing.assert_allclose(found["estimate"], wanted)
    means = fit.means("f", over="rows")
    everywhere = fit.totals(data.drop(columns="f"), by="f", area=1 / len(data))
    np.testing.assert_allclose(everywhere, means, rtol=1e-5)


@pytest.mark.parametrize("exact", [True, False])
def test_a_point_fits_total_is_close_to_the_posteriors(exact):
    model = zb.Model(f"n ~ z + field(x, y, exact={exact})", on_a_map(), "poisson")
    point, drawn = model.fit("map"), model.fit("laplace", seed=1, draws=250)
    found, wanted = (fit.totals(GRID, area=0.01).iloc[0] for fit in (point, drawn))
    assert found["estimate"] == pytest.approx(wanted["estimate"], abs=0.3 * wanted["std_error"])
    assert found["std_error"] == pytest.approx(wanted["std_error"], rel=0.2)
    assert found["estimate"] > 1.02 * point.predict(GRID)["estimate"].mean()


def test_the_case_that_a_total_rests_on_is_the_one_that_refits_find():
    data = on_a_map(60)
    data.loc[7, "n"] += 60
    fit = zb.Model("n ~ z + field(x, y)", data, "poisson").fit("map")
    row = fit.totals(GRID, rests_on=True).iloc[0]
    refits = pd.Series(
        {case: fit.without(case).totals(GRID)["estimate"].iloc[0] for case in data.index[:12]}
    )
    assert row["case"] == 7 == (refits - row["estimate"]).abs().idxmax()
    assert row["unusual"]
    assert row["without_case"] - row["estimate"] == pytest.approx(
        refits[7] - row["estimate"], rel=0.5
    )


def test_a_year_of_zeros_has_a_total_of_zero_with_an_upper_limit():
    data = on_a_map()
    data.loc[data["year"] == 2, "n"] = 0
    fit = zb.Model("n ~ factor(year) + field(x, y)", data, "poisson").fit("ml")
    with pytest.warns(zb.FitWarning, match="rests on a limit"):
        table = fit.totals(GRID, by="year")
    assert table.loc[2, "estimate"] == 0
    assert 0 < table.loc[2, "upper"] < table.loc[1, "lower"]


def test_a_cell_that_lacks_a_value_is_refused():
    fit = zb.Model("n ~ z", on_a_map(), "poisson").fit("ml")
    with pytest.raises(zb.InputError, match="Case 3 of the grid lacks a value"):
        fit.totals(GRID.assign(z=GRID["z"].mask(GRID.index == 3)))
