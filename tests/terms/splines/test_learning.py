"""What a basis promises beside being mgcv's: scales, invariance, saving and refusals."""

import json
import tracemalloc

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from zibayes.support.errors import InputError
from zibayes.terms.splines import Basis, learn_basis

# The number of covariates, and the kinds.
FORMS = {
    "tp": (1, ["tp"]),
    "cr": (1, ["cr"]),
    "cc": (1, ["cc"]),
    "tp 2": (2, ["tp"]),
    "tp 3": (3, ["tp"]),
    "te": (2, ["cr", "cr"]),
    "te mixed": (2, ["tp", "cc"]),
}
each_form = pytest.mark.parametrize("form", FORMS)


def learn(x, kinds=("tp",), k=None, weights=None, centred=True, knots=None):
    x = np.atleast_2d(x)
    weights = np.ones(x.shape[1]) if weights is None else weights
    settings = {"tensor": len(kinds) > 1, "centred": centred, "knots": knots}
    return learn_basis("s(x)", x, weights, list(kinds), [k] * len(kinds), **settings)


def sample(form, rows=140):
    rng = np.random.default_rng(5)
    covariates, kinds = FORMS[form]
    # Whole multiples of 2⁻¹⁶ lose nothing when 1e9 is added.
    x = np.round(rng.gamma(3, size=(covariates, rows)) * 2**16) / 2**16
    return x, kinds, rng.integers(1, 4, rows)


def residualised(basis, x):
    free, z = np.split(basis.matrix(x), [basis.unpenalised])
    free = np.vstack([np.ones(x.shape[1]), free])
    return z - np.linalg.lstsq(free.T, z.T, rcond=1e-10)[0].T @ free


@each_form
@pytest.mark.parametrize("centred", [True, False])
def test_the_columns_have_the_promised_scales(form, centred):
    x, kinds, weights = sample(form)
    basis, _ = learn(x, kinds, weights=weights, centred=centred)
    x = np.repeat(x, weights, axis=1)
    columns = basis.matrix(x)
    assert columns.shape == (basis.width, x.shape[1])
    assert columns.flags.c_contiguous
    np.testing.assert_allclose(np.mean(columns[: basis.unpenalised] ** 2, axis=1), 1)
    np.testing.assert_allclose(basis.penalties.sum(axis=0), 1)
    z = residualised(basis, x)
    gram = z @ z.T / x.shape[1]
    assert np.trace(gram) == pytest.approx(1)
    if centred:
        np.testing.assert_allclose(columns.mean(axis=1), 0, atol=1e-11)
    if len(kinds) == 1:
        np.testing.assert_allclose(gram, np.diag(np.sort(np.diag(gram))[::-1]), atol=1e-11)
    if form in ("tp", "cr"):
        assert np.corrcoef(columns[basis.unpenalised - 1], x[0])[0, 1] == pytest.approx(1)


@each_form
def test_weights_act_as_repeated_rows_in_any_order(form):
    x, kinds, weights = sample(form)
    weights[x[0].argmax()] = 0
    rows = np.random.default_rng(1).permutation(np.repeat(x, weights, axis=1), axis=1)
    weighted = learn(x, kinds, weights=weights)[0]
    np.testing.assert_allclose(weighted.matrix(x), learn(rows, kinds)[0].matrix(x), atol=1e-8)


@each_form
def test_units_and_origin_do_not_matter(form):
    x, kinds, _ = sample(form)
    expected = learn(x, kinds)[0].matrix(x)
    np.testing.assert_allclose(learn(x + 1e9, kinds)[0].matrix(x + 1e9), expected, atol=1e-5)
    # In two dimensions mgcv's truncation depends a little on the unit, and so does ours.
    for unit in (1e-30, 3e20) if form != "tp 2" else ():
        np.testing.assert_allclose(learn(x * unit, kinds)[0].matrix(x * unit), expected, atol=1e-7)


