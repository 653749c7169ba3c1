"""Cells and rows that look like something that they are not."""

import io

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import zibayes as zb

RNG = np.random.default_rng(5)
PONDS = pd.DataFrame(
    {
        "site": [f"S{i:02}" for i in range(36)],
        "frogs": RNG.poisson(8, 36),
        "depth": RNG.uniform(1, 6, 36).round(1),
    }
)
CSV = PONDS.to_csv(index=False)


def read(content):
    return zb.read_table(io.BytesIO(content.encode() if isinstance(content, str) else content))


def saved(frame, form, **settings):
    getattr(frame, f"to_{form}")(file := io.BytesIO(), index=False, **settings)
    return file.getvalue()


def height(formula, data):
    return zb.Model(formula, data, "poisson").fit("ml").criteria().iloc[0]


@pytest.mark.parametrize("form", ["csv", "excel", "parquet"])
@pytest.mark.parametrize(
    "codes", [("1.1", "1.10", "2"), ("1,1", "1,10", "2,5"), ("1E2", "10E1", "3"), ("07", "7", "8")]
)
def test_codes_stay_apart_and_still_serve_as_numbers(codes, form):
    data = PONDS.assign(plot=np.resize(codes, 36))
    table = read(saved(data, form))
    for formula in ("frogs ~ C(plot)", "frogs ~ depth + (1|plot)"):
        assert height(formula, table) == pytest.approx(height(formula, data))
    numbers = data.assign(plot=data["plot"].str.replace(",", ".").astype(float))
    # Beside decimal points in a text file, commas make labels.
    meant = "frogs ~ C(plot)" if form == "csv" and "," in codes[0] else None
    expected = height(meant, data) if meant else height("frogs ~ plot", numbers)
    assert height("frogs ~ plot", table) == pytest.approx(expected)
    fit = zb.Model("frogs ~ C(plot)", table, "poisson").fit("ml")
    np.testing.assert_allclose(fit.predict(table), fit.predict())
    with pytest.raises(zb.InputError):
        fit.predict(numbers[:1])


@pytest.mark.parametrize(
    ("label", "statistic"),
    [
        ("Max", np.max),
        ("Minimum", np.min),
        ("N", len),
        ("Median", np.median),
        ("SD", pd.Series.std),
        ("All sites", np.mean),
        ("Ensemble", np.mean),
    ],
)
def test_a_summary_row_is_named(label, statistic):
    with pytest.raises(zb.InputError, match=f"Row 38 .* '{label}'"):
        read(f"{CSV}{label},{statistic(PONDS.frogs):.0f},{statistic(PONDS.depth):.1f}\n")
    assert len(read(f"{CSV}{label},5,5.5\n")) == 37


def test_a_last_site_with_half_of_some_rare_species_is_a_case():
    rare = np.r_[[1, 0, 0, 0] * 4, [0] * 19, 4]
    assert (
        len(read(PONDS.assign(newts=rare, toads=np.r_[rare[-2::-1], 4]).to_csv(index=False))) == 36
    )


@pytest.mark.parametrize("seeds", [["660", "1.250", "980"], ["1.000", "2.000", "1.000"]])
def test_plot_codes_do_not_make_thousands_decimals(seeds):
    rows = [f"{1 + i // 4}.{1 + i % 4};{seeds[i % 3]}" for i in range(12)]
    with pytest.raises(zb.InputError, match=r"'seeds' is ambiguous.*thousands"):
        read("\n".join(["plot;seeds", *rows]))


@pytest.mark.parametrize(
    ("pattern", "what"),
    [
        ("{} Mar 2021", "dates"),
        ("March {}, 2021", "dates"),
        ("{}/03/2021", "dates"),
        ("10:{}", "dates or times"),
        ("{}m", "a unit"),
        ("CHF {}.50", "money"),
        ("Plot {}", None),
        ("SIT{}", None),
        ("{}a", None),
    ],
)
def test_measurements_as_categories_get_a_warning(pattern, what):
    data = read(
        PONDS.assign(x=[pattern.format(10 + i % 12) for i in range(36)]).to_csv(index=False)
    )
    found = zb.Model("frogs ~ x", data, "poisson").fit("ml").warnings
    assert [what in one for one in found] == [True] * bool(what)
    assert zb.Model("frogs ~ C(x)", data, "poisson").fit("ml").warnings == []


def test_zoned_times_are_times():
    assert read("y,t\n1,2021-03-03T00:00:00Z\n2,2021-03-03T02:00:00+01:00\n")["t"].diff().iloc[
        1
    ] == pd.Timedelta("1h")


@pytest.mark.parametrize(
    ("encoding", "end"),
    [("mac_roman", "\r"), ("mac_roman", "\n"), ("cp850", "\r\n"), ("cp1252", "\r\n")],
)
def test_older_western_encodings(encoding, end):
    words = ["Pré", "Marécage", "Wälder", "Fossé"]
    assert (
        read(end.join(["y,habitat", *(f"1,{one}" for one in words)]).encode(encoding))[
            "habitat"
        ].tolist()
        == words
    )


def test_na_is_a_label_among_codes_in_a_typed_file():
    assert read(saved(pd.DataFrame({"region": ["EU", "NA", None]}), "parquet"))[
        "region"
    ].isna().tolist() == [False, False, True]


@pytest.mark.parametrize(
    "text",
    [
        '"frogs" "depth"\n' + PONDS.to_csv(sep=" ", index=False, header=False, quoting=2),
        "site frogs depth\n" + PONDS.set_axis(range(1, 37)).to_csv(sep=" ", header=False),
        CSV.replace("depth", "depth,note").replace("\nS02", ",windy\nS02"),
        PONDS.assign(note=["a, b " * 30_000] + [""] * 35).to_csv(index=False),
    ],
    ids=["row names", "unquoted row names", "short rows", "long field"],
)
def test_ordinary_files_are_read(text):
    np.testing.assert_array_equal(read(text)[["frogs", "depth"]], PONDS[["frogs", "depth"]])


def test_an_spss_portable_file(tmp_path):
    pyreadstat.write_por(PONDS, str(tmp_path / "p.por"))
    np.testing.assert_allclose(zb.read_table(tmp_path / "p.por")["DEPTH"], PONDS["depth"])


def test_control_characters_reach_no_message_raw():
    with pytest.raises(zb.InputError) as caught:
        zb.Model("y ~ nope", pd.DataFrame({"y": [1], "\x1b[2J": [2]}))
    assert "\x1b" not in str(caught.value)
