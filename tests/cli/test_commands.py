import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from samples import ROOT, counts, upstream

import zibayes as zb

DATA = counts("zinb", 120, sd=0.5)
ML = ("d.csv", "y ~ x", "--method", "ml")


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


@pytest.mark.parametrize("method", ["nuts", "metropolis", "laplace", "ml", "em", "map"])
def test_fit_prints_what_python_gives(run, method):
    flags = (
        "--zero",
        "~ z",
        "--method",
        method,
        "--seed",
        1,
        "--draws",
        50,
        "--tune",
        50,
        "--no-exact",
    )
    text, result = (
        run("fit", "d.csv", "y ~ x", *flags),
        strict(run("fit", "d.csv", "y ~ x", *flags, "--json")),
    )
    fit = zb.Model("y ~ x", zb.read_table("d.csv"), zero="~ z").fit(
        method, seed=1, draws=50, tune=50
    )
    assert list(result) == ["summary", "criteria", "influence", "warnings", "verdict"]
    assert [row["estimate"] for row in result["summary"]] == fit.summary()["estimate"].tolist()
    assert (result["criteria"], result["warnings"]) == (fit.criteria().to_dict(), fit.warnings)
    assert [row["case"] for row in result["influence"]] == list(range(1, 121))
    assert "120 used, 0 dropped" in text
    assert "Most influential" in text
    assert max(map(len, text.splitlines())) <= 80


@pytest.mark.parametrize(
    ("name", "data"), [("whitefly-zib", "whitefly"), ("salamanders-zinb", "salamanders")]
)
def test_the_random_effects_analyses_run(run, name, data):
    upstream(data)
    text = run("fit", ROOT / "models" / f"{name}.toml", "--no-exact")
    assert "sd(Intercept|" in text
    assert max(map(len, text.splitlines())) <= 80


def test_a_boundary_is_null_in_json(run):
    DATA.assign(y=DATA.y * (DATA.f != "c")).to_csv("d.csv")
    result = strict(run("fit", "d.csv", "y ~ f", "--family", "nb", "--method", "ml", "--json"))
    assert (result["summary"][2]["estimate"], result["summary"][2]["std_error"]) == (None, None)
    assert "Boundary" in result["warnings"][0]


def test_a_toml_file_as_people_save_it(run, tmp_path):
    (tmp_path / "in").mkdir()
    DATA.to_csv("in/e.csv", sep=";", decimal=",", index=False)
    lines = ['Data = "e.csv"', 'formula = "y ~ x"', 'zero-link = "probit"', 'method = "ml"']
    text = "\r\n".join([*lines, "[priors]", 'zero = "normal(0, 1)"'])
    (tmp_path / "in/m.toml").write_bytes(text.encode("utf-16"))
    flags = ("--method", "map", "--zero-link", "probit", "--priors", '{"zero": "normal(0, 1)"}')
    assert run("fit", "in/m.toml", "--method", "map") == run("fit", "d.csv", "y ~ x", *flags)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('data = "d.csv"\nfamly = "zip"', "Did you mean 'family'"),
        ('data = "d.csv"\ndraws = "many"', "whole number"),
        ("data = “d.csv”", "curly quotes"),
        ('formula = "y ~ x"', "names no data"),
        ('data = "d.csv"', "No formula"),
    ],
)
def test_bad_toml_files(run, tmp_path, text, message):
    (tmp_path / "m.toml").write_text(text, encoding="utf-8")
    assert message in run("fit", "m.toml", status=2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("fit", "artcles", "y ~ x"), "Did you mean 'articles'"),
        (("fit", "absent.csv", "y ~ x"), "absent.csv"),
        (("fit", "d.csv", "x ~ z"), "whole numbers"),
        (("fit", *ML, "--save", "d.csv"), "overwritten"),
        (("fit", *ML, "--save", "a", "--report", "a"), "overwritten"),
        (("fit", "d.csv", "y ~ x", "--draws", 10**7, "--save", "absent/f.nc"), "Cannot write"),
        (("fit", "d.csv", "y ~ x", "--draws", 10**7, "--by", "gg"), "no column 'gg'"),
        (("fit", "d.csv", "y ~ x", "--bootstrap", 100), "needs a point fit"),
        (("influence", *ML, "--output", "./d.csv"), "overwritten"),
        (("compare", *ML), "several families"),
        (("predict", "absent.nc"), "no file"),
    ],
)
def test_a_fault_is_one_message(run, arguments, message):
    said = run(*arguments, status=2)
    assert said.startswith("Error: ")
    assert message in said
    assert len(said.splitlines()) == 1
    pd.testing.assert_frame_equal(pd.read_csv("d.csv"), DATA.reset_index(drop=True))


