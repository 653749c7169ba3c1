import warnings

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import zibayes as zb

matplotlib.use("agg")


def _fit(model, method="ml", **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", zb.FitWarning)
        return model.fit(method, **settings)


@pytest.fixture(autouse=True)
def _closed_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def fitted():
    """Fits a model without raising its warnings."""
    return _fit


@pytest.fixture(scope="session")
def traps():
    """Invented counts, of which case 17 is an outlier."""
    rng, rows = np.random.default_rng(5), np.arange(150)
    x, site = rng.normal(size=150), rows % 10
    mean = np.exp(1 + 0.5 * x + rng.normal(0, 0.4, 10)[site])
    y = rng.poisson(mean) * (rng.random(150) > 0.3)
    y[16] = 40
    columns = {
        "y": y,
        "x": x,
        "soil": np.array(["clay", "clay", "peat", "sand"])[rows % 4],
        "wet": rows % 3 == 0,
        "site": [f"s{one}" for one in site],
        "days": rng.integers(1, 6, 150),
        "tries": y + rng.integers(0, 5, 150) + 1,
    }
    return pd.DataFrame(columns, index=rows + 1)


@pytest.fixture(scope="session")
def point(traps):
    return _fit(zb.Model("y ~ x + soil + wet", traps, "zip"))


@pytest.fixture(scope="session")
def mixed(traps):
    return _fit(zb.Model("y ~ x + (1|site)", traps, "zip"))


@pytest.fixture(scope="session")
def draws(traps):
    return _fit(zb.Model("y ~ x", traps, "zip"), "nuts", draws=200, tune=200, chains=2, seed=1)
