import signal
import subprocess
import sys

import pytest

from zibayes.support.errors import InputError
from zibayes.support.outputs import check_output, replacing, require_ending


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def fail_midway():
        with replacing(target) as partial:
            partial.write_text("half")
            raise OSError("disk full")

    target = tmp_path / "out.txt"
    target.write_text("old")
    with pytest.raises(InputError, match="disk full"):
        fail_midway()
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.txt", "old")]


def test_an_input_is_recognised_under_another_name(tmp_path):
    (tmp_path / "data.csv").write_text("y")
    (tmp_path / "link.csv").symlink_to(tmp_path / "data.csv")
    with pytest.raises(InputError, match="would be overwritten"):
        check_output(tmp_path / "link.csv", [tmp_path / "data.csv"])


@pytest.mark.parametrize("name", ["absent/out.nc", "."])
def test_bad_places(tmp_path, name):
    with pytest.raises(InputError, match="Cannot write"):
        check_output(tmp_path / name)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_terminated_write_leaves_only_the_old_file(tmp_path, name):
    (tmp_path / "out.nc").write_text("old")
    script = f"""
import signal, sys
from zibayes.support.outputs import replacing
signal.signal(signal.{name}, signal.SIG_DFL)
with replacing(sys.argv[1]) as partial:
    partial.write_text("half")
    signal.raise_signal(signal.{name})
"""
    done = subprocess.run([sys.executable, "-c", script, tmp_path / "out.nc"])
    assert done.returncode == -getattr(signal, name)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.nc", "old")]


def test_an_ending_may_not_promise_another_format():
    for name in ("r.HTML", "r", "r.v2"):
        require_ending(name, "a report", ".html")
    with pytest.raises(InputError, match=r"cannot be a \.docx file\. End the name in \.html"):
        require_ending("r.DOCX", "a report", ".html")