def test_the_unit_barely_changes_the_prior_of_a_surface():
    x = sample("tp 2")[0]
    a, b = (residualised(learn(x * unit)[0], x * unit) for unit in (1, 1000))
    assert np.linalg.norm(a.T @ a - b.T @ b) < 0.01 * np.linalg.norm(a.T @ a)


@pytest.mark.parametrize(
    ("x", "kinds", "knots"),
    [
        (np.arange(24.0)[None], ["cc"], [list(range(0, 25, 3))]),
        (np.indices((12, 12)).reshape(2, -1) * 1.0, ["tp"], None),
        (np.indices((9, 9)).reshape(2, -1) * 1.0, ["cc", "cc"], None),
        (np.r_[0:8, np.arange(8) + 1e-9][None], ["cr"], None),
        (np.r_[0:5, np.arange(5) + 1e-9][None], ["tp"], None),
    ],
)
def test_symmetry_and_near_ties_leave_nothing_to_rounding(x, kinds, knots):
    shuffled = np.random.default_rng(1).permutation(x, axis=1)
    a, b = (learn(rows, kinds, knots=knots)[0].matrix(x + 0.3) for rows in (x, shuffled))
    np.testing.assert_allclose(a, b, atol=1e-5)


@pytest.mark.parametrize("kind", ["tp", "cr", "cc"])
@pytest.mark.parametrize("sign", [1, -1])
def test_heavy_skew_keeps_every_column(kind, sign):
    x = sign * np.exp(4 * np.random.default_rng(0).normal(size=(1, 3000)))
    basis, notes = learn(x, [kind])
    assert (basis.sizes, notes) == ([10], [])
    z = residualised(basis, x)
    np.testing.assert_allclose(np.corrcoef(z), np.eye(len(z)), atol=1e-4)


def test_a_wild_value_moves_a_thin_plate_to_quantile_knots():
    x = np.r_[np.linspace(0, 1, 200), 1e6][None]
    basis, notes = learn(x)
    assert "s(x) are too unevenly spread" in notes[0]
    # The columns differ so much in size that lstsq would add an error of its own.
    q = np.linalg.qr(np.vstack([np.ones(201), basis.matrix(x)]).T)[0]
    knots = np.quantile(x, np.linspace(0, 1, 10))
    curve = CubicSpline(knots, np.sin(6 * knots), bc_type="natural")(x[0])
    np.testing.assert_allclose(q @ (curve @ q), curve, atol=1e-6)


@pytest.mark.parametrize("covariates", [1, 2])
def test_many_points_are_thinned_without_regard_to_order(covariates):
    x = np.random.default_rng(0).uniform(size=(covariates, 2500))
    a, b = (learn(rows, k=6)[0] for rows in (x, x[:, ::-1]))
    np.testing.assert_allclose(a.matrix(x[:, :50]), b.matrix(x[:, :50]), atol=1e-9)
    saved = a.to_dict()["functions"]
    assert np.shape(saved.get("knots") or saved["points"])[-1] == 2000


def test_temporaries_are_smaller_than_the_result():
    x = np.random.default_rng(0).uniform(size=(1, 200_000))
    learn(x[:, :20])
    tracemalloc.start()
    size = learn(x)[0].matrix(x).nbytes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * size


def test_beyond_the_data_a_curve_is_straight_and_a_cycle_repeats():
    x = np.linspace(1, 11, 50)
    for kind in ("tp", "cr"):
        columns = learn(x, [kind])[0].matrix(np.array([[-9, -4, 1, 11, 21, 31]]))
        np.testing.assert_allclose(np.diff(columns.reshape(-1, 3), 2), 0, atol=1e-10)
    cycle = learn(x, ["cc"], knots=[[0, 12]])[0]
    np.testing.assert_allclose(cycle.matrix(x[None] - 36), cycle.matrix(x[None]), atol=1e-12)
    assert not cycle.outside(x[None] - 36).any()
    both = learn([x, x * 7 % 3], ["cr", "cc"])[0]
    assert both.outside(np.array([[0, 1, 11, 12], [1, 9, -9, 1]])).tolist() == [1, 0, 0, 1]


