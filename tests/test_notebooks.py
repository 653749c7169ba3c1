import os
import re
import sys
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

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


@pytest.mark.slow
@each_notebook
def test_it_runs(path, tmp_path, monkeypatch):
    notebook = nbformat.read(path, 4)
    source, stored = "\n".join(cell.source for cell in code_cells(notebook)), plots(notebook)
    fetched = re.search(r'load_dataset\("(apple|whitefly)"\)', source)
    if fetched and not os.environ.get("ZIBAYES_DATA"):
        pytest.skip(f"the {fetched[1]} data are not bundled: set ZIBAYES_DATA to their folder")
    if fetched:
        monkeypatch.setenv("ZIBAYES_DATA", os.path.abspath(os.environ["ZIBAYES_DATA"]))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    # With no folders to search, the only kernel is that of this interpreter.
    kernels = KernelSpecManager(kernel_dirs=[])
    assert kernels.get_kernel_spec("python3").argv[0] == sys.executable
    manager = AsyncKernelManager(kernel_name="python3", kernel_spec_manager=kernels)
    client = NotebookClient(notebook, manager, timeout=900)
    client.execute(cwd=tmp_path, cleanup_kc=True)
    assert plots(notebook) == stored
