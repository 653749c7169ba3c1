"""Labels and names that look like numbers."""

import io

import numpy as np
import pandas as pd
import pytest

import zibayes as zb
from zibayes.data.files import read_columns

CELLS = ["2,14", "9,3", "11,7", "20,16"]


def table(cells, rows=40):
    rng = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "cell": np.resize(cells, rows),
            "height": rng.uniform(1, 9, rows).round(2),
            "fruits": rng.poisson(3, rows),
        }
    )


def stream(frame, title="", sep=","):
    return io.BytesIO((title + frame.to_csv(index=False, sep=sep)).encode())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("title", ["", "Orchard survey\n\n"])
@pytest.mark.parametrize("sep", [",", "\t"])
@pytest.mark.parametrize("cells", [CELLS, ["1,2,3", "4", "5,6", "7"], ["-1,4", "1,40", "1,4"]])
def test_commas_make_labels_where_decimals_have_points(cells, sep, title):
    data = table(cells)
    found = zb.read_table(stream(data, title, sep))
    assert found["cell"].tolist() == data["cell"].tolist()
    assert found["height"].tolist() == data["height"].tolist()
    fit = zb.Model("fruits ~ cell + height", found, "poisson").fit("ml")
    assert len(fit.summary()) == len(cells) + 1


@pytest.mark.filterwarnings("error")
def test_decimal_commas_and_thousands_stay_numbers():
    alone = zb.read_table(stream(table(CELLS).drop(columns="height")))
    assert alone["cell"].tolist()[:2] == [2.14, 9.3]
    assert zb.read_table(stream(table(["1,250", "980"])))["cell"].tolist()[:2] == [1250, 980]


@pytest.mark.parametrize(("cells", "sep"), [(CELLS, ";"), ([f"{n},3" for n in range(40)], ",")])
def test_commas_that_could_be_either_are_numbers_with_a_warning(cells, sep):
    with pytest.warns(zb.FitWarning, match="'cell' is read with decimal commas.*text="):
        assert zb.read_table(stream(table(cells), sep=sep))["cell"].dtype == float


@pytest.mark.parametrize("name", ["E5", "e10", "E-3", "E+1"])
@pytest.mark.parametrize(("title", "sep"), [("", ","), ("Wells\n\n", ","), ("", " ")])
def test_a_name_like_an_exponent(name, title, sep):
    data = table(["E1", "E2", "E3"]).rename(columns={"fruits": name})
    found = zb.read_table(stream(data, title, sep))
    assert found.to_dict("list") == data.to_dict("list")
    assert len(zb.Model("height ~ cell", found, "gamma").priors) == 4


def test_identifiers_serve_as_groups_and_not_as_numbers():
    found = zb.read_table(stream(table(["101", "102", "125F", "104", "125"])))
    assert "5 of cell" in repr(zb.Model("fruits ~ height + (1|cell)", found, "poisson"))
    for formula in ("fruits ~ cell", "cell ~ height"):
        with pytest.raises(zb.InputError, match="case 3 is '125F'"):
            zb.Model(formula, found, "poisson")


def test_any_code_may_label_a_group_but_a_word_for_a_gap_may_not():
    codes = table(["0", "102", "125/2", "104"])
    assert read_columns(stream(codes), ["cell"], ["cell"])["cell"].nunique() == 4
    with pytest.raises(zb.InputError, match="125/2"):
        read_columns(stream(codes), ["cell"])
    with pytest.raises(zb.InputError, match="lost"):
        read_columns(stream(table(["101", "102", "lost"])), ["cell"], ["cell"])


@pytest.mark.parametrize("kind", [list, lambda values: pd.Series(values, dtype=object)])
def test_a_count_of_400_digits(kind):
    with pytest.raises(zb.InputError, match="'y' holds a number of over 308 digits"):
        zb.Model("y ~ 1", {"y": kind([0, 1, 10**400])}, "poisson")
    with pytest.raises(zb.InputError, match="case 3"):
        zb.Model("y ~ 1", zb.read_table(io.StringIO(f"y\n0\n1\n{10**400}\n")), "poisson")
