import numpy as np
import pandas as pd
import pytest
from samples import counts, model_of

import zibayes as zb

pytestmark = pytest.mark.filterwarnings("ignore::zibayes.FitWarning")


def _assert_alike(first, second):
    for call in (
        lambda fit: fit.checks(time="t")[["statistic", "p_value"]],
        lambda fit: fit.residuals().sort_index(),
        lambda fit: fit.envelope()["residual"].sort_index(),
        lambda fit: fit.influence("g", exact=False)["p_value"].sort_index(),
        lambda fit: fit.frequencies().attrs["p_value"],
    ):
        np.testing.assert_allclose(call(first), call(second), rtol=2e-3, atol=1e-4)


def _data(family, sd=0.0):
    return counts(family, 200, sd=sd).assign(t=lambda d: d.index % 10)


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ f + (1|g)"])
@pytest.mark.parametrize("family", ["hurdle-gamma", "hurdle-lognormal"])
def test_the_units_of_the_response_change_nothing(family, formula):
    data = _data(family, 0.5).round({"y": 1})
    scaled = (data.assign(y=data.y * unit) for unit in (1, 1e-6, 2204.6))
    first, *others = (model_of(family, one, formula).fit("ml") for one in scaled)
    for other in others:
        _assert_alike(first, other)


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ f", "y ~ f + (1|g)", "y ~ x + (1|g) + (1|f)"])
def test_the_order_of_the_rows_changes_nothing(formula):
    data = _data("nb", 0.5)
    orders = (data, data.sample(frac=1, random_state=1))
    _assert_alike(*(model_of("nb", one, formula).fit("ml") for one in orders))


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("y ~ x + f", "y ~ 0 + f + I(3 - 10 * x)"),
        ("y ~ x + I(x^2) + (1|g)", "y ~ poly(x, 2) + (1|g)"),
    ],
)
def test_another_way_to_write_the_model_changes_nothing(one, other):
    data = _data("nb", 0.5)
    _assert_alike(*(model_of("nb", data, formula).fit("ml") for formula in (one, other)))


def test_the_order_of_the_random_effects_changes_no_check():
    data = _data("nb", 0.5).assign(h=lambda d: d.g // 4)
    formulas = ("y ~ x + (1|g) + (1|h)", "y ~ (1|h) + x + (1|g)", "y ~ x + (1|h/g)")
    first, *others = (model_of("nb", data, one).fit("ml").checks() for one in formulas)
    for other in others:
        pd.testing.assert_frame_equal(first, other, rtol=2e-3)


def test_an_offset_is_an_exposure():
    data = _data("nb")
    offset = model_of("nb", data, "y ~ x + offset(log(n))")
    _assert_alike(offset.fit("ml"), model_of("nb", data, exposure="n").fit("ml"))


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x + (1|g)"])
def test_em_a_saved_fit_and_earlier_calls_change_nothing(formula, tmp_path):
    model = model_of("zinb", _data("zinb", 0.5), formula)
    fit = model.fit("ml")
    fit.checks(seed=4, time="t", series="f")
    fit.save(tmp_path / "fit.nc")
    _assert_alike(fit, model.fit("em"))
    _assert_alike(fit, zb.load(tmp_path / "fit.nc"))


def test_a_sample_of_very_many_cases_does_not_follow_their_order():
    data = counts("nb", 60_000)
    tables = (model_of("nb", one).fit("ml").checks() for one in (data, data[::-1]))
    pd.testing.assert_frame_equal(*tables, rtol=1e-2)
