"""Running contestants and whole commands, and keeping count of the targets that they miss."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from contextlib import contextmanager
from functools import cache
from pathlib import Path

RELEASED = "4c04203"
ROOT = Path(__file__).parents[1]
_SCRATCH = tempfile.TemporaryDirectory(prefix="zibayes-bench-")
SCRATCH = Path(_SCRATCH.name)
missed = []


def _run(arguments, folder=ROOT, environment=None):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=folder,
        env=os.environ | (environment or {}),
        capture_output=True,
        text=True,
    )
    if done.returncode:
        sys.exit(f"{' '.join(map(str, arguments))} failed:\n{done.stderr[-2000:]}")
    return done.stdout


def reported(module, *arguments, **where):
    """The JSON that a module prints last, in a process of its own."""
    return json.loads(_run(["-m", module, *arguments], **where).splitlines()[-1])


def measure(contestant, work, seed=1, **where):
    return reported("benchmarks.contestants", contestant, work, seed, **where)


once = cache(measure)


def wall_time(*arguments, environment=None):
    """Of a whole Python process."""
    started = time.perf_counter()
    _run(arguments, environment=environment)
    return time.perf_counter() - started


def released(contestant, work):
    """The same contestant on the released code, which is taken from git."""
    folder = SCRATCH / "released"
    archive = subprocess.check_output(["git", "archive", RELEASED, "zibayes"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    # The working folder comes first on the path, so its package is the one imported.
    return measure(contestant, work, folder=folder, environment={"PYTHONPATH": str(ROOT)})


@contextmanager
def cold_caches():
    """The environment of a machine on which nothing has been compiled yet."""
    with tempfile.TemporaryDirectory() as cold:
        yield {
            "ZIBAYES_CACHE": cold,
            "NUMBA_CACHE_DIR": cold,
            "PYTENSOR_FLAGS": f"base_compiledir={cold}",
        }


def duration(seconds):
    return f"{seconds * 1000:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"


def verdict(work, met, text):
    if not met:
        missed.append(work)
    return text if met else f"{text} (missed)"


def faster(work, ratio, least, aim):
    """The cells for a ratio that should be high, and for its targets."""
    return verdict(work, ratio >= least, f"{ratio:.1f}×"), f"{least}×, {aim}×"


def costs(work, ratio, most, aim=None):
    """The cells for a ratio that should be low, and for its targets."""
    target = f"at most {most}" + (f", aim {aim}" if aim else "")
    return verdict(work, ratio <= most, f"{ratio:.2f}"), target
