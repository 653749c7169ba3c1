"""`make docs` runs the notebooks."""

import re
from pathlib import Path

import nbformat
import pytest

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def plots(notebook):
    outputs = (output for cell in code_cells(notebook) for output in cell.outputs)
    return sum("image/png" in output.get("data", {}) for output in outputs)


@each_notebook
def test_it_is_stored_with_clean_outputs(path):
    notebook = nbformat.read(path, 4)
    cells = code_cells(notebook)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert plots(notebook)
    for output in (output for cell in cells for output in cell.outputs):
        assert output.output_type in ("execute_result", "display_data")
        text = "".join(value for kind, value in output.data.items() if kind.startswith("text/"))
        assert not re.search("<progress|site-packages", text)
    assert path.stat().st_size < 400_000
