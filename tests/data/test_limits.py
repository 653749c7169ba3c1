import time
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from zibayes.data.formulas.terms import parse_formula
from zibayes.design.designer import Designer
from zibayes.support.errors import InputError

NAMES = [f"x{number}" for number in range(900)]


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("x + " * 6000 + "x", "characters"),
        ("(" * 2000 + "x" + ")" * 2000, "nested"),
        ("-" * 2000 + "x", "nested"),
        ("I(" + "x^" * 2000 + "x)", "nested"),
        ("*".join(NAMES[:40]), "1,000 terms"),
        (f"({'+'.join(NAMES[:40])})^40", "1,000 terms"),
    ],
    ids=["length", "brackets", "signs", "powers", "products", "crossing"],
)
def test_an_outsize_formula_is_refused(right, message):
    with pytest.raises(InputError, match=message):
        parse_formula(f"y ~ {right}")


def test_a_long_sum_is_no_deep_formula():
    assert len(parse_formula("y ~ " + " + ".join(NAMES)).predictors.terms) == len(NAMES)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("C(id)", r"999,999 columns.*\(1\|id\)"),
        ("C(a):C(b)", "the limit is"),
        ("bs(id, df=1500)", "cells"),
        ("poly(id, 500)", "from 1 to 20"),
    ],
)
def test_an_outsize_design_is_refused_before_it_is_built(right, message):
    rows = np.arange(1_000_000)
    frame = pd.DataFrame({"y": rows % 3, "id": rows, "a": rows % 200, "b": rows % 199})
    started = time.process_time()
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            Designer.learn(frame, {"count": f"y ~ {right}"})
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 400e6
    assert time.process_time() - started < 10
