import json
from datetime import date

import numpy as np
import pandas as pd
import pytest

import zibayes as zb
from zibayes.design.designer import Designer
from zibayes.support.errors import InputError

RICH = {
    "count": "y ~ a * scale(x) + ns(z, df=3) + C(k) + (1 + x|g) + (1|g:b)",
    "zero": "~ poly(x, 2) + S(b) + bs(z, df=5) + offset(center(z))",
}


def assert_same(first, second):
    np.testing.assert_array_equal(first.y, second.y)
    for name, part in first.parts.items():
        other = second.parts[name]
        assert part.columns == other.columns
        np.testing.assert_allclose(part.matrix, other.matrix, atol=1e-12)
        np.testing.assert_allclose(part.offset, other.offset, atol=1e-12)
    for effect, twin in zip(first.effects, second.effects, strict=True):
        assert effect.levels == twin.levels
        np.testing.assert_array_equal(effect.codes, twin.codes)
        np.testing.assert_allclose(effect.matrix, twin.matrix)


def test_weights_equal_repeated_rows_for_knots_scales_and_polynomials(ponds):
    weighted = Designer.learn(ponds, RICH, weights="w")[1]
    repeated = Designer.learn(ponds.loc[ponds.index.repeat(ponds["w"])], RICH)[1]
    copies = np.repeat(np.arange(len(weighted.y)), weighted.weights.astype(int))
    assert_same(weighted.take(copies), repeated)


def test_the_state_survives_strict_json(ponds):
    designer, design = Designer.learn(ponds, RICH, weights="w", exposure="z")
    loaded = Designer.from_dict(json.loads(json.dumps(designer.to_dict(), allow_nan=False)))
    assert loaded == designer
    assert_same(loaded.fitted_design(ponds), design)


@pytest.mark.parametrize(
    "damage",
    [{"factor_states": {}}, {"group_states": []}, {"columns": {}}, {"formulas": {"count": 3}}],
)
def test_a_damaged_state_is_refused_on_loading(ponds, damage):
    with pytest.raises(InputError):
        Designer.from_dict(Designer.learn(ponds, RICH)[0].to_dict() | damage)


def test_new_rows_use_what_the_fit_learned(ponds):
    designer, design = Designer.learn(ponds, RICH)
    assert_same(designer.design(ponds.iloc[[40, 3]]), design.take([40, 3]))


def test_new_rows_may_differ_in_spelling_and_type_and_lack_the_response(ponds):
    designer, _ = Designer.learn(ponds, {"count": "y ~ C(k) + x"})
    design = designer.design(pd.DataFrame({"K": ["5", "10.0"], "X": [1, 2]}))
    assert design.parts["count"].matrix.T.tolist() == [[1, 1, 0, 1], [1, 0, 1, 2]]
    assert np.isnan(design.y).all()


def test_a_new_category_is_an_error_but_a_new_group_is_not(ponds):
    designer, _ = Designer.learn(ponds, {"count": "y ~ a + (1|g)"})
    new = pd.DataFrame({"a": ["p", "s", "q"], "g": ["B", "A", "Z"]})
    with pytest.raises(InputError, match="did not see: case 1 is 's'"):
        designer.design(new)
    design = designer.design(new, unseen="skip")
    assert design.cases.tolist() == [0, 2]
    assert design.effects[0].codes.tolist() == [1, -1]
    apart = designer.design(new.loc[[0], ["a"]], groups=False)
    assert apart.effects[0].codes.tolist() == [-1]


def test_dropped_rows_are_counted_and_the_rest_keep_their_labels(ponds):
    ponds = ponds.assign(w=1, unused=np.nan)
    ponds.loc[2, "x"], ponds.loc[3, "a"], ponds.loc[5, "w"] = np.nan, None, 0
    designer, design = Designer.learn(ponds, {"count": "y ~ x", "zero": "~ a"}, weights="w")
    assert designer.dropped == {"missing": 2, "zero weight": 1}
    assert design.cases[:3].tolist() == [1, 4, 6]
    assert design.rows[:3].tolist() == [0, 3, 5]


def test_exposure_enters_only_the_count_part(ponds):
    design = Designer.learn(ponds, {"count": "y ~ x", "zero": "~ x"}, exposure="z")[1]
    np.testing.assert_allclose(design.parts["count"].offset, np.log(ponds["z"]))
    assert not design.parts["zero"].offset.any()


def test_a_duplicated_index_does_no_harm(ponds):
    twice = ponds.set_axis(np.arange(len(ponds)) // 2)
    assert_same(Designer.learn(twice, RICH)[1], Designer.learn(ponds, RICH)[1])


def test_a_duplicated_column_is_refused_in_old_and_new_rows(ponds):
    designer, _ = Designer.learn(ponds, {"count": "y ~ x"})
    with pytest.raises(InputError, match="'x' appears twice"):
        Designer.learn(ponds[["y", "x", "x"]], {"count": "y ~ x"})
    with pytest.raises(InputError, match="'y' appears twice"):
        designer.design(ponds[["y", "y", "x"]])


def test_levels_keep_a_categorical_order_and_lose_the_unused(ponds):
    ponds["a"] = pd.Categorical(ponds["a"], ["none", "r", "q", "p"])
    designer, design = Designer.learn(ponds, {"count": "y ~ a"})
    assert design.parts["count"].columns == ["Intercept", "a[q]", "a[p]"]
    assert designer.levels == {"a": ["r", "q", "p"]}


def test_a_number_and_its_text_are_one_level(ponds):
    ponds["a"] = np.array([2, "2", "p", "q", "r", "s"] * 12, dtype=object)
    assert len(Designer.learn(ponds, {"count": "y ~ a"})[0].levels["a"]) == 5


def test_lookalike_categories_get_a_note(ponds):
    ponds.loc[1, "g"] = "a"
    (note,) = Designer.learn(ponds, {"count": "y ~ (1|g)"})[0].notes
    assert "'A' and 'a'" in note


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1", "2", "many"], "case 3 is 'many'"),
        (["1", "2", "3"], "stored as text"),
        ([date(2024, 1, day) for day in (1, 2, 3)], "dates"),
        (pd.date_range("2024", periods=3).tolist(), "dates"),
        ([[1], [2], [3]], "lists"),
    ],
)
def test_a_column_never_becomes_categories_by_accident(ponds, values, message):
    with pytest.raises(InputError, match=message):
        Designer.learn(ponds.assign(x=values * 24), {"count": "y ~ x"})


def test_a_row_with_a_sampling_weight_of_0_is_outside_the_sample():
    data = zb.load_dataset("articles").assign(w=lambda d: np.arange(len(d)) % 3)
    whole, part = (
        zb.Model("articles ~ mentor", one, "poisson", sampling_weights="w").fit("ml")
        for one in (data, data[data.w > 0])
    )
    assert whole.run["dropped"] == {"zero weight": 305}
    np.testing.assert_allclose(whole.summary(), part.summary())
