"""A screen against ordinary fits, SciPy's tests and brute-force refits."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import zibayes as zb
from validation.calibration.screening import long_tailed
from zibayes.screening import estimates, run

MITES = zb.load_dataset("mites").assign(
    block=lambda d: d["core"] // 6, twice=lambda d: 1 + d["core"] % 2
)
SPECIES = MITES.loc[:, "Brachy":"Trimalc2"]
CONTRACT = [
    "estimate",
    "std_error",
    "lower",
    "upper",
    "p_value",
    "q_value",
    "status",
    "case",
    "survives",
]


def sample(sizes=(15, 15), responses=40, changed=0.3, **more):
    return long_tailed(np.random.default_rng(3), sizes, responses, changed, **more)


@pytest.mark.parametrize(
    ("formula", "family", "settings"),
    [
        ("~ topography + water", "nb", {"exposure": "density"}),
        ("~ topography", "zinb", {}),
        ("~ topography", "zip", {"zero": "~ water", "weights": "twice"}),
        ("~ topography", "hurdle-nb", {"dispersion": "~ topography"}),
        ("~ topography + (1|block)", "zinb", {}),
        ("~ topography", "zip", {"zero": "~ (1|block)"}),
        ("~ topography + (1|block) + (1|twice)", "poisson", {}),
        ("~ topography", "nb", {"cluster": "block"}),
        ("~ topography + s(water, k=5)", "poisson", {}),
    ],
)
def test_estimates_are_those_of_ordinary_fits(formula, family, settings):
    names = ["Brachy", "MEGR", "HMIN", "TVEL", "LRUG"]
    table = zb.screen(SPECIES[names], formula, MITES, family, test="topography", **settings).table
    assert table.columns[:9].tolist() == CONTRACT
    for name in names:
        fit = zb.Model(f"{name} {formula}", MITES, family, **settings).fit("ml")
        own = fit.summary().loc["count", "topography[Hummock]"]
        assert table.loc[name, "estimate"] == pytest.approx(own["estimate"], abs=1e-4)
        assert table.loc[name, "std_error"] == pytest.approx(own["std_error"], rel=1e-3)


def test_awkward_responses_are_results():
    counts, data, _ = sample(responses=6, changed=0)
    base, b = 1 + np.arange(30) % 7, data["treatment"] == "b"
    counts = counts.assign(
        full=base,
        none=0,
        two=1 * (data.index < 2),
        absent=base * ~b,
        flat=4,
        half=base + 0.5,
        gap=np.where(data.index == 3, np.nan, base - 1),
    )
    with pytest.warns(zb.FitWarning, match="No fit for 1 of the responses: 'half'"):
        found = zb.screen(counts, "~ treatment", data)
    table = found.table
    assert table.index.tolist() == counts.columns.tolist()
    assert table.loc[["full", "none", "two", "absent", "gap"], "status"].tolist() == [
        "no zeros",
        *["too few positive counts"] * 2,
        "absent from treatment b",
        "ok",
    ]
    assert (
        "'half' must hold whole numbers from 0 up, but case 0 is 1.5" in table.loc["half", "status"]
    )
    assert table.loc["absent", "estimate"] == -np.inf
    assert table.loc["absent", "q_value"] < 0.001
    assert table.loc["flat", "p_value"] == 1
    assert table.loc[["none", "two", "half"], ["p_value", "q_value"]].isna().all(axis=None)
    for name, family, rows in (("full", "nb", 30), ("gap", "zinb", 29)):
        fit = found.fit(name)
        assert (fit.run["family"], fit.run["rows"]) == (family, rows)
        assert fit.summary()["estimate"].iloc[1] == pytest.approx(
            table.loc[name, "estimate"], abs=1e-5
        )


def test_a_search_that_breaks_down_spoils_one_row(monkeypatch):
    searched = estimates._Template.searched

    def breaking(self, y, weights):
        if y.sum() == SPECIES["MEGR"].sum():
            raise np.linalg.LinAlgError("singular")
        return searched(self, y, weights)

    monkeypatch.setattr(estimates._Template, "searched", breaking)
    table = zb.screen(SPECIES[["Brachy", "MEGR", "LRUG"]], "~ topography", MITES).table
    assert table["status"].tolist() == ["ok", "failed: singular", "ok"]


def test_q_values_are_scipys():
    counts, data, _ = sample()
    table = zb.screen(counts.assign(none=0), "~ treatment", data, "nb").table.dropna(
        subset="p_value"
    )
    np.testing.assert_allclose(table["q_value"], stats.false_discovery_control(table["p_value"]))
    unclear = table[table["p_value"] > 0.05].dropna(subset="lower")
    assert ((unclear["lower"] < 0) & (unclear["upper"] > 0)).all()


def test_the_case_is_the_one_that_refits_name():
    found = zb.screen(SPECIES, "~ topography", MITES, "nb", library_size="total")
    data = MITES.assign(total=SPECIES.sum(axis=1))
    discoveries = found.table.dropna(subset="case")
    assert {*discoveries["survives"]} == {True, False}
    assert len(discoveries) == (found.table["q_value"] <= 0.05).sum()
    limit = 0.05 * len(discoveries) / 35
    for name, row in discoveries.iterrows():
        # A column for each sample that is left out.
        each = np.where(np.eye(70, dtype=bool), np.nan, SPECIES[[name]].to_numpy())
        refits = zb.screen(each, "~ topography", data, "nb", exposure="total").table
        refits.index = MITES.index
        assert row["survives"] == (refits["p_value"] <= limit).all()
        if row["survives"]:
            assert row["case"] == (refits["estimate"] * np.sign(row["estimate"])).idxmin()
        else:
            assert refits.loc[row["case"], "p_value"] > limit


def test_one_outlier_makes_no_discovery_but_walds():
    rng = np.random.default_rng(1)
    counts, data = rng.poisson(5, (30, 10)), pd.DataFrame({"t": np.arange(30) % 2})
    counts[7, 0] = 5000
    assert zb.screen(counts, "~ t", data, "nb").table["q_value"].min() > 0.2
    with pytest.warns(zb.FitWarning, match="far too small"):
        row = zb.screen(counts, "~ t", data, "nb", method="wald").table.iloc[0]
    assert (row["case"], row["survives"]) == (7, False)


def test_every_kind_of_counts_gives_one_table():
    anndata = pytest.importorskip("anndata")
    counts, data, _ = sample()
    counts.index = data.index = [f"s{i}" for i in data.index]
    settings = {"family": "nb", "library_size": "robust"}
    expected = zb.screen(counts, "~ treatment", data, **settings).table
    assert expected["case"].str.startswith("s").any()
    matrix = sparse.csr_matrix(counts.to_numpy())
    annotated = anndata.AnnData(matrix, data, pd.DataFrame(index=counts.columns))
    for given, samples in (
        (counts.iloc[::-1], data),
        (counts, data.rename_axis("id").reset_index().sample(frac=1, random_state=0)),
        (counts.astype(pd.SparseDtype(int, 0)), data),
        (matrix, data),
        (annotated, None),
    ):
        table = zb.screen(given, "~ treatment", samples, **settings).table
        pd.testing.assert_frame_equal(table.set_axis(expected.index), expected, rtol=1e-3)


def test_sparse_counts_are_made_dense_in_pieces(monkeypatch):
    shapes, toarray = [], sparse.csc_array.toarray
    monkeypatch.setattr(sparse.csc_array, "toarray", lambda m: shapes.append(m.shape) or toarray(m))
    monkeypatch.setattr("zibayes.screening.counts._CELLS_AT_ONCE", 4000)
    counts = sparse.csr_array(np.random.default_rng(0).poisson(0.3, (40, 600)))
    zb.screen(counts, "~ t", {"t": np.arange(40) % 2}, "poisson", library_size="robust")
    assert 0 < max(columns for _, columns in shapes) <= 128


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"counts": SPECIES.rename(index={5: 500})},
            r"counts \(1\): '500'; only in the data \(1\): '5'",
        ),
        ({"counts": SPECIES.T}, "pass counts.T"),
        ({"counts": SPECIES.to_numpy()[1:]}, "69 rows and the data 70"),
        ({"counts": SPECIES.rename(index={5: 6})}, "appear twice or more: '6'"),
        ({"counts": MITES.loc[:, "topography":]}, "these columns are not: 'topography'"),
        ({"counts": SPECIES / 7}, "Most responses .* whole numbers .* raw ones"),
        ({"formula": "y ~ topography"}, "takes no response"),
        ({"formula": "~ topography + water"}, "one of topography, water"),
        ({"formula": "~ 0 + topography"}, "needs an intercept"),
        ({"test": "topograpy"}, "Did you mean 'topography'"),
        ({"library_size": "total", "exposure": "water"}, "Leave one out"),
        (
            {"formula": "~ topography + (1|kind)", "data": MITES.assign(kind=MITES["topography"])},
            "replicates",
        ),
        ({"formula": "~ topography + field(x, y)", "method": "permutation"}, "No permutation"),
        ({"data": None}, "Pass data"),
    ],
)
def test_faults_are_named(change, message):
    with pytest.raises(zb.InputError, match=message):
        zb.screen(**{"counts": SPECIES, "formula": "~ topography", "data": MITES} | change)


def test_a_joint_test_finds_what_only_the_zeros_show():
    rng = np.random.default_rng(0)
    t = np.arange(80) % 2
    counts = rng.poisson(20, (80, 4)) * (rng.random((80, 4)) > 0.1 + 0.7 * t[:, None])
    with pytest.warns(zb.FitWarning, match="their zeros may carry it"):
        assert zb.screen(counts, "~ t", {"t": t}, "zip").table["p_value"].min() > 0.001
    for test, term in ((["t", "zero:t"], "t"), ("zero:t", "zero:t")):
        table = zb.screen(counts, "~ t", {"t": t}, "zip", zero="~ t", test=test).table
        assert table["p_value"].max() < 1e-4
        assert {*table["term"]} == {term}


def test_robust_sizes_withstand_zeros_and_a_dominant_response():
    rng = np.random.default_rng(0)
    depth, t = rng.lognormal(0, 0.5, 40), np.arange(40) % 2
    means = np.outer(depth, rng.lognormal(-1, 1.5, 600))
    means[:, :3] = np.outer(depth * 10.0**t, [500, 300, 200])
    counts = rng.poisson(rng.gamma(2, means / 2))
    assert np.mean(counts == 0) > 0.5
    shifts = {}
    for how in ("total", "robust"):
        fit = zb.screen(counts, "~ t", {"t": t}, "nb", library_size=how).fit(0)
        errors = np.log(fit.model.data["library_size"] / depth).groupby(t)
        shifts[how] = np.ptp(errors.mean()), errors.std().max()
    assert shifts["total"][0] > 1
    assert max(shifts["robust"]) < 0.15


def test_an_interrupted_run_goes_on(tmp_path, monkeypatch):
    counts, data, _ = sample(responses=300)
    path, arguments = tmp_path / "kept", (counts, "~ treatment", data, "nb")
    expected, keep = zb.screen(*arguments).table, run.Checkpoint.keep

    def interrupting(self, key, rows):
        keep(self, key, rows)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(run.Checkpoint, "keep", interrupting)
        with pytest.raises(KeyboardInterrupt):
            zb.screen(*arguments, checkpoint=path)
    path.write_text(path.read_text() + '["Fitting 128", [["ok", 0.')
    found = zb.screen(*arguments, checkpoint=path)
    assert found._state.resumed == 128
    pd.testing.assert_frame_equal(found.table, expected, check_exact=True)
    counts.iloc[0, 0] += 1
    assert zb.screen(*arguments, checkpoint=path)._state.resumed == 0
    path.write_text("my notes")
    with pytest.raises(zb.InputError, match="no checkpoint"):
        zb.screen(*arguments, checkpoint=path)


def test_threads_give_the_same_table():
    counts, data, _ = sample(responses=300)
    arguments = counts, "~ treatment", data, "nb"
    with ThreadPoolExecutor(3) as pool:
        spread = zb.screen(*arguments, method="permutation", executor=pool).table
    expected = zb.screen(*arguments, method="permutation").table
    pd.testing.assert_frame_equal(spread, expected, check_exact=True)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_table():
    distributed = pytest.importorskip("distributed")
    counts = pd.concat([SPECIES.add_suffix(f"_{j}") for j in range(3)], axis=1)
    arguments = counts, "~ topography + (1|block)", MITES
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    scheduler = {"dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, scheduler_kwargs=scheduler, **local) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        spread = zb.screen(*arguments, executor=client).table
        assert cluster.scheduler.n_tasks > 3
    pd.testing.assert_frame_equal(spread, zb.screen(*arguments).table, check_exact=True)


def test_names_stay_text_in_the_report_and_the_plots(tmp_path):
    names = {"LRUG": "<script>$a_b$", "ONOV": "o`no v", "SUCT": "topography"}
    found = zb.screen(SPECIES.rename(columns=names), "~ topography", MITES, "nb")
    found.report(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "Lower with topography[Hummock]: &lt;script&gt;$a_b$" in page
    assert "<script>" not in page + found._repr_html_()
    assert page.count("<img") == 2
    for name in names.values():
        estimate = found.fit(name).summary()["estimate"].iloc[1]
        assert estimate == pytest.approx(found.table.loc[name, "estimate"], abs=1e-6)
    volcano = zb.plot_volcano(found)
    assert sum(len(one.get_offsets()) for one in volcano.collections) == 35
    assert volcano.texts[0].get_text() == names["LRUG"]
    assert sum(bar.get_height() for bar in zb.plot_p_values(found.table).patches) == 35
