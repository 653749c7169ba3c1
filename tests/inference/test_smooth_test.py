"""Wood's test of a smooth, and the tail of a weighted sum of chi-squares."""

import numpy as np
import pandas as pd
import pytest
from samples import in_r
from scipy.special import chdtrc, gammaln

from zibayes.inference.smooth_test import mixture_tail, smooth_test


@pytest.mark.parametrize("n", [1, 2, 3, 10, 100, 3000])
def test_equal_weights_give_a_chi_square(n):
    for q in [1e-20, 1e-3, n / 2, n * 0.999, n, n + 3 * np.sqrt(n), n + 100, n + 1200]:
        ours = mixture_tail(q * 1e-7, np.full(n, 1e-7))
        assert ours == pytest.approx(chdtrc(n, q), rel=1e-10, abs=0)


@pytest.mark.parametrize("q", [0.01, 1, 8, 50, 1000])
def test_pairs_of_weights_give_a_sum_of_exponentials(q):
    w = np.array([1, 0.4, 0.03, 1e-9])
    exact = sum(np.exp(-q / (2 * a)) * np.prod(a / (a - w[w != a])) for a in w)
    assert mixture_tail(q, np.repeat(w, 2)) == pytest.approx(exact, rel=1e-11, abs=0)


@pytest.mark.parametrize(("n", "small"), [(1, 0.3), (30, 0.05), (3000, 0.01), (3000, 0.5)])
def test_one_large_weight_among_small_ones_gives_robbins_and_pitmans_series(n, small):
    j = np.arange(60_000)
    shares = np.exp(gammaln(j + 0.5) - gammaln(0.5) - gammaln(j + 1) + j * np.log1p(-small))
    for q in (1 + n * small) * np.array([0.5, 0.95, 1, 1.05, 1.5]) + [0, 0, 0, 0, 200]:
        exact = np.sqrt(small) * shares @ chdtrc(n + 1 + 2 * j, q / small)
        ours = mixture_tail(q, np.r_[1, np.full(n, small)])
        assert ours == pytest.approx(exact, rel=1e-9, abs=0)


def test_the_ends_of_the_tail():
    assert [mixture_tail(q, [2, 0, -1e-17]) for q in (-1, 0, 1e5, np.inf)] == [1, 1, 0, 0]
    assert [mixture_tail(q, []) for q in (0, 1)] == [1, 0]
    assert np.isnan(mixture_tail(np.nan, [1]))
    with pytest.raises(ValueError, match="negative"):
        mixture_tail(1, [1, -0.5])


def test_the_table_is_that_of_summary_gam():
    rng = np.random.default_rng(4)
    data = pd.DataFrame(rng.uniform(size=(300, 3)), columns=list("abc"))
    eta = 0.25 * np.sin(7 * data.a) + 0.3 * data.b + 0.2 * np.sin(4 * data.c)
    data["y"] = rng.poisson(np.exp(0.5 + eta))
    code = (
        "m <- gam(y ~ s(a) + s(b) + s(c, bs='cr'), poisson, d, method='REML'); "
        "sapply(1:3, function(j) { i <- m$smooth[[j]]$first.para:m$smooth[[j]]$last.para; "
        "c(summary(m)$s.table[j, c(3, 2, 4)], sum(m$edf1[i]), coef(m)[i], m$Vp[i, i], "
        "crossprod(m$R[, i])) })"
    )
    for row in in_r("mgcv", data, code).reshape(3, -1):
        covariance, gram = row[13:].reshape(2, 9, 9)
        statistic, df, p = smooth_test(row[4:13], covariance, gram, row[3])
        np.testing.assert_allclose([statistic, df], row[:2], rtol=1e-6)
        # mgcv's own integration has this tolerance.
        assert p == pytest.approx(row[2], abs=2e-5)


def problem():
    rng = np.random.default_rng(2)
    x, root = rng.normal(size=(40, 6)), rng.normal(size=(6, 6))
    return root @ rng.normal(2, 1, 6), root @ root.T, x.T @ x


def test_full_rank_is_walds_test():
    beta, covariance, gram = problem()
    wald = beta @ np.linalg.solve(covariance, beta)
    assert smooth_test(beta, covariance, gram, 6.2) == pytest.approx((wald, 6, chdtrc(6, wald)))


@pytest.mark.parametrize("rank", [1, 2, 5])
def test_the_p_value_is_continuous_in_the_rank(rank):
    p = [smooth_test(*problem(), rank + step)[2] for step in (-1e-9, 0, 1e-9)]
    np.testing.assert_allclose(p, p[1], rtol=1e-6)


def test_the_columns_units_do_not_matter():
    beta, covariance, gram = problem()
    units = 10.0 ** np.arange(-9, 9, 3)
    both = np.outer(units, units)
    scaled = smooth_test(beta / units, covariance / both, gram * both, 3.4)
    np.testing.assert_allclose(scaled, smooth_test(beta, covariance, gram, 3.4), rtol=1e-9)


@pytest.mark.parametrize("rank", [1 - 1e-12, 1, 1 + 1e-7])
def test_a_straight_line_gets_the_test_of_its_slope(rank):
    covariance = np.diag([0.01, *[1e-20] * 5])
    statistic, _, p = smooth_test(np.r_[3, np.full(5, 1e-19)], covariance, problem()[2], rank)
    np.testing.assert_allclose([statistic, p], [900, chdtrc(1, 900)], rtol=1e-9)


def test_a_smooth_shrunk_to_nothing_is_not_significant():
    beta, covariance, gram = problem()
    assert smooth_test(beta * 1e-20, covariance * 1e-20, gram, 1e-15)[1:] == (
        1e-15,
        pytest.approx(1),
    )
    assert smooth_test(beta * 0, covariance * 0, gram, 0) == (0, 0, 1)
