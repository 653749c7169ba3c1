import numpy as np
import pytest
from samples import on_a_map

import zibayes as zb
from zibayes.diagnostics.places import blocks_of


def spatial(formula, data):
    return zb.Model(formula, data, "nb").fit("ml").checks(space=("x", "y")).loc["spatial"]


def test_a_missed_field_is_found_and_named_and_then_is_gone():
    data = on_a_map(200)
    missed = spatial("n ~ z", data)
    assert not missed["passed"]
    assert "field(x, y)" in missed["advice"]
    assert abs(spatial("n ~ z + field(x, y)", data)["statistic"]) < missed["statistic"] / 4


def test_it_holds_its_level_where_places_are_unrelated():
    p_values = np.array(
        [spatial("n ~ z + x", on_a_map(80, seed, sd=0))["p_value"] for seed in range(60)]
    )
    assert (p_values < 0.05).sum() <= 6
    assert (p_values < 0.5).sum() >= 10


def test_blocks_are_compact_and_even_and_make_the_folds():
    data = on_a_map()
    blocks = blocks_of(data[["x", "y"]].to_numpy().T, 4)
    assert np.bincount(blocks).tolist() == [25] * 4
    assert data.groupby(blocks)[["x", "y"]].agg(np.ptp).to_numpy().max() < 0.7
    fit = zb.Model("n ~ z + field(x, y)", data, "poisson").fit("ml")
    rows = fit.cross_validate(4, space=("x", "y")).rows
    np.testing.assert_array_equal(rows["fold"], blocks + 1)
    held = data.index[blocks == 0]
    np.testing.assert_allclose(
        rows.loc[held, "log_score"], fit.without(held).score(data.loc[held])["log_score"], atol=1e-3
    )
    with pytest.raises(zb.InputError, match="two columns"):
        fit.checks(space="x")
