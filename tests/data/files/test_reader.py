"""Text files, read from end to end."""

import io
import sys
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from zibayes.data.files import read_columns, read_table
from zibayes.data.frames import case_numbers
from zibayes.support.errors import InputError

CLEAN = "site,count,mass,wet\nRío,0,1.5,1\nNone,3,,0\nHill top,12,-1234.25,1\n"
EXPECTED = pd.DataFrame(
    {
        "site": ["Río", "None", "Hill top"],
        "count": [0, 3, 12],
        "mass": [1.5, np.nan, -1234.25],
        "wet": [1, 0, 1],
    },
    index=case_numbers(3),
)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAME_TABLE = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\u202f234"),
    "thousands apostrophes": CLEAN.replace("1234", "1’234"),
    "thousands commas": CLEAN.replace("-1234.25", '"-1,234.25"'),
    "minus sign": CLEAN.replace("-", "−"),
    "title": "Survey of ponds, 2024\n\n" + CLEAN,
    "padded title": "Survey;;;\n;;;\n" + GERMAN,
    "export details": "Exported,2024-01-01\nRows,3\n" + CLEAN,
    "comments": "# ponds, frogs, mass, weather\n# second line\n" + CLEAN,
    "group headings": ",Animals,,Weather\n" + CLEAN,
    "separator line": "sep=;\n" + GERMAN,
    "code fence": f"```csv\n{CLEAN}```\n",
    "empty rows": CLEAN.replace("\n", "\n,,,\n  \n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "spaces": CLEAN.replace(",", " , ").replace("l t", "l\u00a0t"),
    "space after a quote": CLEAN.replace("None,", '"None" ,'),
    "decomposed accent": CLEAN.replace("í", "i\u0301"),
    "counts with a point": CLEAN.replace(",3,", ",3.0,"),
    "truth values": CLEAN.replace(",1\n", ",TRUE\n").replace(",0\n", ",false\n"),
    "aligned": 'site count  mass wet\n Río 0 1.5 1\nNone  3 NA 0 \n"Hill top" 12 -1234.25 1\n',
    **{word: CLEAN.replace(",,", f",{word},") for word in ("NA", ".", "#N/A", "nan", "#DIV/0!")},
}


def read(text, /, **options):
    return read_table(io.BytesIO(text.encode()), **options)


@pytest.mark.parametrize("name", SAME_TABLE)
def test_a_file_as_people_save_it_equals_the_clean_one(name):
    pd.testing.assert_frame_equal(read(SAME_TABLE[name]), EXPECTED)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_the_encoding_is_found(encoding):
    pd.testing.assert_frame_equal(read_table(io.BytesIO(CLEAN.encode(encoding))), EXPECTED)


def test_every_kind_of_source_gives_the_same_table(tmp_path, monkeypatch):
    path = tmp_path / "really text.xls"
    path.write_bytes(CLEAN.encode())
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    for source in (path, str(path), "-", io.StringIO("\ufeff" + CLEAN)):
        pd.testing.assert_frame_equal(read_table(source), EXPECTED)


