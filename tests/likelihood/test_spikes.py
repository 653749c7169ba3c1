"""Inflated counts in small plots, where the Laplace approximation has spikes.

Quadrature over the plots alone is exact for a smaller model, so it bounds the maximum from below.
"""

import numpy as np
import pandas as pd
import pytest
from samples import in_r, small_plots

import zibayes as zb


def height(fit):
    return fit.criteria()["log_likelihood"]


@pytest.mark.parametrize("seed", [5, 65, 97])
def test_where_a_spike_is_met_quadrature_takes_over(seed, tmp_path):
    fit = small_plots(seed).fit("ml")
    assert fit.converged
    assert fit.run["nodes"] > 1
    assert height(fit) > height(small_plots(seed, "(1|plot)").fit("ml")) - 1e-3
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(zb.load(tmp_path / "fit.nc").predict(), fit.predict(), rtol=1e-5)


@pytest.mark.parametrize(("seed", "terms"), [(5, None), (66, "(1|plot)")])
def test_if_laplace_was_asked_for_its_breakdown_is_named(seed, terms, tmp_path):
    with pytest.warns(zb.FitWarning, match="breaks down.*Leave nodes out"):
        fit = small_plots(seed, terms).fit("ml", nodes=1)
    assert not fit.converged
    fit.save(tmp_path / "fit.nc")
    assert "breaks down" in repr(zb.load(tmp_path / "fit.nc")).replace("\n", " ")


@pytest.mark.parametrize("seed", [65, 138])
def test_a_spike_does_not_displace_the_regular_maximum(seed, tmp_path):
    fit = small_plots(seed).fit("ml", nodes=1)
    assert fit.converged
    assert height(fit) > height(small_plots(seed, "(1|plot)").fit("ml")) - 0.5
    fit.save(tmp_path / "fit.nc")
    for one in (fit, zb.load(tmp_path / "fit.nc")):
        assert any("missed a higher maximum" in warning for warning in one.warnings)


def test_a_spike_hides_no_end_of_an_interval():
    assert small_plots(18).fit("ml").summary().loc["random", ["lower", "upper"]].notna().all().all()


def test_a_higher_mode_with_an_sd_of_0_is_no_limit_to_pass_over():
    fit = small_plots(253).fit("ml")
    assert "higher_limit" not in fit.run
    assert height(fit) == pytest.approx(height(small_plots(253, "(1|plot)").fit("ml", nodes=1)))


def test_a_likelihood_ratio_is_not_lost_to_a_spike_at_another_start():
    model = small_plots(112)
    code = (
        "f <- function(z) logLik(glmmTMB(y ~ x + (1|site) + (1|plot), d, poisson, z)); "
        "g <- logLik(glmmTMB(y ~ (1|site) + (1|plot), d, poisson, ~x)); 2 * (f(~x) - c(g, f(~1)))"
    )
    ours = model.fit("ml").anova("lr")["statistic"]
    np.testing.assert_allclose(ours, in_r("glmmTMB", model.data, code), atol=2e-3)


def test_a_spike_does_not_pass_for_an_sd_inside_the_interval():
    row = ("random", "sd(Intercept|plot)")
    ours, exact = (
        small_plots(8, terms).fit("ml").summary().loc[row, "upper"]
        for terms in ("(1|site) + (1|plot)", "(1|plot)")
    )
    assert exact / 2 < ours < exact
