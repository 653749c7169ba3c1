import re
import shutil
import subprocess

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest

from zibayes.support.errors import FitWarning
from zibayes.tables import formats
from zibayes.tables.files import write_table
from zibayes.tables.pages import Sheet
from zibayes.tables.side_by_side import _cell

SIGNS = "CO₂ m⁻² Ω ≈ ♀ ♂ µg ‰ °C ½ ±1 Łódź Ąžuolas þ Șiria naïve Việt → x′ €"


def sheet_of(fits, rows, label="treatment[low nitrogen]:season[spring]"):
    cells = ["-0.123 (-0.345, -0.012)"] * fits
    sections = {"Count part": [[f"{label}{n}", *cells] for n in range(rows)]}
    return Sheet(["", *(f"Hurdle model {n}" for n in range(fits))], sections, "A note. " * 40)


def compiled(text, folder):
    (folder / "p.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{text}\end{{document}}", encoding="utf-8"
    )
    done = subprocess.run(["pdflatex", "-halt-on-error", "p.tex"], cwd=folder, capture_output=True)
    log = done.stdout.decode(errors="replace")
    assert done.returncode == 0, log[-600:]
    return log


needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")


@needs_latex
def test_wide_and_long_tables_stay_on_the_page(tmp_path):
    sheets = [sheet_of(4, 8), sheet_of(9, 5), sheet_of(1, 150), sheet_of(3, 2, "WM" * 40)]
    log = compiled("\n".join(map(formats.latex, sheets)), tmp_path)
    assert not re.search("Overfull|too large", log)


@needs_latex
def test_any_label_compiles(tmp_path):
    with pytest.warns(FitWarning, match="pdfLaTeX cannot print 森, ж, and"):
        text = formats.latex(sheet_of(1, 1, f"{SIGNS} 森 ж"))
    compiled(text, tmp_path)


@pytest.mark.filterwarnings("error")
def test_the_usual_signs_need_no_other_engine():
    assert r"CO\textsubscript{2}" in formats.latex(sheet_of(1, 1, SIGNS))


@pytest.mark.parametrize(("fits", "tables"), [(1, 1), (4, 1), (8, 2)])
def test_word_gives_labels_their_room(tmp_path, fits, tables):
    formats.write_word(sheet_of(fits, 2, "treatment[low nitrogen]"), tmp_path / "t.docx")
    document = docx.Document(tmp_path / "t.docx")
    page = document.sections[0]
    assert len(document.tables) == tables
    for table in document.tables:
        widths = [column.width for column in table.columns]
        assert sum(widths) <= page.page_width - page.left_margin - page.right_margin
        assert widths[0].pt > 100
        assert table.cell(2, 0).text == "treatment[low nitrogen]0"


def test_no_zero_has_a_sign():
    assert _cell("count", "x", False, -0.0, -0.3, 0.3) == "0.00 (-0.30, 0.30)"
    assert _cell("count", "x", False, -0.3, -0.6, -0.001) == "-0.30 (-0.60, 0.00)"


def test_a_workbook_has_numbers_and_text_and_no_formula(tmp_path):
    labels = pd.Index(["=1+1", "#N/A", "a\x07"], name="=f")
    table = pd.DataFrame({"ratio": [0.1, np.inf, np.nan], "n": [1, 2, 3], "ok": True}, labels)
    write_table(tmp_path / "t.xlsx", "xlsx", table, None)
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert list(sheet.values) == [
        ("=f", "ratio", "n", "ok"),
        ("=1+1", 0.1, 1, True),
        ("#N/A", "inf", 2, True),
        (r"a\x07", None, 3, True),
    ]
    assert {cell.data_type for cell in sheet["A"]} == {"s"}
