import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def nests():
    """Invented zero-inflated Poisson counts, with clear effects of x and of wood."""
    rng, rows = np.random.default_rng(8), np.arange(200)
    x, wood = rng.normal(size=200).round(1), np.array(["ash", "oak"])[rows % 2]
    present = rng.random(200) > np.where(wood == "oak", 0.55, 0.15)
    y = rng.poisson(np.exp(1.2 + 0.4 * x + 0.5 * (wood == "oak"))) * present
    columns = {
        "y": y,
        "x": x,
        "wood": wood,
        "plot": rows // 20,
        "year": rows % 5,
        "tries": np.maximum(y, 20),
        "copies": rows % 3 + 1,
    }
    return pd.DataFrame(columns, index=rows + 1)
