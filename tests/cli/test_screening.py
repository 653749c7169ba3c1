"""`zibayes screen`, from each kind of file."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import zibayes as zb
from validation.calibration.screening import long_tailed

MITES = zb.load_dataset("mites")
SPECIES = MITES.loc[:, "Brachy":]
NB = ("~ topography", "--family", "nb", "--library-size", "total")


def assert_as_python(text, labels=MITES.index):
    expected = zb.screen(SPECIES, NB[0], MITES, "nb", library_size="total").table
    table = pd.DataFrame(json.loads(text)).set_index("response")
    assert table.index.tolist() == expected.index.tolist()
    np.testing.assert_allclose(table["p_value"], expected["p_value"], rtol=1e-3)
    assert table["case"].dropna().tolist() == [
        labels[case - 1] for case in expected["case"].dropna()
    ]
    assert table["survives"].dropna().tolist() == expected["survives"].dropna().tolist()


def test_one_command_takes_the_mites_to_a_report(run):
    MITES.to_csv("mites.csv", index=False)
    assert "35, of which 35 tested" in run(
        "screen", "mites.csv", *NB, "--report", "r.html", "-o", "t.xlsx"
    )
    assert "Lower with topography[Hummock]: LRUG" in Path("r.html").read_text(encoding="utf-8")
    assert sorted(os.listdir()) == ["d.csv", "mites.csv", "r.html", "t.xlsx"]
    assert_as_python(run("screen", "mites.csv", *NB, "--json"))
    assert_as_python(run("screen", "mites", *NB, "--responses", "Brachy:", "--json"))


@pytest.mark.parametrize("label", ["core {}", "{}", "{:03}"])
@pytest.mark.parametrize("turned", [False, True])
def test_two_tables_either_way_round(run, label, turned):
    labels = [label.format(case) for case in MITES.index]
    counts = SPECIES.set_axis(labels).iloc[::-1]
    (counts.T.assign(taxonomy="Oribatida") if turned else counts).to_csv("c.tsv", sep="\t")
    MITES[["water", "topography"]].assign(id=labels).to_csv("s.csv", index=False)
    text = run("screen", "c.tsv", *NB, "--samples", "s.csv", "--json")
    assert_as_python(text, labels if "core" in label else MITES.index)


def test_an_anndata_file(run):
    anndata = pytest.importorskip("anndata")
    labels = [f"s{case}" for case in MITES.index]
    samples = pd.DataFrame({"topography": pd.Categorical(MITES["topography"].tolist())}, labels)
    raw = SPECIES.to_numpy()
    found = anndata.AnnData(
        np.log1p(raw), samples, pd.DataFrame(index=SPECIES.columns.tolist()), layers={"raw": raw}
    )
    with anndata.settings.override(allow_write_nullable_strings=True):
        found.write_h5ad("m.h5ad")
    assert_as_python(run("screen", "m.h5ad", *NB, "--layer", "raw", "--json"), labels)
    assert "the raw ones with --library-size" in " ".join(
        run("screen", "m.h5ad", *NB, status=2).split()
    )


def test_running_numbers_are_no_response(run):
    MITES[["topography", "core", "substrate", *SPECIES]].to_csv("m.csv", index=False)
    assert "35, of which 35 tested" in run("screen", "m.csv", *NB)


def test_faults_are_named(run):
    MITES.assign(depth=2.5, year=MITES["core"] % 3).to_csv("m.csv", index=False)
    assert "could be Brachy:Trimalc2, year" in run("screen", "m.csv", *NB, status=2)
    SPECIES.iloc[:-1].to_csv("c.csv")
    assert "only in the data (1): '70'" in run(
        "screen", "c.csv", *NB, "--samples", "m.csv", status=2
    )
    assert "overwritten" in run(
        "screen", "c.csv", *NB, "--samples", "m.csv", "-o", "m.csv", status=2
    )


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_an_interrupted_command_resumes(tmp_path):
    counts, data, _ = long_tailed(np.random.default_rng(0), (10, 10), 300, 0.1, visits=3)
    counts.to_csv(tmp_path / "c.csv")
    data.to_csv(tmp_path / "s.csv")
    formula, kept = "~ treatment + (1|subject)", tmp_path / "t.csv.partial"
    command = [
        sys.executable,
        "-m",
        "zibayes",
        "screen",
        "c.csv",
        formula,
        "--samples",
        "s.csv",
        "-o",
        "t.csv",
    ]
    process = subprocess.Popen(
        command, cwd=tmp_path, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    )
    while process.poll() is None and not (kept.exists() and kept.read_text().count("\n") > 5):
        time.sleep(0.05)
    process.send_signal(signal.SIGINT)
    assert process.wait() == 130
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "Resumed: " in done.stderr
    assert not kept.exists()
    table, expected = pd.read_csv(tmp_path / "t.csv"), zb.screen(counts, formula, data).table
    np.testing.assert_allclose(table[["estimate", "q_value"]], expected[["estimate", "q_value"]])
