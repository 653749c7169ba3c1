"""One use of each library that we depend on. `make test-lowest` runs these at the lower bounds."""

import subprocess
import sys

import docx
import numpy as np
import pandas as pd
import pyreadstat
import pytest
from samples import counts

import zibayes as zb
from zibayes.support import parallel

pytestmark = pytest.mark.slow
DATA = counts("zinb", 60)[["y", "x", "f"]]


@pytest.fixture(scope="module")
def fit():
    return zb.Model("y ~ x + f", DATA, "zip").fit("ml")


@pytest.fixture(scope="module")
def posterior():
    return zb.Model("y ~ x", DATA, "zip").fit(draws=100, tune=100, chains=2, seed=1, progress=True)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--help"], "Commands:"),
        (["fit", "--help"], "--zero-link LINK"),
        (["--version"], "zibayes "),
        (["fit"], "Missing argument"),
        (["report", "articles", "articles ~ 1"], "Missing option"),
        (["fit", "articles", "articles ~ mentor", "--family=zip", "--method=ml"], "915 used"),
    ],
)
def test_the_command(arguments, words):
    done = subprocess.run(
        [sys.executable, "-m", "zibayes", *arguments], capture_output=True, text=True
    )
    assert words in done.stdout + done.stderr
    assert "Traceback" not in done.stderr


def test_data_files(tmp_path):
    DATA.to_csv(tmp_path / "d.csv", index=False)
    DATA.to_parquet(tmp_path / "d.parquet")
    DATA.to_excel(tmp_path / "d.xlsx", index=False, engine="openpyxl")
    pyreadstat.write_sav(DATA.astype({"f": object}), str(tmp_path / "d.sav"))
    pyreadstat.write_dta(DATA.astype({"f": object}), str(tmp_path / "d.dta"))
    for path in tmp_path.iterdir():
        found = zb.read_table(path)
        np.testing.assert_allclose(found[["y", "x"]], DATA[["y", "x"]])
        assert found["f"].tolist() == DATA["f"].tolist()


def test_saving(fit, posterior, tmp_path):
    for one in (fit, posterior):
        one.save(tmp_path / "f.nc")
        pd.testing.assert_frame_equal(zb.load(tmp_path / "f.nc").summary(), one.summary())


def test_tables_and_the_report(fit, tmp_path):
    for name in ("t.docx", "t.xlsx"):
        zb.table(fit).save(tmp_path / name)
    assert docx.Document(tmp_path / "t.docx").tables[0].cell(2, 0).text == "Intercept"
    assert zb.read_table(tmp_path / "t.xlsx")["term"].iloc[0] == "Intercept"
    fit.report(tmp_path / "r.html")
    assert "<img" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_arviz_and_pymc(posterior):
    import arviz_plots
    import arviz_stats
    import matplotlib.pyplot as plt

    assert arviz_stats.loo(posterior.idata).elpd == pytest.approx(
        posterior.criteria()["elpd_loo"], abs=0.5
    )
    arviz_plots.plot_trace(posterior.idata, backend="matplotlib")
    assert any(axes.lines for axes in plt.gcf().axes)
    plt.close("all")
    assert np.isfinite([*posterior.model.to_pymc().point_logps().values()]).all()


def test_local_workers(monkeypatch):
    monkeypatch.setenv("ZIBAYES_CORES", "2")
    workers = parallel._local_workers()
    try:
        assert parallel.Workers(workers).run("", pow, 2, range(4)) == [1, 2, 4, 8]
    finally:
        workers.shutdown()
