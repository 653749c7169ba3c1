"""Programs keep working: `released.json` is what `interface.py` printed at commit 4c04203."""

import json
from pathlib import Path

import pytest
from interface import describe

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text(encoding="utf-8"))

# These defaults became None, which picks the released value wherever that gave an answer.
PICKED_BY_THE_MODEL = {("Model", "fit"): "method", ("PointFit", "test"): "method"}
for (owner, call), argument in PICKED_BY_THE_MODEL.items():
    next(one for one in RELEASED["calls"][owner][call] if one[0] == argument)[2] = "None"


@pytest.fixture(scope="module")
def today():
    return describe()


def broken_parameters(old, new):
    """Those that a call written for `old` would miss, or that `new` demands and it lacks."""
    by_position = [one for one in new if one[1] == "POSITIONAL_OR_KEYWORD"]
    lost = [
        one[0]
        for place, one in enumerate(old)
        if one not in (by_position[place : place + 1] if one[1] == "POSITIONAL_OR_KEYWORD" else new)
    ]
    demanded = [one for one in new if one[2] == "required" and not one[1].startswith("VAR")]
    return lost + [one[0] for one in demanded if one not in old]


@pytest.mark.parametrize("owner", RELEASED["calls"])
def test_every_released_name_and_argument_is_kept(today, owner):
    for name, parameters in RELEASED["calls"][owner].items():
        assert name in today["calls"][owner]
        if parameters is not None:
            assert not broken_parameters(parameters, today["calls"][owner][name]), name


@pytest.mark.parametrize("owner", RELEASED["columns"])
def test_new_columns_go_after_the_old(today, owner):
    for name, columns in RELEASED["columns"][owner].items():
        assert today["columns"][owner][name][: len(columns)] == columns, name


def test_every_released_flag_is_kept(today):
    for command, flags in RELEASED["flags"].items():
        assert set(flags) <= set(today["flags"][command]), command


def test_a_lost_moved_or_newly_required_argument_is_noticed():
    first, second = (["a", "POSITIONAL_OR_KEYWORD", "1"], ["b", "POSITIONAL_OR_KEYWORD", "2"])
    assert broken_parameters([first, second], [first]) == ["b"]
    assert broken_parameters([first, second], [second, first]) == ["a", "b"]
    assert broken_parameters([first], [first, ["c", "KEYWORD_ONLY", "required"]]) == ["c"]
    assert not broken_parameters([first], [first, second])