@pytest.mark.parametrize(
    ("text", "options", "values"),
    [
        ("g,x\na,1.234\nb,2.500", {}, [1.234, 2.5]),
        ("g;x\na;1,234\nb;2,5", {}, [1.234, 2.5]),
        ("g;x\na;1,234\nb;0,500", {}, [1.234, 0.5]),
        ("g;x\n1,5;1,234\n2;7", {}, [1.234, 7]),
        ("g;x\na;1.234\nb;1.000.000", {}, [1234, 1e6]),
        ("g;x\n1.000,5;1.234\n2;7", {}, [1234, 7]),
        ('g,x\n1.5,"1,234"\n2,7', {}, [1234, 7]),
        ('g,x\na,"12,34,567"\nb,7', {}, [1234567, 7]),
        ("g;x\na;1.234\nb;7", {"decimal": ","}, [1234, 7]),
        ("g;x\na;1.234\nb;7", {"decimal": "."}, [1.234, 7]),
        ("g;x\na;1,234\nb;7", {"thousands": ","}, [1234, 7]),
        ("x\n1,5\n2,25", {"decimal": ","}, [1.5, 2.25]),
        ("x\n1,200\n7", {"thousands": ","}, [1200, 7]),
        ("x\n+1e3\n.5\n-Inf\n2.", {}, [1000, 0.5, -np.inf, 2]),
        ("x\n-99\n-99.0\n?\n4", {"missing": [-99, "?"]}, [np.nan, np.nan, np.nan, 4]),
        ("x\nlost\n4", {"missing": "lost"}, [np.nan, 4]),
        ("g:x\na:1\nb:2", {"delimiter": ":"}, [1, 2]),
        ("Ponds,2024\n\ng,x\na,1\nb,2\nc,4", {"header_row": 3}, [1, 2, 4]),
        ("Pond survey, May\nSecond title line\ng;x\na;1\nb;2", {}, [1, 2]),
        ("title\n\nx,2019\n1,5\n2,6", {"header_row": 3}, [1, 2]),
        ('"g" "x"\n"1" "a" 5\n"2" "b" 6', {}, [5, 6]),
        (",x,g\n0,5,a\n1,6,b", {}, [5, 6]),
        ('g,x\n"two\nlines",5\n"say ""a, b""",6', {}, [5, 6]),
        ("Ponds,May\n\ng,x\na,1\nb,2\nc,4", {}, [1, 2, 4]),
        ("g x\na 1,5\nb 2,5", {}, [1.5, 2.5]),
        ("g, x\nHill top, 1\nLow pond, 2", {}, [1, 2]),
        ("PAR1,x\n1,2\n3,4", {}, [2, 4]),
        ("g,x,z\na,NA,NA\nb,2,3\nc,4,5", {}, [np.nan, 2, 4]),
    ],
)
def test_numbers_get_their_value(text, options, values):
    np.testing.assert_array_equal(read(text, **options)["x"], values)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('g,x\na,"1,234"\nb,7', r"'x' is ambiguous: case 1 .* 1234 if .* 1\.234 if .*--decimal"),
        ("g;x\na;1.200\nb;7", "'x' is ambiguous"),
        ("g\tx\na\t1.200\nb\t7", "'x' is ambiguous"),
        ("g;x\n1,5;52.123\n2,5;52.871", "'x' is ambiguous"),
        ("g;x\na;0.512\nb;2.118\nc;1,234", "ambiguous: case 3"),
        ("g;x\na;1.5\nb;2,5", "mixes decimal points and decimal commas"),
        ("g,x\na,1\nb,many\nc,3", r"case 2 \(row 3 of the file\) is 'many'.*--missing.*--text"),
        ("g,x\na,1\nb,TRUE\nc,3", "is 'TRUE'"),
        ("g,x\na,-\nb,-\nc,1.5", "is '-'.*--missing"),
        ("g,x\na,1\nb,12%\nc,3", "is '12%'"),
        ("g,x\n,kg\na,1\nb,3", "holds units"),
        ("x\n" + "".join(f"{n}.5 kg\n" for n in range(6)), "numbers with a unit"),
        ("g,x,z\na,1,2\nb,1,5,2\nc,3,4", "Row 3 has 4 fields, but the header in row 1 has 3"),
        ("g,x,z\na,1,\nb,1,5,\nc,3,", "Row 3 has 4 fields"),
        ("g,x,z\na,1,2\nb,3,4\nc,5", "Row 4 has 2 fields"),
        ("id,x\n1,2,5\n2,3,5\n3,4,5", "no header|has 3 fields"),
        ("x\n1,5\n2,25", "--decimal"),
        ('g,x\na,1\n"b,2\nc,3\n', "Row 3 has a quotation mark"),
        ('g,x\n"a,1\n"b",2\n', "Row 2 has a quotation mark"),
        ('g,x\na,1\n",2\n",3\n', "Row 3 has a quotation mark"),
        ("a,1,2\nb,3,4", "no header.*--header-row"),
        ("g,x\na,1\ng,x\nb,2", "is 'x'"),
        ("x,x\n1,2", "2 columns are named 'x'"),
        ("g,x\n", "no rows"),
        ("", "empty"),
        ("\ufeff", "empty"),
        (" \n,,\n", "empty"),
        ('[{"x": 1}]', "JSON"),
        ("<!DOCTYPE html><p>Sign in</p>", "web page"),
        ("," * 30_000 + "x", "limits are 20,000 columns"),
    ],
    ids=lambda value: ascii(value[:24]),
)
def test_a_doubtful_file_is_refused_with_its_cause(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "g,x\na,1\nb,2\nTotal,3",
        "g,x\na,1\nb,2\nTOTAL:,99",
        "g,x\nTotal,3\na,1\nb,2",
        "g,x\na,1\nb,2\nGrand total,3\nSource: us,",
        "g;x\na;1,5\nb;2,25\nGesamt;3,75",
        "g,x\na,1\nb,2\n,3",
        "g,x\na,1\nb,3\n,4\n,2",
        "id,x\n1,1\n2,4\n3,2\nSum,7",
        "g,x\na,1\na,2\na total,3\nb,4\nb,1\nb total,5\nTotal,8",
        "g,x\na,1\nb,2\nc,6\nMean,3",
        "x\n" + "2\n" * 9 + "18",
    ],
)
def test_totals_are_refused_even_if_their_label_is_in_an_unused_column(text):
    with pytest.raises(InputError, match=r"sums up other rows|row of totals"):
        read_columns(io.StringIO(text), ["x"])


