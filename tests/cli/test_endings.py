"""Commands as processes: interrupted, killed, or with nowhere to print."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from samples import counts

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full and /proc")
COMMAND = [sys.executable, "-m", "zibayes"]
FIT = ["fit", "d.csv", "y ~ x", "--family", "poisson", "--method", "ml"]


def start(command, folder, **streams):
    counts("zinb", 60).to_csv(folder / "d.csv", index=False)
    return subprocess.Popen(
        command,
        cwd=folder,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams,
    )


@pytest.mark.parametrize("arguments", [["--help"], ["datasets", "articles"]])
def test_a_full_disk_gives_one_message(tmp_path, arguments):
    with open("/dev/full", "w") as full:
        process = start([*COMMAND, *arguments], tmp_path, stdout=full)
    (line,) = process.communicate()[1].splitlines()
    assert line.startswith("Error: Cannot write to standard output: No space left")
    assert process.returncode == 1


@pytest.mark.slow
def test_files_are_written_though_the_reader_has_gone(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    command = [*COMMAND, *FIT, "--report", "r.html", "--save", "f.nc"]
    process = start(command, tmp_path, stdout=writing, stderr=writing)
    os.close(writing)
    assert process.wait() == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["d.csv", "f.nc", "r.html"]


def test_an_interrupt_that_an_import_would_garble(tmp_path):
    script = """
import signal, sys
from zibayes.cli import main

class Garbling:
    def find_spec(self, name, *more):
        if name == "typer":
            try:
                signal.raise_signal(signal.SIGINT)
            except BaseException:
                raise ImportError("initialization failed")

sys.meta_path.insert(0, Garbling())
main()
"""
    process = start([sys.executable, "-c", script, *FIT], tmp_path)
    assert (process.communicate()[1], process.returncode) == ("Interrupted.\n", 130)


def children(process):
    return Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "delay", "told"), [("SIGINT", 0.1, "Interrupted.\n"), ("SIGKILL", 3, "")]
)
def test_workers_end_with_their_command(tmp_path, monkeypatch, name, delay, told):
    monkeypatch.setenv("ZIBAYES_CORES", "2")
    process = start([*COMMAND, *FIT, "--bootstrap", "300000"], tmp_path)
    try:
        # Two of them track resources.
        while len(children(process)) < 4:
            assert process.poll() is None
            time.sleep(0.05)
        time.sleep(delay)
        # A terminal sends Ctrl-C to the whole group.
        (os.killpg if name == "SIGINT" else os.kill)(process.pid, getattr(signal, name))
        # The pipes stay open for as long as any worker lives.
        assert process.communicate(timeout=30)[1] == told
    except BaseException:
        os.killpg(process.pid, signal.SIGKILL)
        raise
