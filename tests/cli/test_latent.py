import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import zibayes as zb

# Read as numbers, two of these would be one.
CODES = ["007", "1.10", "1.1", "12", "13", "14"]
KNOWN = "y ~ x + (1|gr(id, cov=A))"
POISSON = ("--family", "poisson", "--no-exact", "--json")


def _matrix(labels):
    places = np.arange(len(labels))
    return pd.DataFrame(0.5 ** np.abs(places[:, None] - places), labels, labels)


@pytest.fixture
def data(run):
    rng = np.random.default_rng(0)
    days = pd.date_range("2024-01-01", periods=20, freq="7D")
    data = pd.DataFrame({"id": np.repeat(CODES, 20), "day": np.tile(days, 6)})
    data["x"] = rng.uniform(0, 6, 120).round(3)
    data["y"] = rng.poisson(np.exp(1.5 + np.sin(data["x"]) + rng.normal(0, 0.2, 120).cumsum() / 2))
    data.to_csv("s.csv", index=False)
    return data


def _estimates(output):
    return [row["estimate"] for row in json.loads(output)["summary"]]


@pytest.mark.parametrize("labels", [CODES, [6, 5, 4, 3, 2, 1]])
@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_a_structure_is_matched_by_its_labels(run, data, labels, ending):
    data["id"] = np.repeat(labels, 20)
    data.to_csv("s.csv", index=False)
    matrix = _matrix(labels)
    shuffled = matrix.iloc[[2, 0, 1, 5, 4, 3]]
    shuffled.to_csv("a.csv") if ending == "csv" else shuffled.to_excel("a.xlsx")
    found = run("fit", "s.csv", KNOWN, *POISSON, "--method=reml", f"--structure=A=a.{ending}")
    expected = zb.Model(KNOWN, data, "poisson", structures={"A": matrix}).fit("reml").summary()
    assert _estimates(found) == pytest.approx(expected["estimate"].tolist(), rel=1e-4)


@pytest.mark.parametrize("line", ['structure = "A=a.csv"', '[structures]\nA = "a.csv"'])
def test_a_toml_file_finds_its_structures_beside_it(run, data, line):
    Path("models").mkdir()
    _matrix(CODES).to_csv("models/a.csv")
    Path("models/m.toml").write_text(f'data = "../s.csv"\nformula = "{KNOWN}"\n{line}')
    found = run("fit", "models/m.toml", *POISSON, "--method=ml")
    by_flag = run("fit", "s.csv", KNOWN, *POISSON, "--method=ml", "--structure=A=models/a.csv")
    assert _estimates(found) == _estimates(by_flag)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "Pass --structure A=FILE"),
        (["--structure=a.csv"], "as in A=tree.csv"),
        (["--structure=A=a.csv", "--structure=A=a.csv"], "given twice"),
        (["--structure=A=b.csv"], "'b.csv'"),
        (["--structure=A=a.csv", "--output=a.csv"], "'a.csv'"),
    ],
)
def test_faulty_structures_are_named(run, data, flags, message):
    _matrix(CODES).to_csv("a.csv")
    assert message in run("influence", "s.csv", KNOWN, "--method=ml", *flags, status=2)


def test_a_saved_series_forecasts_from_dates_and_codes_in_a_file(run, data):
    formula = "y ~ s(x) + ar1(day|id)"
    run("fit", "s.csv", formula, *POISSON, "--method=reml", "--save=f.nc")
    new = pd.DataFrame({"id": ["1.10", "1.1"], "day": ["2024-05-20", "2024-07-01"], "x": 2.0})
    new.to_csv("new.csv", index=False)
    found = pd.read_csv(io.StringIO(run("predict", "f.nc", "new.csv", "--csv")))
    fit = zb.Model(formula, data, "poisson").fit("reml")
    expected = fit.predict(new.assign(day=pd.to_datetime(new["day"])))
    assert found["upper"].tolist() == pytest.approx(expected["upper"].tolist(), rel=1e-3)
    edf = fit.summary().loc[("random", "edf(s(x))"), "estimate"]
    (line,) = (one for one in run("table", "f.nc").splitlines() if "edf(s(x))" in one)
    assert line.split() == ["edf(s(x))", f"{edf:.2f}"]
    assert "autocorrelation" in run("check", "f.nc", "--time=day")


def test_a_table_says_when_reml_criteria_cannot_be_compared(data):
    def note(*fits):
        models = ((zb.Model(formula, data, "poisson"), method) for formula, method in fits)
        return zb.table({str(j): one.fit(method) for j, (one, method) in enumerate(models)}).note

    first = ("y ~ x + (1|id)", "reml")
    assert "differ in the count part's fixed effects" in note(first, ("y ~ (1|id)", "reml"))
    assert "only some of the fits are by REML" in note(first, ("y ~ x + (1|id)", "ml"))
    assert "cannot be compared" not in note(first, ("y ~ x + (1|day)", "reml"))