@pytest.mark.parametrize(
    "text",
    [
        "g,x\na,1\nb,2\nc,3",
        "shade,dose,x\n" + "none,1,4\npartial,2,0\ntotal,3,7\n" * 3,
        "g,x\npoor,1\ngood,2\naverage,9",
        "g,x\n" + "a,0\n" * 20,
    ],
)
def test_ordinary_rows_are_not_taken_for_totals(text):
    assert len(read(text)) == len(text.splitlines()) - 1


def test_text_columns_keep_their_spelling_in_a_natural_order():
    frame = read("Plot ID,x\n10,1\n1.10,2\n1.1,3\nextra,4\nNA,5\n2,6", text="plot_id")
    assert frame["Plot ID"].cat.categories.tolist() == ["1.1", "1.10", "2", "10", "extra"]
    assert frame["Plot ID"].isna().tolist() == [False] * 4 + [True, False]


def test_labels_that_resemble_missing_values_or_totals_can_be_kept():
    assert read("g,x\nNa,1\nnull,2\nnone,5")["g"].tolist() == ["Na", "null", "none"]
    assert read("g,x\nEU,1\nNA,2", text=["g"])["g"].tolist() == ["EU", "NA"]
    assert len(read("g,x\nnone,1\npartial,2\ntotal,9", text="g")) == 3


def test_long_identifiers_stay_distinct():
    assert read("id,x\n90071992547409921,1\n90071992547409922,2")["id"].nunique() == 2


def test_names_and_dates():
    frame = read('Größe (cm),"body\nmass",a.b,,day\n1,2,3,4,2024-02-29')
    assert frame.columns.tolist() == ["Größe (cm)", "body mass", "a.b", "column_4", "day"]
    assert frame.loc[1, "day"] == pd.Timestamp(2024, 2, 29)


def test_a_fault_matters_only_in_a_column_that_is_used():
    text = "Body Mass;area;y;z;z\n1;1.200;0;1;1\nlost;7;2;1;1\n3;8;5;1;1"
    frame = read_columns(io.StringIO(text), ["y"])
    assert frame["Body Mass"].tolist() == ["1", "lost", "3"]
    assert frame["area"].tolist() == ["1.200", "7", "8"]
    assert frame["y"].tolist() == [0, 2, 5]
    with pytest.raises(InputError, match="'lost'"):
        read_columns(io.StringIO(text), {"y", "body_mass"})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"decimal": ";"}, "--decimal"),
        ({"decimal": ",", "thousands": ","}, "must differ"),
        ({"decimal": ","}, "is '1.5'"),
        ({"delimiter": "::"}, "one character"),
        ({"header_row": 0}, "from 1 up"),
        ({"header_row": 9}, "Row 9 is empty"),
        ({"sheet": "a"}, "does not apply"),
        ({"text": "sight"}, "Did you mean 'site'"),
        ({"missing": [None]}, "--missing"),
        ({"encoding": "klingon"}, "Unknown encoding"),
    ],
)
def test_a_bad_setting_is_named(options, message):
    with pytest.raises(InputError, match=message):
        read(CLEAN, **options)


def test_a_source_that_is_no_table_is_refused(tmp_path):
    (tmp_path / "ponds.csv").write_bytes(np.random.default_rng(0).bytes(4000))
    for source, message in [
        (tmp_path, "folder"),
        (tmp_path / "pond.csv", "no such file. Did you mean 'ponds.csv'"),
        (tmp_path / "ponds.csv", r"ponds\.csv.*not text"),
        (io.BytesIO(b"\x1f\x8b\x08"), "compressed"),
        (io.TextIOWrapper(io.BytesIO(b"\xe9,"), encoding="utf-8"), "'rb'"),
        (EXPECTED, "not a DataFrame"),
    ]:
        with pytest.raises(InputError, match=message):
            read_table(source)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=5), st.booleans())
def test_floats_come_back_exactly(values, comma):
    text = "g;x\n" + "".join(f"a;{value!r}\n" for value in values)
    frame = read(text.replace(".", ",") if comma else text, decimal="," if comma else ".")
    assert frame["x"].tolist() == values


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from([*',,;\t\n\n\n" .-01ae\r\0é', "NA", "Total", "1,234"])))
def test_any_text_gives_a_table_or_an_input_error(pieces):
    with suppress(InputError):
        frame = read("".join(pieces))
        assert frame.index.tolist() == list(range(1, len(frame) + 1))


def test_a_long_file_equals_what_pandas_reads():
    random = np.random.default_rng(1)
    frame = pd.DataFrame({"y": random.poisson(2, 20_000), "x": random.normal(size=20_000)})
    frame["g"] = random.choice(["a", "b, c"], len(frame))
    pd.testing.assert_frame_equal(
        read(frame.to_csv(index=False)), frame.set_axis(case_numbers(len(frame))), check_exact=True
    )
