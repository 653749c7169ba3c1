import numpy as np
import pytest

from zibayes.design.designer import Designer
from zibayes.support.errors import InputError


@pytest.mark.parametrize(
    ("column", "value", "settings", "message"),
    [
        ("y", 2.5, {}, "whole numbers from 0 up, but case 17 is 2.5.*exposure="),
        ("y", -1, {}, "case 17 is -1"),
        ("y", 2e9, {}, "up to 1,000,000,000"),
        ("y", np.inf, {}, "finite"),
        ("x", -np.inf, {}, "'x' must hold finite numbers, but case 17"),
        ("y", 51, {"trials": "n"}, "cannot exceed the trials in 'n', but case 17 is 51"),
        ("n", 0, {"trials": "n"}, "case 17 is 3, with 0 trials"),
        ("n", -1, {"trials": "n"}, "from 0 up"),
        ("w", 0.5, {"weights": "w"}, "frequencies"),
        ("w", -1, {"weights": "w"}, "from 0 up"),
        ("z", 0, {"exposure": "z"}, "above 0"),
    ],
)
def test_a_bad_cell_is_named(ponds, column, value, settings, message):
    ponds = ponds.assign(n=50).astype({column: float})
    ponds.loc[17, column] = value
    with pytest.raises(InputError, match=message):
        Designer.learn(ponds, {"count": "y ~ x"}, **settings)


@pytest.mark.parametrize(
    ("formulas", "message"),
    [
        ({"count": "~ x"}, "no response"),
        ({"zero": "y ~ x"}, "takes no response"),
        ({"zero": "~ lgo(z)"}, "Did you mean 'log'"),
        ({"zero": "~ y"}, "is the response"),
        ({"count": "y ~ mass"}, "no column 'mass'"),
        ({"count": "a ~ x"}, "'a' must hold numbers"),
        ({"count": "nothing ~ x"}, "is 0 in all 72 rows"),
        ({"count": "y ~ absent"}, "No rows are left of 72: 'absent' is missing in 72"),
        ({"count": "y ~ nothing"}, "'nothing' is constant"),
        ({"count": "y ~ C(nothing)"}, "only one level"),
        ({"count": "y ~ (1|nothing)"}, "at least 2 groups"),
        ({"count": "y ~ (1|g) + (x|g)"}, "twice"),
        ({"count": "y ~ C(z) + x + a"}, "Too few rows"),
        ({"zero": "~ x + z + I(x - 2 * z) + b"}, r"zero part, columns 'x', 'z', 'I\(.*\)' are"),
        ({"count": "y ~ log(w)"}, "log1p"),
        ({"count": "y ~ I(a == 'pp')"}, "never equals"),
        ({"count": "y ~ C(a, ref='s')"}, "not a level"),
        ({"count": "y ~ poly(k, 3)"}, "needs 4 distinct values"),
        ({"count": "y ~ ns(z, knots=[20])"}, "strictly between"),
    ],
)
def test_a_model_that_cannot_be_fitted_is_refused(ponds, formulas, message):
    with pytest.raises(InputError, match=message):
        Designer.learn(ponds.assign(nothing=0, absent=np.nan), {"count": "y ~ x"} | formulas)


def test_a_setting_must_name_a_column(ponds):
    with pytest.raises(InputError, match="weights= takes the name of a column"):
        Designer.learn(ponds, {"count": "y ~ x"}, weights=ponds["w"])
