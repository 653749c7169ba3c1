import shutil
import subprocess

import docx
import numpy as np
import pandas as pd
import pytest
from samples import counts, model_of

import zibayes as zb

LABEL = r"=<b>$x_1$ & \input{a} | 50% *b* ≥µ"


@pytest.fixture(scope="module")
def fits():
    data = counts("zinb", sd=0.5).assign(f=lambda d: d.f.replace({"a": "!", "b": LABEL}))
    return {
        LABEL: model_of("zip", data, "y ~ f").fit("ml"),
        "mixed": model_of("zinb", data, "y ~ x + (1|g)").fit("ml"),
    }


def test_the_numbers_are_the_fits_own(fits):
    table = zb.table(fits, ratios=True, level=0.9)
    ours, ratios = table.data["mixed"], fits["mixed"].ratios(level=0.9)
    np.testing.assert_allclose(ours.loc[ratios.index], ratios.iloc[:, :3])
    assert ours["estimate"]["fit", "AIC"] == fits["mixed"].criteria()["aic"]
    assert (
        ours["estimate"]["random", "sd(Intercept|g)"]
        == fits["mixed"].summary()["estimate"].iloc[-1]
    )
    assert "{:.2f} ({:.2f}, {:.2f})".format(*ratios.iloc[0, :3]) in repr(table)
    assert "90% intervals" in table.note


def test_labels_stay_text_in_every_format(fits, tmp_path):
    for suffix in ("md", "html", "csv", "docx"):
        zb.table(fits).save(tmp_path / f"t.{suffix}")
    assert "<b>" not in (tmp_path / "t.html").read_text(encoding="utf-8")
    rows = (tmp_path / "t.md").read_text(encoding="utf-8").split("\n\n")[0].splitlines()
    assert {row.replace(r"\|", "").count("|") for row in rows} == {4}
    assert pd.read_csv(tmp_path / "t.csv").columns[2] == f"'{LABEL} estimate"
    assert docx.Document(tmp_path / "t.docx").tables[0].cell(0, 1).text == LABEL
    with pytest.raises(zb.InputError, match=r"\.docx"):
        zb.table(fits).save(tmp_path / "t.pdf")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_latex_compiles(fits, tmp_path):
    zb.table(fits).save(tmp_path / "t.tex")
    body = rf"\input{{t}} \[{fits[LABEL].equation().latex}\]"
    (tmp_path / "p.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{amsmath}}\begin{{document}}{body}\end{{document}}",
        encoding="utf-8",
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "p.tex"], cwd=tmp_path, capture_output=True
    )
    assert done.returncode == 0, done.stdout[-600:]


def test_fits_of_different_data_say_so(fits):
    assert "cannot be compared" in zb.table(fits | {"fewer": fits["mixed"].without(1)}).note