def test_saved_fits_serve_the_other_commands(run, tmp_path):
    run("fit", *ML, "--save", "a.nc")
    run("fit", *ML, "--family", "zip", "--save", "b.nc")
    fit = zb.load("a.nc")
    saved, direct = (
        strict(run("compare", "b.nc", "a.nc", "--json")),
        strict(run("compare", *ML, "--family", "zip,zinb", "--json")),
    )
    assert [row["model"] for row in saved] == ["a", "b"]
    assert [row["aic"] for row in saved] == [row["aic"] for row in direct]
    table = pd.read_csv(io.StringIO(run("influence", "a.nc", "--by", "g", "--csv")), index_col="g")
    np.testing.assert_allclose(table["cook"], fit.influence("g")["cook"])
    (tmp_path / "new.csv").write_text("x\n0.5\n")
    run("predict", "a.nc", "new.csv", "--kind", "probability", "--count", 0, "-o", "p.csv")
    np.testing.assert_allclose(
        pd.read_csv("p.csv", index_col=0), fit.predict({"x": [0.5]}, "probability", count=0)
    )
    assert run("predict", "d.csv", "y ~ x", "new.csv", "--method", "ml") == run(
        "predict", "a.nc", "new.csv"
    )
    assert "cannot change" in run("influence", "a.nc", "--family", "zip", status=2)
    run("report", "a.nc", "-o", "r.html")
    assert "<html" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_families_are_compared_on_the_same_rows(run):
    DATA.assign(z=DATA.z.mask(DATA.index < 11)).to_csv("d.csv")
    rows = strict(
        run("compare", *ML, "--family", "nb", "--family", "zinb", "--zero", "~ z", "--json")
    )
    truth = zb.Model("y ~ x", DATA[10:], "nb").fit("ml").criteria()["aic"]
    assert {row["model"]: row["aic"] for row in rows}["nb"] == pytest.approx(truth)


def test_resampling_flags(run):
    result = strict(
        run("fit", *ML, "--bootstrap", 30, "--jackknife", "--study", 10, "--seed", 1, "--json")
    )
    truth = zb.Model("y ~ x", zb.read_table("d.csv")).fit("ml").bootstrap(30, seed=1).table
    assert [row["std_error"] for row in result["bootstrap"]] == truth["std_error"].tolist()
    assert len(result["jackknife"]) == len(result["study"]) == len(truth)
    assert max(map(len, run("fit", *ML, "--bootstrap", 30, "--study", 10).splitlines())) <= 80


def test_users_text_stays_text(run):
    DATA.assign(f=DATA.f.map({"a": "=1+1", "b": "@x\x1b[2J", "c": "ok"})).to_csv("d.csv")
    exported = pd.read_csv(io.StringIO(run("influence", *ML, "--by", "f", "--csv")))
    assert [label[:2] for label in exported["f"]] == ["'=", "'@", "ok"]
    assert "\x1b" not in run("fit", "d.csv", "y ~ f", "--method", "ml", "--by", "f")


def test_datasets(run):
    assert "Long (1990)" in " ".join(run("datasets").split())
    assert pd.read_csv(io.StringIO(run("datasets", "articles"))).shape == (915, 6)


