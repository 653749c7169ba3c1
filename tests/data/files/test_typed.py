import io

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from zibayes.data.files import read_table
from zibayes.data.frames import case_numbers
from zibayes.support.errors import InputError

TABLE = pd.DataFrame(
    {"site": ["a", "None", "b"], "y": [0, 3, 12], "x": [1.25, np.nan, -2.0]}, index=case_numbers(3)
)
WRITERS = {
    "parquet": lambda frame, path: frame.to_parquet(path, index=False),
    "old.dta": lambda frame, path: frame.to_stata(path, write_index=False, version=114),
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "xpt": pyreadstat.write_xport,
}


@pytest.mark.parametrize("extension", WRITERS)
def test_each_format_gives_the_table_and_notices_a_cut(tmp_path, extension):
    path = tmp_path / f"table.{extension}"
    WRITERS[extension](TABLE, str(path))
    pd.testing.assert_frame_equal(read_table(path), TABLE)
    WRITERS[extension](pd.concat([TABLE] * 300), str(path))
    raw = path.read_bytes()
    with pytest.raises(InputError, match="cut short"):
        read_table(io.BytesIO(raw[: len(raw) * 3 // 4 + 1]))


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_value_labels_make_categories_only_if_they_cover_the_column(tmp_path, write):
    frame = pd.DataFrame({"dose": [2, 1, 2], "y": [0, 3, 12]})
    labels = {"dose": {1: "low", 2: "high", 3: "unused"}, "y": {0: "none"}}
    write(frame, str(tmp_path / "table"), variable_value_labels=labels)
    table = read_table(tmp_path / "table")
    assert table["dose"].tolist() == ["high", "low", "high"]
    assert table["dose"].cat.categories.tolist() == ["low", "high"]
    assert table["y"].tolist() == [0, 3, 12]


def test_missing_codes_of_spss_are_missing(tmp_path):
    path = str(tmp_path / "table.sav")
    pyreadstat.write_sav(pd.DataFrame({"y": [1, 99, 2]}), path, missing_ranges={"y": [99]})
    np.testing.assert_array_equal(read_table(path)["y"], [1, np.nan, 2])


def test_parquet_types_and_settings():
    frame = pd.DataFrame(
        {
            "wet": [True, False, True],
            "y": pd.array([1, None, -99], dtype="Int32"),
            "dose": pd.Categorical(["low", "high", "low"], ["low", "high"]),
            "plot": [10, 2, 2],
        },
        index=[7, 7, 3],
    )
    table = read_table(io.BytesIO(frame.to_parquet()), missing=-99, text="plot")
    assert table.columns.tolist() == ["wet", "y", "dose", "plot"]
    assert table["wet"].dtype == np.int64
    np.testing.assert_array_equal(table["y"], [1, np.nan, np.nan])
    assert table["dose"].cat.categories.tolist() == ["low", "high"]
    assert table["plot"].cat.categories.tolist() == ["2", "10"]


def test_a_stray_word_in_a_typed_file_is_named():
    raw = pd.DataFrame({"y": ["1", "many", "3"]}).to_parquet()
    with pytest.raises(InputError, match="case 2 is 'many'"):
        read_table(io.BytesIO(raw))
