import numpy as np
import pandas as pd

from zibayes.storage.frames import pack_frame, unpack_frame


def test_a_wide_frame_takes_one_array_for_each_type():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.poisson(2, (6, 500))).add_prefix("species_")
    frame = frame.assign(
        depth=rng.normal(size=6),
        wet=rng.random(6) < 0.5,
        site=list("aabbcc"),
        plot=pd.Categorical([3, 1, 2, 3, 1, 2], categories=[3, 2, 1]),
        unknown=pd.Categorical([np.nan] * 6, categories=pd.Index([], dtype=float)),
        day=pd.date_range("2024-01-01", periods=6, tz="UTC"),
    ).set_axis(pd.Index(list("uvwxyz"), name="sample"))
    arrays = {}
    description = pack_frame(frame, arrays)
    assert sorted(arrays) == ["frame_float64", "frame_int64", "frame_int8"]
    pd.testing.assert_frame_equal(unpack_frame(description, arrays), frame)
