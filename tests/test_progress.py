import itertools

import pytest

from zibayes import progress


@pytest.mark.parametrize(("asked", "shown"), [(True, True), (False, False), (None, False)])
def test_a_slow_job_shows_a_bar_only_if_wanted(monkeypatch, capsys, asked, shown):
    with monkeypatch.context() as patch:
        patch.setattr(progress.time, "monotonic", itertools.count().__next__)
        with progress.progress_bar("Refitting", 4, asked) as advance:
            advance(2)
    out, err = capsys.readouterr()
    assert out == ""
    assert ("Refitting [###" in err and "2/4" in err) == shown
