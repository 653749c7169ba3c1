import errno
from pathlib import Path

import numpy as np
import pytest
from numba.core.codegen import JITCPUCodegen

from zibayes.support.compile_cache import cache_folder
from zibayes.support.compiled import entry, inner

SOURCE = """
@inner
def callee(x):
    return x * TABLE[1] + {added}

@entry
def caller(x):
    return callee(x)
"""


def run(added=1.0, factor=2.0, file="one.py"):
    """The result of a newly defined function, and whether it came from the disk."""
    names = {"__name__": __name__, "entry": entry, "inner": inner, "TABLE": np.array([0, factor])}
    exec(compile(SOURCE.format(added=added), file, "exec"), names)
    return names["caller"](3.0), bool(names["caller"].stats.cache_hits)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("ZIBAYES_CACHE", str(tmp_path))
    return tmp_path / "compiled"


def test_code_is_found_by_its_content_and_that_of_its_callees():
    assert run() == (7, False)
    assert run(file="elsewhere.py") == (7, True)
    assert run(added=2.0) == (8, False)
    assert run(factor=3.0) == (10, False)


def test_another_processor_compiles_its_own_code(monkeypatch):
    run()
    monkeypatch.setattr(JITCPUCodegen, "magic_tuple", lambda self: ("x86_64", "other", "+sse2"))
    assert run() == (7, False)


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[:900], lambda b: b[:900] + bytes([b[900] ^ 1]) + b[901:]],
    ids=["empty", "truncated", "one bit"],
)
def test_a_damaged_file_is_rebuilt(folder, damage):
    run()
    (path,) = folder.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert run() == (7, False)
    assert run() == (7, True)


def test_a_folder_that_cannot_be_made_is_done_without(folder):
    folder.write_text("a file is in the way")
    assert run() == (7, False)


def test_a_full_disk_leaves_no_part_of_a_file(folder, monkeypatch):
    def fill(path, content):
        path.write_text("a start")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill)
    assert run() == (7, False)
    assert not list(folder.iterdir())


def test_a_tilde_is_the_home_folder(monkeypatch):
    monkeypatch.setenv("ZIBAYES_CACHE", "~/kept")
    assert cache_folder() == Path.home() / "kept" / "compiled"
