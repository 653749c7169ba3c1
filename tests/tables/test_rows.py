import numpy as np
import pandas as pd
import pytest

import zibayes as zb

RNG = np.random.default_rng(1)
DATA = pd.DataFrame({"h": np.resize(["bog", "heath", "wood"], 180), "x": RNG.normal(size=180)})
DATA["y"] = RNG.poisson(DATA["h"].map({"bog": 2, "heath": 6, "wood": 5}))
DATA["depth"] = np.where(DATA["h"] == "bog", np.nan, RNG.normal(size=180))
DATA["site"] = np.repeat(np.arange(12), 15)
MEANS = DATA.groupby("h")["y"].mean()


def estimates(*formulas, part="count"):
    fits = {one: zb.Model(one, DATA, "poisson").fit("ml") for one in formulas}
    return zb.table(fits, ratios=True).data.xs("estimate", axis=1, level=1).loc[part]


def test_dropped_rows_change_the_baseline_and_so_part_the_rows():
    found = estimates("y ~ h", "y ~ h + depth")
    assert found.notna().apply(tuple, axis=1).to_dict() == {
        "Intercept (at h = bog)": (True, False),
        "Intercept (at h = heath)": (False, True),
        "h[heath vs bog]": (True, False),
        "h[wood vs bog]": (True, False),
        "h[wood vs heath]": (False, True),
        "depth": (False, True),
    }
    assert found["y ~ h"]["h[wood vs bog]"] == pytest.approx(MEANS["wood"] / MEANS["bog"])


def test_one_comparison_has_one_row_however_it_is_written():
    found = estimates("y ~ x * relevel(h, 'heath')", "y ~ C(h, ref='heath') * x")
    assert found.index.tolist() == [
        *("Intercept", "x", "h[bog]", "h[wood]", "x:h[bog]", "x:h[wood]")
    ]
    np.testing.assert_allclose(found.iloc[:, 0], found.iloc[:, 1], rtol=1e-6)


def test_a_slope_at_another_baseline_has_another_row():
    found = estimates("y ~ x * h", "y ~ x * relevel(h, 'wood')")
    assert {"x (at h = bog)", "x (at h = wood)", "x:h[heath vs wood]"} <= {*found.index}
    assert (found.notna().sum(axis=1) == 1).all()


def test_means_and_deviations_are_no_comparisons_with_a_level():
    found = estimates("y ~ h", "y ~ 0 + h", "y ~ S(h)")
    assert (found.notna().sum(axis=1) == 1).all()
    assert found["y ~ 0 + h"]["h[wood]"] == pytest.approx(MEANS["wood"])
    assert "h[bog vs mean]" in estimates("y ~ S(h) + poly(x, 2)").index


def test_random_slopes_name_their_baselines_too():
    found = estimates("y ~ (h|site)", "y ~ (relevel(h, 'wood')|site)", part="random")
    assert {"sd(h[heath vs bog]|site)", "sd(h[heath vs wood]|site)"} <= {*found.index}
    assert len(found) == 12
    assert not any("relevel" in label for label in found.index)


def test_what_cannot_be_estimated_keeps_one_empty_row():
    data = DATA.assign(x=DATA["x"].where(DATA["h"] != "wood", 0))
    fits = {one: zb.Model(one, data, "poisson").fit("ml") for one in ("y ~ x * C(h)", "y ~ h * x")}
    rows = zb.table(fits).data.loc["count"]
    assert rows.index[rows.isna().any(axis=1)].tolist() == ["x:h[wood]"]
