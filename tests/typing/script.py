"""A user's script, which CI type-checks against the built wheel."""

from typing import assert_type

import pandas as pd

import zibayes as zb

model = zb.Model("articles ~ female + mentor", zb.load_dataset("articles"), zero="~ mentor")
point, draws = model.fit("ml"), model.fit(seed=1)
assert_type(point, zb.PointFit)
assert_type(draws, zb.PosteriorFit)
assert_type(point.summary(errors="sandwich"), pd.DataFrame)
assert_type(point.without([915]).eliminate().fit, zb.PointFit)
assert_type(point.bootstrap(100), zb.Resampling)
assert_type(draws.predict(kind="zero_probability"), pd.DataFrame)
assert_type(zb.load("fit.nc"), zb.PointFit | zb.PosteriorFit)
zb.plot_rootogram(point).set_title("Articles")
zb.compare({"all": point, "fewer terms": point.eliminate().fit})
