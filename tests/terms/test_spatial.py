"""Fields and BYM2: their covariances by definition, and R's likelihoods."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from samples import on_a_map, reference_data
from scipy.special import kv

import zibayes as zb

MITES = zb.load_dataset("mites")
DEATHS = zb.load_dataset("infant_deaths")
PAIRS = zb.load_dataset("infant_deaths_neighbours")
AREAL = "deaths ~ I(nonwhite_births / births) + bym2(county, graph=W)"


def covariance(model, parameters):
    """Of the rows' standardised effects, with Q checked against its own log determinant."""
    design = model._spec.problem.design.effects[0]
    structure, parameters = design.structure, np.array(parameters)
    first, second, places, determinant, _ = structure.precision
    values = structure.values(parameters)
    half = np.zeros((design.count, design.count))
    np.add.at(half, (first, second), values[0, places] / np.where(first == second, 2, 1))
    assert values[0, determinant].sum() == pytest.approx(np.linalg.slogdet(half + half.T)[1])
    for row, move in enumerate(1e-5 * np.eye(len(parameters)), 1):
        slopes = (structure.values(parameters + move) - structure.values(parameters - move))[
            0
        ] / 2e-5
        np.testing.assert_allclose(values[row], slopes, rtol=1e-4, atol=1e-7 * np.abs(slopes).max())
    return np.linalg.inv(half + half.T)[np.ix_(design.codes, design.codes)]


def matern(data, reach, nu=1.0):
    points = data[["x", "y"]].to_numpy().T
    x = np.maximum(
        np.sqrt(8 * nu) * np.hypot(*(points[:, :, None] - points[:, None])) / reach, 1e-9
    )
    return x**nu * kv(nu, x) / (1e-9**nu * kv(nu, 1e-9))


def extent(model):
    return model._spec.designer.terms[0].state["extent"]


def estimates(fit):
    return [fit.criteria()["log_likelihood"], *fit.summary()["estimate"]]


@pytest.mark.parametrize(
    ("options", "tolerance"), [("exact=True", 1e-6), ("nu=1.5", 1e-6), ("exact=False", 0.17)]
)
@pytest.mark.parametrize("layers", ["", ", by=year", ", over=year"])
def test_a_field_has_materns_covariance(options, tolerance, layers):
    data = on_a_map(60)
    model = zb.Model(f"n ~ field(x, y, {options}{layers})", data, "poisson")
    found = covariance(model, [np.log(0.2), np.arctanh(-0.6)][: 1 + ("over" in layers)])
    lags = np.abs(data["year"].to_numpy()[:, None] - data["year"].to_numpy())
    in_time = {"": 1, ", by=year": lags == 0, ", over=year": (-0.6) ** lags}[layers]
    wanted = matern(data, 0.2 * extent(model), 1.5 if "nu" in options else 1.0) * in_time
    assert np.abs(found - wanted).max() < tolerance + 0.1 * (tolerance > 0.1 and bool(layers))


def test_bym2_scales_each_piece_and_makes_an_island_standard():
    pairs = [(j, j + 1) for j in range(5)] + [(0, 3), (6, 7), (7, 8), (9, 9)]
    data = pd.DataFrame({"n": np.arange(10) % 4, "area": np.arange(10)})
    model = zb.Model(
        "n ~ bym2(area, graph=W)", data, "poisson", structures={"W": pd.DataFrame(pairs)}
    )
    links = np.zeros((10, 10))
    links[tuple(np.transpose(pairs[:-1]))] = 1
    smooth = np.linalg.pinv(np.diag((links + links.T).sum(axis=0)) - links - links.T)
    for piece in (slice(6), slice(6, 9)):
        smooth[piece, piece] /= np.exp(np.log(np.diag(smooth)[piece]).mean())
    smooth[9, 9] = 1
    np.testing.assert_allclose(
        covariance(model, [np.arctanh(0.4)]), 0.7 * smooth + 0.3 * np.eye(10), atol=1e-6
    )


def test_the_mites_field_is_glmmtmbs_and_the_sparse_one_is_close():
    exact = zb.Model("ONOV ~ scale(water) + field(x, y)", MITES, "poisson").fit("ml")
    assert estimates(exact) == pytest.approx(
        [-251.65583, 2.310407, -0.800687, 0.8176, 0.4587], abs=1e-3
    )
    sparse = zb.Model("ONOV ~ scale(water) + field(x, y, exact=False)", MITES, "poisson").fit("ml")
    found, wanted = sparse.summary()["estimate"], exact.summary()
    assert ((found - wanted["estimate"]).abs() < 0.1 * wanted["std_error"])["count"].all()
    np.testing.assert_allclose(found["random"], wanted["estimate"]["random"], rtol=0.1)


def test_rongelap_and_the_lips_have_their_reference_likelihoods():
    fit = zb.Model(
        "count ~ field(x, y, nu=0.5)", reference_data("rongelap"), "poisson", exposure="seconds"
    ).fit("ml")
    assert estimates(fit) == pytest.approx(
        [-1317.9895, 1.830636, 0.5444, 2 * 103.27], abs=1e-3, rel=1e-5
    )
    for graph, wanted in (("", -157.50815), ("_islands", -160.21451)):
        structures = {"W": reference_data(f"lips_neighbours{graph}")}
        formula = "cases ~ farming + bym2(area, graph=W)"
        model = zb.Model(
            formula, reference_data("lips"), "poisson", exposure="expected", structures=structures
        )
        assert estimates(model.fit("ml"))[0] == pytest.approx(wanted, abs=1e-4)


