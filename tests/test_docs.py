"""The outputs that the pages store are true, and their links work. `make docs` runs the rest."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from blocks import BLOCK
from samples import ROOT

import zibayes as zb

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = re.compile(r"-?\d+(?:\.(\d+))?(?:e[-+]\d+)?")
END = "(the end of a block)"


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


def printed(page, language, folder):
    """By each block of this language."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    mark = f"print({END!r})" if language == "python" else f"echo {END!r}"
    script = "".join(f"{code}{mark}\n" for own, code, _ in blocks(page) if own == language)
    done = subprocess.run(
        [sys.executable, "-c", script] if language == "python" else ["sh", "-ec", script],
        cwd=folder,
        env=os.environ | {"MPLBACKEND": "Agg", "PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout.split(f"{END}\n")[:-1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [one for one in PAGES if any(block[2] for block in blocks(one))], ids=lambda p: p.name
)
def test_stored_outputs_are_what_the_code_prints(page, tmp_path):
    for language in ("python", "sh"):
        stored = [output for own, _, output in blocks(page) if own == language]
        if not any(stored):
            continue
        for old, new in zip(stored, printed(page, language, tmp_path), strict=True):
            if not old:
                continue
            assert NUMBER.sub("0", old).split() == NUMBER.sub("0", new).split(), new
            # Another machine may round the last digit the other way.
            for ours, theirs in zip(NUMBER.finditer(old), NUMBER.finditer(new), strict=True):
                last = 10.0 ** -len(ours[1]) if ours[1] else 0
                assert abs(float(ours[0]) - float(theirs[0])) <= 1.01 * last, new


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:\s]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_citation_has_this_version():
    assert f"\nversion: {zb.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