def test_standard_input():
    command = [sys.executable, "-m", "zibayes", "fit", "-", *ML[1:], "--json"]
    done = subprocess.run(command, input=DATA.to_csv(), capture_output=True, text=True, check=True)
    assert len(strict(done.stdout)["influence"]) == 120


@pytest.mark.parametrize(
    "command", ["", "fit", "compare", "influence", "predict", "report", "datasets"]
)
def test_help_has_examples_and_needs_no_numerical_library(command):
    arguments = [sys.executable, "-X", "importtime", "-m", "zibayes", *command.split(), "--help"]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    assert "Example" in done.stdout
    assert "numpy" not in done.stderr


@pytest.mark.slow
def test_a_scheduler_gives_the_local_result(run):
    distributed = pytest.importorskip("distributed")
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    arguments = ("fit", *ML, "--bootstrap", 50, "--seed", 1, "--json")
    with distributed.LocalCluster(n_workers=1, **settings) as cluster:
        assert run(*arguments, "--scheduler", cluster.scheduler_address) == run(*arguments)
        assert cluster.scheduler.n_tasks > 50


def test_the_answers_from_a_saved_fit_are_pythons(run):
    run("fit", "d.csv", "y ~ x + f + (1|g) + (1|n)", "--method", "ml", "--save", "f.nc")
    fit = zb.load("f.nc")
    for arguments, table in (
        (
            ("means", "f", "x", "--at", "x=0,1", "--level", 0.8),
            fit.means(["f", "x"], at={"x": [0, 1]}, level=0.8),
        ),
        (
            ("contrasts", "--by", "f", "--against", "b", "--scale", "difference"),
            fit.contrasts("f", against="b", scale="difference"),
        ),
        (("check", "--time", "z"), fit.checks(time="z")),
        (
            ("predict", "--kind", "probability", "--count", "0,1", "--groups", "n=new"),
            fit.predict(None, "probability", count=[0, 1], groups={"n": "new"}),
        ),
    ):
        command, numbers = (arguments[0], "f.nc", *arguments[1:]), table.select_dtypes("float")
        np.testing.assert_allclose(
            pd.DataFrame(strict(run(*command, "--json")))[numbers.columns], numbers
        )
        np.testing.assert_allclose(
            pd.read_csv(io.StringIO(run(*command, "--csv")))[numbers.columns], numbers
        )
        assert max(map(len, run(*command).splitlines())) <= 80
    more = strict(
        run("fit", "f.nc", "--anova", "--r-squared", "--collinearity", "--equation", "--json")
    )
    assert [row["statistic"] for row in more["anova"]] == fit.anova()["statistic"].tolist()
    assert more["equation"] == fit.equation()
    assert (
        run("table", "f.nc", "--ratios").strip() == repr(zb.table({"f": fit}, ratios=True)).strip()
    )
    run("table", "f.nc", "-o", "t.docx")
    assert "Cannot tell a format" in run("table", "f.nc", "-o", "t.pdf", status=2)


def test_a_survey_fit_has_no_criteria_and_a_dot_reads_every_column(run):
    content = strict(run("fit", "d.csv", "y ~ . - g", "--sampling-weights", "n", *ML[2:], "--json"))
    assert content["criteria"] == {}
    assert [row["term"] for row in content["summary"]][:5] == [
        "Intercept",
        "x",
        "z",
        "f[b]",
        "f[c]",
    ]


def test_a_warning_of_a_later_analysis_is_printed(run):
    DATA.assign(k=DATA.f.where(DATA.x > 0, "a")).query("f != 'b' or k != 'a'").to_csv("d.csv")
    command = [sys.executable, "-m", "zibayes", "means", "d.csv", "y ~ f * k", "f", *ML[2:]]
    told = " ".join(
        subprocess.run(command, capture_output=True, text=True, check=True).stderr.split()
    )
    assert told.count("cannot estimate the mean") == told.count("That counts as no parameter") == 1
