import os

import numpy as np
import pandas as pd
import pytest
from samples import ARTICLES, upstream

import zibayes as zb

# Tests share the cores already, and a test of the local workers asks for its own.
os.environ.setdefault("ZIBAYES_CORES", "1")


@pytest.fixture(scope="session")
def apple_zinb():
    return zb.Model("roots ~ photo16 + bap", upstream("apple"), zero="~ photo16 + bap").fit("ml")


@pytest.fixture(scope="session")
def articles_zinb():
    data = zb.load_dataset("articles")
    return zb.Model(f"articles ~ {ARTICLES}", data, zero=f"~ {ARTICLES}").fit("ml")


@pytest.fixture
def ponds():
    """Invented counts, with rows in every combination of the categories."""
    random, rows = np.random.default_rng(3), np.arange(72)
    columns = {
        "y": random.poisson(2, 72),
        "x": random.normal(size=72).round(3),
        "z": random.uniform(1, 9, 72).round(3),
        "a": np.array(["p", "q", "r"])[rows % 3],
        "b": np.array(["u", "v"])[rows // 3 % 2],
        "k": rows // 6 % 3 * 5,
        "g": np.array(list("ABCD"))[rows // 18],
        "w": random.integers(0, 4, 72),
    }
    return pd.DataFrame(columns, index=rows + 1)