@each_form
def test_a_saved_basis_gives_the_same_matrix(form):
    x, kinds, _ = sample(form)
    basis, _ = learn(x, kinds)
    again = Basis.from_dict(json.loads(json.dumps(basis.to_dict(), allow_nan=False)))
    np.testing.assert_array_equal(again.matrix(2 * x - 3), basis.matrix(2 * x - 3))
    assert again.to_dict() == basis.to_dict()
    assert again.matrix(x[:, :0]).shape == (basis.width, 0)
    assert again.outside(x[:, :0]).shape == (0,)


@pytest.mark.parametrize("form", ["cr", "tp 2", "te"])
def test_a_damaged_state_is_refused(form):
    state = learn(*sample(form)[:2])[0].to_dict()
    for part in (state, state["functions"]):
        for key, value in list(part.items()):
            part[key] = value[1:] if isinstance(value, list) else None
            if key != "cyclic":
                with pytest.raises(ValueError, match="saved"):
                    Basis.from_dict(state)
            part[key] = value


@pytest.mark.parametrize("kind", ["tp", "cr", "cc"])
def test_few_values_lower_k(kind):
    basis, notes = learn([0, 0.1, 0.2, 0.3, 0.1 + 0.2, 0.5], [kind])
    assert basis.sizes == [5]
    assert notes == ["s(x) has only 5 distinct values, so k is 5 and not 10."]


LINE = np.arange(40.0)


@pytest.mark.parametrize(
    ("x", "settings", "message"),
    [
        (LINE % 2, {}, "at least 3 distinct values"),
        (LINE[:0], {}, "at least 3 distinct values"),
        (LINE % 3, {"kinds": ["cc"]}, "at least 4 distinct values"),
        ([LINE, LINE % 2], {"kinds": ["cr", "cr"]}, "covariate 2.*at least 3"),
        (LINE, {"k": 2}, "from 3 to 500"),
        (LINE, {"k": 10**6}, "from 3 to 500"),
        (LINE, {"kinds": ["ps"]}, "Unknown basis"),
        ([LINE, LINE % 7], {"k": 3}, "from 4 to"),
        ([LINE, 3 - 2 * LINE], {}, "collinear"),
        ([LINE, 0 * LINE], {}, "collinear"),
        ([LINE, 3 - 2 * LINE], {"kinds": ["cr", "cc"]}, "collinear"),
        ([LINE, LINE % 7], {"kinds": ["cr"]}, "one covariate.*te"),
        ([LINE] * 4, {}, "three covariates.*te"),
        ([LINE] * 3, {"kinds": ["cr"] * 3, "k": 20}, "8,000 columns"),
        (LINE, {"knots": [[0, 9, 40]]}, "takes no knots"),
        (LINE, {"kinds": ["cr"], "knots": [[0, 40]]}, "cannot use 2 knots"),
        (LINE, {"kinds": ["cr"], "knots": [[0, 9, 9, 40]]}, "repeat"),
        (LINE, {"kinds": ["cr"], "knots": [[0, np.nan, 40]]}, "not finite"),
        (LINE, {"kinds": ["cr"], "knots": [[0, 9, 40]], "k": 5}, "k=5 but 3 knots"),
        (LINE, {"kinds": ["cr"], "knots": [[50, 60, 70]]}, "cannot bend"),
        (LINE, {"kinds": ["cc"], "knots": [[0, 24]]}, "enclose the data"),
    ],
)
def test_what_cannot_work_is_refused_by_name(x, settings, message):
    with pytest.raises(InputError, match=message) as error:
        learn(x, **settings)
    assert "s(x)" in str(error.value)
