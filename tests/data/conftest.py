import numpy as np
import pandas as pd
import pytest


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
