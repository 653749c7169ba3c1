import pickle

import numpy as np
import pandas as pd
import pytest

import zibayes as zb

pytestmark = pytest.mark.filterwarnings("ignore::zibayes.FitWarning")


def table(size=400):
    rng = np.random.default_rng(1)
    row = np.arange(size)
    data = pd.DataFrame({"x": rng.normal(size=size), "z": rng.random(size), "t": row // 20 % 20})
    data = data.assign(g=[f"g{one}" for one in row % 20], f=np.array(["a", "b"])[row // 3 % 2])
    data = data.assign(e=row % 8, n=row % 5, w=1 + rng.random(size), secret="private")
    eta = 1 + 0.3 * data.x + np.sin(5 * data.z) + 0.5 * np.sin(data.t / 2) + np.sin(data.e / 2) / 2
    eta += 0.5 * rng.normal(size=20)[row % 20] + 0.3 * rng.normal(size=20)[row % 20] * data.x
    return data.assign(y=rng.poisson(np.exp(eta)) * (rng.random(size) > 0.2))


@pytest.mark.parametrize(
    ("terms", "method", "settings"),
    [
        ("ns(x, 3) + f", "ml", {"exposure": "w"}),
        ("x", "ml", {"sampling_weights": "w", "strata": "f", "cluster": "g"}),
        ("x + (x|g)", "ml", {}),
        ("s(z) + (1|g) + (1|t)", "reml", {}),
        ("x + ar1(t) + (1|g)", "ml", {}),
        ("x + field(e, n)", "map", {}),
        ("s(z) + (1|g)", "laplace", {}),
    ],
)
def test_without_its_data_a_fit_predicts_and_summarises_alike(terms, method, settings, tmp_path):
    data = table()
    fit = zb.Model(f"y ~ {terms}", data, "zip", **settings).fit(method, draws=200, seed=1)
    fit.save(tmp_path / "fit.nc", data=False)
    zb.load(tmp_path / "fit.nc").save(tmp_path / "again.nc", data=False)
    slim = zb.load(tmp_path / "again.nc")
    assert b"private" not in pickle.dumps(slim)
    new = data[:12].assign(t=np.arange(14, 26), e=np.arange(12) / 1.5, g=["g1", "other"] * 6)
    for kind in ("mean", "count"):
        ours, theirs = (one.predict(new, kind, unseen="new") for one in (slim, fit))
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-5)
    pd.testing.assert_frame_equal(slim.score(new), fit.score(new), rtol=1e-5)
    pd.testing.assert_frame_equal(slim.summary(), fit.summary())
    pd.testing.assert_frame_equal(slim.ratios(level=0.8), fit.ratios(level=0.8))
    assert repr(pickle.loads(pickle.dumps(slim))) == repr(fit)
    spreads = [
        np.log(one.predict(data[:5], draws=True)).std(["chain", "draw"]) for one in (slim, fit)
    ]
    np.testing.assert_allclose(*spreads, rtol=0.07)


def test_it_is_small_and_says_what_it_cannot_do(tmp_path):
    zb.Model("y ~ x + f + (1|g)", table(100_000), "zip").fit("ml").save(
        tmp_path / "f.nc", data=False
    )
    slim = zb.load(tmp_path / "f.nc")
    assert max((tmp_path / "f.nc").stat().st_size, len(pickle.dumps(slim))) < 200_000
    for ask in (slim.predict, slim.influence, slim.checks, lambda: zb.plot_checks(slim)):
        with pytest.raises(zb.InputError, match="saved without them"):
            ask()
