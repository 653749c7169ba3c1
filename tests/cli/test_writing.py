import json

import docx
import numpy as np
import pandas as pd
import pytest
from samples import counts

import zibayes as zb

LABEL = r"=<b>a_1 & 50%"
COMMANDS = [
    ("predict", "f.nc"),
    ("means", "f.nc", "f"),
    ("contrasts", "f.nc", "f"),
    ("check", "f.nc"),
    ("influence", "f.nc"),
    ("compare", "f.nc", "g.nc"),
    ("table", "f.nc", "g.nc"),
]


@pytest.fixture(scope="module")
def fits():
    data = counts("zinb", 30).assign(f=lambda d: d.f.replace({"b": LABEL}))
    return [zb.Model(formula, data, "poisson").fit("ml") for formula in ("y ~ f", "y ~ x")]


@pytest.fixture
def saved(run, fits):
    for name, fit in zip(("f.nc", "g.nc"), fits, strict=True):
        fit.save(name)


@pytest.mark.usefixtures("saved")
@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command[0])
def test_every_command_writes_workbooks_and_documents(run, command):
    for name in ("t.csv", "t.XLSX", "t.docx"):
        run(*command, "-o", name)
    expected, found = (
        table.select_dtypes(float)
        for table in (pd.read_csv("t.csv"), pd.read_excel("t.XLSX", engine="calamine"))
    )
    assert found.size
    np.testing.assert_allclose(found, expected[found.columns], rtol=1e-12)
    assert len(docx.Document("t.docx").tables[0].rows) > 3


@pytest.mark.usefixtures("saved")
def test_labels_stay_text_in_every_format(run, tmp_path):
    written = {}
    for ending in ("html", "tex", "md", "tsv", "json", "txt"):
        run("means", "f.nc", "f", "-o", f"t.{ending}")
        written[ending] = (tmp_path / f"t.{ending}").read_text(encoding="utf-8")
    assert "=&lt;b&gt;a_1 &amp; 50%</td>" in written["html"]
    assert r"=\textless{}b\textgreater{}a\_1 \& 50\% & " in written["tex"]
    assert r"| =\<b\>a\_1 \& 50% | " in written["md"]
    assert f"'{LABEL}\t" in written["tsv"]
    assert LABEL in [row["f"] for row in json.loads(written["json"])]
    assert written["txt"] == run("means", "f.nc", "f")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("predict", "-o", "p.pdf"), "Cannot tell a format"),
        (("predict", "--csv", "-o", "p.xls"), "Cannot tell a format"),
        (("predict", "-o", "p.odd"), "Cannot tell a format"),
        (("predict", "--json", "-o", "p.csv"), "ends in .csv, but the format json"),
        (("fit", "--report", "r.docx"), "a report cannot be a .docx file"),
        (("report", "-o", "r.pdf"), "a report cannot be a .pdf file"),
        (("fit", "--save", "f.xlsx"), "a saved fit cannot be a .xlsx file"),
        (("fit", "--draws", 10**400), "--draws is too large"),
        (("means", "f", "--count", 10**400), "--count is too large"),
        (("predict", "--count", f"1,{10**400}"), "--count is too large"),
    ],
)
def test_refusals_come_before_the_data_are_read(run, arguments, words):
    assert words in run(arguments[0], "absent.csv", "y ~ x", *arguments[1:], status=2)


@pytest.mark.usefixtures("saved")
def test_a_flag_sets_the_format_where_the_name_promises_none(run):
    for name in ("p", "p.txt", "p.odd"):
        run("predict", "f.nc", "--csv", "-o", name)
        assert len(pd.read_csv(name)) == 30