def graph_forms(tmp_path):
    both = pd.concat([PAIRS, PAIRS.set_axis(["to", "from"], axis=1)]).drop_duplicates()
    lists = both.groupby("from")["to"].agg(list).to_dict()
    lines = [
        f"{a.replace(' ', '_')} {len(b)}\n" + " ".join(c.replace(" ", "_") for c in b)
        for a, b in lists.items()
    ]
    (tmp_path / "w.gal").write_text("\n".join(["0 100 nc county", *lines]))
    matrix = pd.crosstab(both["from"], both["to"])
    yield from (PAIRS[::-1], lists, matrix.iloc[::-1], matrix.reset_index(), tmp_path / "w.gal")
    yield pytest.importorskip("libpysal").weights.W(lists)


def test_every_form_of_a_graph_gives_the_same_fit(tmp_path):
    for graph in graph_forms(tmp_path):
        data = (
            DEATHS.assign(county=DEATHS["county"].str.replace(" ", "_"))
            if isinstance(graph, Path)
            else DEATHS
        )
        fit = zb.Model(AREAL, data, "poisson", exposure="births", structures={"W": graph}).fit("ml")
        assert estimates(fit) == pytest.approx(
            [-214.22918, -6.85521, 1.88902, 0.24608, 0], abs=1e-4
        )


@pytest.mark.parametrize(
    ("graph", "words"),
    [
        (np.eye(100), "matched by label"),
        (PAIRS.map(str.upper), "lacks an area of 'county'"),
        ({"Ashe": ["Nowhere"]}, "none of its areas"),
        (os.devnull, "no whole .gal file"),
    ],
)
def test_a_graph_that_does_not_match_is_refused(graph, words):
    with pytest.raises(zb.InputError, match=words):
        zb.Model(AREAL, DEATHS, "poisson", exposure="births", structures={"W": graph})


@pytest.mark.parametrize("exact", [True, False])
def test_units_and_origin_do_not_matter(exact):
    data, formula = on_a_map(), f"n ~ z + field(x, y, exact={exact})"
    moved = data.assign(x=1000 * data["x"] + 5e6, y=1000 * data["y"] - 3e5)
    one, other = (
        zb.Model(formula, each, "poisson").fit("map").summary()["estimate"]
        for each in (data, moved)
    )
    np.testing.assert_allclose(other / one, [1, 1, 1, 1000], rtol=1e-4)


def test_degrees_become_kilometres_and_are_suspected():
    data = on_a_map()
    far_north = data.assign(
        lon=179.8 + data["x"] / np.cos(np.radians(60)) / 5, lat=59.9 + data["y"] / 5
    )
    far_north["lon"] = (far_north["lon"] + 180) % 360 - 180
    plain = zb.Model("n ~ field(x, y)", data, "poisson").fit("ml").summary()["estimate"]
    found = zb.Model("n ~ field(lon, lat, degrees=True)", far_north, "poisson").fit("ml").summary()
    np.testing.assert_allclose(
        found["estimate"] / plain.to_numpy(), [1, 1, 111.195 / 5], rtol=0.003
    )
    with pytest.warns(zb.FitWarning, match="look like degrees"):
        zb.Model("n ~ field(lon, lat)", far_north, "poisson").fit("ml")
    with pytest.raises(zb.InputError, match="longitude comes first"):
        zb.Model("n ~ field(lat, lon, degrees=True)", far_north, "poisson")


@pytest.mark.parametrize("term", ["x, y", "x, y, exact=False", "x, y, over=year, exact=False"])
def test_a_new_place_is_predicted_as_a_row_without_a_response_would_be(term, tmp_path):
    data = on_a_map(120)
    gone = data.index[(data["x"] - 0.5).abs().lt(0.12) | (data["year"] == 4)]
    fit = zb.Model(f"n ~ z + field({term})", data, "poisson").fit("map").without(gone)
    fit.save(tmp_path / "fit.nc")
    nearly = data.loc[gone].assign(x=data["x"] + 1e-7)
    wanted = fit.predict(data.loc[gone])
    pd.testing.assert_frame_equal(zb.load(tmp_path / "fit.nc").predict(nearly), wanted, rtol=2e-3)


def test_the_nested_approximation_agrees_with_nuts():
    model = zb.Model(AREAL, DEATHS, "poisson", exposure="births", structures={"W": PAIRS})
    quick, exact = model.fit("laplace", seed=1), model.fit("nuts", seed=1)
    assert not quick.warnings
    for found, wanted in ((quick.summary(), exact.summary()), (quick.predict(), exact.predict())):
        assert ((found["estimate"] - wanted["estimate"]).abs() < 0.15 * wanted["std_error"]).all()
        np.testing.assert_allclose(found["std_error"], wanted["std_error"], rtol=0.15)
