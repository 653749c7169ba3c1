import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from zibayes.support import progress


@pytest.mark.parametrize(("asked", "shown"), [(True, True), (False, False), (None, False)])
def test_piped_bars_take_a_line_each_and_only_if_wanted(monkeypatch, capsys, asked, shown):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", -1)
    for title in ("Refitting", "Bootstrap"):
        with progress.progress_bar(title, 4, asked) as advance:
            advance(1)
            advance(3)
    out, err = capsys.readouterr()
    assert out == ""
    assert "\r" not in err
    lines = [(line.split()[0], "4/4" in line) for line in err.splitlines()]
    assert lines == [("Refitting", True), ("Bootstrap", True)] * shown


def test_a_quick_job_shows_no_bar(capsys):
    with progress.progress_bar("Refitting", 4, True) as advance:
        advance(4)
    assert capsys.readouterr().err == ""


def test_a_notebook_gets_a_bar_that_goes_away_and_no_terminal_codes(monkeypatch, capsys):
    shown = []
    handle = SimpleNamespace(update=lambda data, raw: shown.append(data))
    monkeypatch.setattr("IPython.display.display", lambda *given, **options: handle)
    monkeypatch.setattr(progress, "in_notebook", lambda: True)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", -1)
    with progress.progress_bar("Refitting", 4, None) as advance:
        advance(1)
        advance(2)
    assert [one["text/plain"] for one in shown] == ["Refitting 3/4", ""]
    assert capsys.readouterr().err == ""


def test_threads_that_report_at_once_share_one_bar(monkeypatch):
    opened, counts = [], []

    @contextmanager
    def slow_bar(title, total, done):
        opened.append(title)
        counts.append(done)
        time.sleep(0.2)
        yield counts.append

    monkeypatch.setattr(progress, "_QUIET_SECONDS", -1)
    monkeypatch.setattr(progress, "_rich_bar", slow_bar)
    with progress.progress_bar("Refitting", 4, True) as advance, ThreadPoolExecutor(4) as pool:
        list(pool.map(advance, [1] * 4))
    assert (opened, sum(counts)) == (["Refitting"], 4)
