import numpy as np
import pandas as pd
import pytest

import zibayes as zb
from zibayes.prediction import new_rows

NEW = pd.DataFrame(
    {"f": list("abzab"), "site": ["s1", "far", "s2", "far", "s3"], "plot": [1, 1, 1, 1, 2]},
    index=list("pqrst"),
)


def plots():
    rng = np.random.default_rng(2)
    site, plot, _ = np.indices((8, 3, 6)).reshape(3, -1)
    eta = 1 + rng.normal(0, 0.6, 8)[site] + rng.normal(0, 0.5, (8, 3))[site, plot]
    columns = {"site": [f"s{one}" for one in site], "plot": plot, "label": site * 3 + plot}
    return pd.DataFrame({"y": rng.poisson(np.exp(eta)), "f": list("ab") * 72, **columns})


@pytest.fixture(scope="module")
def fit():
    return zb.Model("y ~ f + (1|site/plot)", plots(), "poisson").fit("ml")


def test_only_the_unseen_rows_are_empty_or_new(fit):
    with pytest.raises(zb.InputError, match=r"case r is 'z'.*unseen='empty'"):
        fit.predict(NEW)
    with pytest.raises(zb.InputError, match=r"2 rows .* case q is in 'far'.*unseen='new'"):
        fit.predict(NEW.drop("r"))
    tables = {}
    for choice in ("empty", "new"):
        with pytest.warns(zb.FitWarning, match=r"(?s)1 row has a category.*2 rows have a group"):
            tables[choice] = fit.predict(NEW, unseen=choice)
        with pytest.warns(zb.FitWarning, match="2 rows have a group"):
            drawn = fit.simulate(2, NEW, seed=1, unseen=choice)
        assert tables[choice].attrs["unseen"] == drawn.attrs["unseen"] == 3
        assert drawn[1].isna().equals(tables[choice]["estimate"].isna())
        np.testing.assert_allclose(tables[choice].loc[["p", "t"]], fit.predict(NEW.loc[["p", "t"]]))
    assert tables["empty"].dropna().index.tolist() == ["p", "t"]
    fresh = fit.predict(NEW.loc[["q", "s"]], groups="new")
    np.testing.assert_allclose(tables["new"].loc[["q", "s"]], fresh)
    with pytest.warns(zb.FitWarning, match="is in 's1:7' of 'site:plot'"):
        fit.predict(NEW[:1].assign(plot=7))


@pytest.mark.parametrize("terms", ["(1|site/plot)", "(1|site) + (1|label)"])
def test_a_new_site_has_new_plots(terms):
    fit = zb.Model(f"y ~ {terms}", plots(), "poisson").fit("ml")
    rows = pd.DataFrame({"site": ["s1", "far"], "plot": 1, "label": 4})
    for choice in ("new", "average"):
        np.testing.assert_allclose(
            fit.predict(rows, groups={"site": choice}), fit.predict(rows, groups=choice)
        )
    with pytest.warns(zb.FitWarning):
        far = fit.predict(rows, unseen="new").iloc[1]
    np.testing.assert_allclose(far, fit.predict(rows, groups="new").iloc[1])
    drawn = (fit.simulate(2, groups=one, seed=1) for one in ({"site": "new"}, "new"))
    pd.testing.assert_frame_equal(*drawn)


@pytest.mark.filterwarnings("ignore::zibayes.support.errors.FitWarning")
def test_blocks_change_nothing(fit, monkeypatch):
    rows = pd.concat([NEW, NEW.assign(f=None), NEW])
    whole = fit.predict(rows, "probability", count=[0, 2], unseen="new")
    monkeypatch.setattr(new_rows, "_BLOCK_CELLS", 50)
    pd.testing.assert_frame_equal(
        fit.predict(rows, "probability", count=[0, 2], unseen="new"), whole
    )
