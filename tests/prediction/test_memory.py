"""Memory does not follow the product of rows and levels."""

import tracemalloc

import numpy as np
import pandas as pd

import zibayes as zb


def with_levels(count):
    rng, size = np.random.default_rng(1), 5000
    labels = np.resize([f"l{one}" for one in range(count)], size)
    data = pd.DataFrame({"y": rng.poisson(4, size), "x": rng.normal(size=size), "f": labels})
    return zb.Model("y ~ x + f", data, "poisson").fit("ml")


def peak_bytes(call, *arguments, **settings):
    # The first call also imports and compiles.
    call(*arguments, **settings)
    tracemalloc.start()
    try:
        call(*arguments, **settings)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_means_over_rows_grow_at_most_with_the_levels():
    few, many = (peak_bytes(with_levels(one).means, "f", over="rows") for one in (15, 150))
    assert many < 10 * few


def test_predictions_never_hold_the_whole_design():
    fit = with_levels(200)
    rows = fit.model.data.sample(100_000, replace=True, random_state=1, ignore_index=True)
    assert peak_bytes(fit.predict, rows) < len(rows) * 200 * 8
