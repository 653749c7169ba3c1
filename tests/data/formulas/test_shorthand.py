"""R's ordinary spellings, and formulas that are probably not what was meant."""

import numpy as np
import pytest
from samples import counts, in_r

import zibayes as zb

DATA = counts("zib", sd=0.5).assign(misses=lambda d: d.n - d.y, centred=lambda d: d.x - d.x.mean())


@pytest.mark.parametrize(
    ("short", "long"),
    [
        (("cbind(y, misses) ~ x", "zib", {}), ("y ~ x", "zib", {"trials": "n"})),
        (("cbind(y, n - y) ~ x", "zib", {}), ("y ~ x", "zib", {"trials": "n"})),
        (("y ~ x | z", "zip", {}), ("y ~ x", "zip", {"zero": "~ z"})),
        (
            ("y ~ . - g - misses - centred", "nbinom2", {"exposure": "n"}),
            ("y ~ x + z + f", "nb", {"exposure": "n"}),
        ),
        (("y ~ scale(x, scale=FALSE)", "negative_binomial", {}), ("y ~ centred", "nb", {})),
    ],
)
def test_a_short_spelling_is_the_long_one(short, long):
    first, second = (
        zb.Model(formula, DATA, family, **more).fit("ml") for formula, family, more in (short, long)
    )
    np.testing.assert_allclose(first.summary(), second.summary(), rtol=1e-5, atol=1e-9)
    np.testing.assert_allclose(first.predict(), second.predict(), rtol=1e-5)


def test_rows_of_no_trials_are_dropped_and_counted():
    data = DATA.assign(n=DATA.n * (DATA.index > 3), y=DATA.y * (DATA.index > 3))
    assert zb.Model("y ~ x", data, "zib", trials="n").fit("ml").run["dropped"] == {"zero trials": 3}


def test_two_bars_fit_no_correlation_for_a_category():
    data = counts("poisson", 600, sd=0.5, slope_sd=0.6, group_size=20).assign(
        f=lambda d: np.where(d.x > 0, np.where(d.z > 0, "a", "b"), "c")
    )
    fit = zb.Model("y ~ f + (f||g)", data, "poisson").fit("ml", nodes=1)
    assert not fit.summary().loc["random"].index.str.contains("cor").any()
    (theirs,) = in_r("glmmTMB", data, "logLik(glmmTMB(y ~ f + diag(f|g), d, poisson))")
    assert fit.criteria().iloc[0] == pytest.approx(theirs, abs=1e-3)


@pytest.mark.parametrize(
    ("formula", "settings", "message"),
    [
        ("y ~ x + offset(n)", {}, r"offset\(log\(n\)\)"),
        ("y ~ x + offset(log(n))", {"exposure": "n"}, "twice"),
        ("y ~ x", {"zero": "~ 0"}, r"0\.5.*'poisson'"),
    ],
)
def test_a_likely_slip_gets_a_warning(formula, settings, message):
    with pytest.warns(zb.FitWarning, match=message):
        zb.Model(formula, DATA, "zip", **settings).fit("ml")


def test_the_right_offset_gets_none():
    assert zb.Model("y ~ x + offset(log(n))", DATA, "zip").fit("ml").warnings == []
