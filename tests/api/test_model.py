import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from samples import counts, model_of

import zibayes as zb

DATA = counts("zinb", 60)


def changed(column, value, case=17):
    data = DATA.astype({column: float})
    data.loc[case, column] = value
    return data


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        (changed("y", -1), {}, "'y'.*case 17"),
        (changed("y", 2.5), {}, "case 17 is 2.5.*exposure="),
        (changed("x", np.inf), {}, "'x'.*finite.*case 17"),
        (changed("n", 0), {"exposure": "n"}, "'n'.*above 0.*case 17"),
        (DATA.assign(y=20), {"family": "binomial", "trials": "n"}, "cannot exceed the trials"),
        (DATA, {"formula": "y ~ xx"}, "no column 'xx'.*'x'"),
        (DATA, {"family": "zinbb"}, "Did you mean 'zinb'"),
        (DATA.assign(w=DATA.x * 2), {"formula": "y ~ x + w"}, "'x', 'w' are collinear"),
        (DATA.assign(y=0), {}, "is 0 in all"),
        (DATA.assign(y=DATA.y + 1), {}, "no zeros.*'nb'"),
        (DATA.head(3), {}, "Too few rows"),
        (DATA, {"family": "nb", "zero": "~ x"}, "no zero part"),
        (DATA, {"family": "zip", "dispersion": "~ x"}, "no dispersion part"),
        (DATA, {"family": "zib"}, "needs trials"),
        (DATA, {"trials": "n"}, "takes no trials"),
        (DATA, {"family": "zib", "trials": "n", "exposure": "n"}, "no exposure"),
        (DATA, {"formula": "y ~ __import__('os').getpid()"}, "__import__|formula"),
        (DATA, {"formula": None}, "must be text"),
    ],
)
def test_bad_models_are_refused(data, settings, message):
    with pytest.raises(zb.InputError, match=message):
        zb.Model(**{"formula": "y ~ x", "data": data} | settings)


@pytest.mark.parametrize(
    ("formula", "settings", "message"),
    [
        ("y ~ x", {"method": "mle"}, "Did you mean 'ml'"),
        ("y ~ x", {"draws": 0}, "draws must be"),
        ("y ~ x", {"seed": -1}, "seed must be"),
        ("y ~ x", {"draws": 10**9}, "fewer draws"),
        ("y ~ (1|g)", {"method": "em", "nodes": 1}, "E-step"),
        ("y ~ ar1(x) + (1|f)", {"method": "ml", "nodes": 5}, "Leave nodes out.*nuts"),
        ("y ~ (1|g/f)", {"method": "em"}, "has several.*'ml'"),
    ],
)
def test_bad_fits_are_refused(formula, settings, message):
    with pytest.raises(zb.InputError, match=message):
        zb.Model(formula, DATA).fit(**settings)


@pytest.mark.parametrize("method", ["nuts", "metropolis"])
def test_samplers_refuse_flat_priors(method):
    with pytest.raises(zb.InputError, match="improper"):
        zb.Model("y ~ x", DATA, priors={"zero": "flat"}).fit(method)


def test_dropped_rows_are_counted_and_the_rest_keep_their_labels():
    fit = zb.Model("y ~ x", changed("x", np.nan)).fit("ml")
    assert (fit.run["rows"], fit.run["dropped"]) == (59, {"missing": 1})
    assert fit.influence().index.equals(DATA.index.drop(17))
    assert "59 used, 1 dropped" in repr(fit)


def test_later_changes_to_the_data_do_not_reach_the_model():
    data = DATA.copy()
    model = zb.Model("y ~ x", data)
    data["x"] = 0.0
    pd.testing.assert_frame_equal(model.data, DATA)


def test_exposure_is_an_offset_of_the_count_part():
    by_column = model_of("zinb", exposure="n").fit("ml").summary()
    by_offset = model_of("zinb", formula="y ~ x + offset(log(n))").fit("ml").summary()
    pd.testing.assert_frame_equal(by_column, by_offset)


def test_names_stay_text_in_displays():
    data = DATA.assign(f=DATA.f.replace("b", "b<script>\x1b[2J" + "long" * 30))
    fit = zb.Model("y ~ f", data).fit("ml")
    assert "<script>" not in fit._repr_html_() + fit.model._repr_html_()
    assert "\x1b" not in repr(fit)
    assert max(map(len, repr(fit).splitlines())) <= 80


def test_maximum_likelihood_loads_neither_pymc_nor_matplotlib():
    script = (
        "import sys, zibayes as zb; assert 'numpy' not in sys.modules;"
        "fit = zb.Model('articles ~ mentor', zb.load_dataset('articles')).fit('ml');"
        "fit.summary(); fit.influence();"
        "print({'pymc', 'matplotlib', 'arviz', 'pytensor'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.strip() == "set()", done.stderr
