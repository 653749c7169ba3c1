from datetime import date
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from zibayes.data.frames import (
    as_frame,
    find_column,
    lookalike_levels,
    refuse_stray_words,
    same_name,
)
from zibayes.support.errors import InputError


@pytest.mark.parametrize(
    ("values", "dtype", "plain", "expected"),
    [
        ([1, 2], "Int8", "int64", [1, 2]),
        ([1, 2], "uint8", "int64", [1, 2]),
        ([1, 2**63], "uint64", "float64", [1, 2.0**63]),
        ([1, None], "Int64", "float64", [1, np.nan]),
        ([0.5, None], "Float32", "float64", [0.5, np.nan]),
        ([True, False], "boolean", "bool", [True, False]),
        ([True, None], "boolean", "float64", [1, np.nan]),
        ([1, 2], "int32[pyarrow]", "int64", [1, 2]),
        ([1, None], "int64[pyarrow]", "float64", [1, np.nan]),
        ([True, None], "bool[pyarrow]", "float64", [1, np.nan]),
        ([0, 3], "Sparse[int]", "int64", [0, 3]),
        ([1, 2], object, "int64", [1, 2]),
        ([True, False], object, "bool", [True, False]),
        ([Decimal("1.5"), 2], object, "float64", [1.5, 2]),
        ([Decimal("1.5"), pd.NA], object, "float64", [1.5, np.nan]),
    ],
)
def test_number_types_become_plain(values, dtype, plain, expected):
    frame = as_frame(pd.Series(values, dtype=dtype, index=[7, 7], name="x").to_frame())
    assert frame["x"].dtype == plain
    assert frame.index.tolist() == [7, 7]
    np.testing.assert_array_equal(frame["x"], expected)


@pytest.mark.parametrize("dtype", [object, "string", pd.ArrowDtype(pa.string())])
def test_missing_text_is_nan_and_none_is_a_level(dtype):
    column = as_frame(pd.DataFrame({"x": pd.Series(["None", None], dtype=dtype)}))["x"]
    assert column[0] == "None"
    assert np.isnan(column[1])


def test_categories_keep_their_order():
    levels = ["low", "high"]
    arrow = pa.DictionaryArray.from_arrays([1, 0], levels)
    for data in (
        pd.DataFrame({"x": pd.Categorical(["high", "low"], pd.array(levels, dtype="string"))}),
        pd.DataFrame({"x": pd.arrays.ArrowExtensionArray(arrow)}),
        pl.DataFrame({"x": pl.Series(["high", "low"], dtype=pl.Enum(levels))}),
        pa.table({"x": arrow}),
    ):
        column = as_frame(data)["x"]
        assert column.cat.categories.tolist() == levels
        assert column.tolist() == ["high", "low"]


@pytest.mark.parametrize("build", [dict, pl.DataFrame, pl.LazyFrame, pa.table])
def test_tables_without_an_index_are_numbered_from_one(build):
    frame = as_frame(build({"y": [3, 0], "day": [date(2020, 1, 2), None]}))
    assert frame.index.name == "case"
    assert frame["y"].to_dict() == {1: 3, 2: 0}
    assert pd.Timestamp(frame["day"][1]) == pd.Timestamp("2020-01-02")


def test_the_copy_and_the_original_are_independent():
    values = np.array([1.0, 2.0])
    data = pd.DataFrame({0: values, "n": pd.array([1, None])}, copy=False)
    frame = as_frame(data)
    values[0] = 9
    assert frame["0"].tolist() == [1, 2]
    assert data.columns.tolist() == [0, "n"]
    assert data["n"].dtype == "Int64"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("counts.csv", "zb.read_table"),
        (Path("counts.csv"), "zb.read_table"),
        ([1, 2], "type list"),
        ({"a": [1], "b": [1, 2]}, "'a' has 1, 'b' has 2"),
        ({"a": 1}, "Column 'a' must be a list"),
        ({"a": pd.Series([1], index=[0]), "b": pd.Series([1], index=[1])}, "different indexes"),
    ],
)
def test_what_is_no_table_is_refused(data, message):
    with pytest.raises(InputError, match=message):
        as_frame(data)


def test_columns_are_found_however_they_are_spelled():
    assert find_column("water_temp", ["y", "Water Temp."]) == "Water Temp."
    assert find_column("année", ["Anne\u0301e"]) == "Anne\u0301e"
    assert find_column("age", ["Age", "age"]) == "age"
    assert not same_name("x1_1", "x11")


@pytest.mark.parametrize(
    ("columns", "message"),
    [(["ages"], "Did you mean 'ages'"), (["Age", "AGE"], "ambiguous"), (["age"] * 2, "twice")],
)
def test_unclear_names_are_refused(columns, message):
    with pytest.raises(InputError, match=message):
        find_column("age", columns)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1", "2", "many", None], "'y' holds numbers, but case 2 is 'many'"),
        ([1, 2.5, "?"], r"case 2 is '\?'"),
        ([*map(str, range(10)), *["n.d."] * 30], r"case 10 is 'n.d.' \(30 cases"),
        (["1,5", "2,5"], "stored as text: case 0 is '1,5'.*pd.to_numeric"),
        ([[1], [2]], "one value in each cell"),
    ],
)
def test_numbers_never_turn_into_categories(values, message):
    with pytest.raises(InputError, match=message):
        refuse_stray_words(pd.Series(values, name="y"))


def test_labels_are_no_stray_words():
    refuse_stray_words(pd.Series(["a", "b", "3"]))
    refuse_stray_words(pd.Series(["01.02.2024", "2024-01-02", "1-2"]))
    refuse_stray_words(pd.Series(["1", "2", "3+"], dtype="category"))


def test_lookalike_levels():
    assert "'Oak' and 'oak '" in lookalike_levels("tree", ["Oak", "ash", "oak "])
    assert "'oak' and 'oak.'" in lookalike_levels("tree", ["oak", "oak."])
    assert lookalike_levels("dose", ["1.5 mg", "15 mg"]) is None
    assert lookalike_levels("tree", ["oak", "ash", 1, 2]) is None
