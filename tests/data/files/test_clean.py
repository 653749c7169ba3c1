"""The quick way for a clean file gives what the careful way gives."""

import io

import numpy as np
import pandas as pd
import pytest

import zibayes as zb
from zibayes.data.files import clean

CELLS = [
    ["1", "25", "0"],
    ["1.5", "-0.25", "3e2", "NA", ""],
    ["1.250", "2.125"],
    ["1.1", "1.10", "7"],
    ["0.0", "-0.0", "0.5"],
    ["oak", "ash", "", '"a, b"', '"say ""x"""'],
    ["TRUE", "FALSE"],
    ["2021-03-03", "2020-01-01"],
    ["9007199254740993", "4"],
    ["1", "2", "3", "4", "many"],
    ["1", "inf", "nan", "+2", " 3"],
    ["", "NA"],
]


def outcome(text):
    try:
        return zb.read_table(io.StringIO(text))
    except zb.InputError as error:
        return str(error)


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_random_files_read_the_same_both_ways(delimiter, monkeypatch):
    rng, texts = np.random.default_rng(1), []
    for _ in range(120):
        rows, kinds = rng.choice([1, 4, 70]), rng.integers(len(CELLS), size=rng.integers(1, 4))
        columns = [rng.choice(CELLS[kind], rows) for kind in (rng.integers(2), *kinds)]
        texts.append(
            "\n".join(
                map(
                    delimiter.join,
                    [[f"c{j}" for j in range(len(columns))], *zip(*columns, strict=True)],
                )
            )
        )
    assert sum(clean.clean_columns(text.encode()) is not None for text in texts) > 60
    quick = [*map(outcome, texts)]
    monkeypatch.setattr("zibayes.data.files.reader.clean_columns", lambda text: None)
    for text, ours in zip(texts, quick, strict=True):
        if isinstance(careful := outcome(text), str):
            assert ours == careful
        else:
            pd.testing.assert_frame_equal(ours, careful, obj=text)


@pytest.mark.parametrize("other", ["2.5", "2.50", "02.5", "+2.5", "25e-1", "2.500001", "NA"])
def test_a_long_column_of_decimals_keeps_two_spellings_of_a_number(other, monkeypatch):
    monkeypatch.setattr(clean, "_BATCH_CELLS", 1)
    cells = [f"{one:.4f}" for one in np.random.default_rng(0).uniform(3, 900, 3000)]
    text = "y,x\n" + "".join(f"1,{one}\n" for one in [*cells, "2.5", "0.25", "-1.0", other])
    quick = outcome(text)
    monkeypatch.setattr("zibayes.data.files.reader.clean_columns", lambda raw: None)
    pd.testing.assert_frame_equal(quick, outcome(text))
    assert (quick["x"].dtype == object) == (other in ("2.50", "02.5"))
