"""The bases beside mgcv's smoothCon and smooth2random."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from samples import in_r

from zibayes.terms.splines import learn_basis

ROWS, NEW = 150, 12
KNOTS = [0.2, 0.5, 1, 2, 4]
# mgcv's term, its knots, the covariates, and our kinds, sizes and knots.
TERMS = {
    "tp": ("s(x)", "", "x", ["tp"], [None], None),
    "tp of ties": ("s(n, k=7)", "", "n", ["tp"], [7], None),
    "tp in full": ("s(n, k=12)", "", "n", ["tp"], [12], None),
    "tp uncentred": ("s(x, by=v)", "", "x", ["tp"], [None], None),
    "tp 2": ("s(x, z)", "", "xz", ["tp"], [None], None),
    "tp 2 small": ("s(x, z, k=10)", "", "xz", ["tp"], [10], None),
    "tp 2 uncentred": ("s(x, z, by=v)", "", "xz", ["tp"], [None], None),
    "tp 3": ("s(x, z, v, k=25)", "", "xzv", ["tp"], [25], None),
    "cr": ("s(x, bs='cr')", "", "x", ["cr"], [None], None),
    "cr of ties": ("s(n, bs='cr', k=5)", "", "n", ["cr"], [5], None),
    "cr knots": ("s(x, bs='cr', k=5)", "x=c(.2, .5, 1, 2, 4)", "x", ["cr"], [5], [KNOTS]),
    "cr uncentred": ("s(x, bs='cr', by=v)", "", "x", ["cr"], [None], None),
    "cc": ("s(z, bs='cc')", "", "z", ["cc"], [None], None),
    "cc ends": ("s(n, bs='cc')", "n=c(0, 12)", "n", ["cc"], [None], [[0, 12]]),
    "cc knots": ("s(x, bs='cc', k=5)", "x=c(.2, .5, 1, 2, 4)", "x", ["cc"], [5], [KNOTS]),
    "cc uncentred": ("s(z, bs='cc', by=v)", "", "z", ["cc"], [None], None),
    "te": ("te(x, z)", "", "xz", ["cr", "cr"], [None, None], None),
    "te mixed": ("te(x, z, bs=c('tp', 'cc'), k=c(6, 5))", "", "xz", ["tp", "cc"], [6, 5], None),
    "te 3": ("te(x, z, v, k=3)", "", "xzv", ["cr"] * 3, [3] * 3, None),
    "te uncentred": ("te(x, z, by=v)", "", "xz", ["cr", "cr"], [None, None], None),
}
# Each matrix goes out after its shape. The last rows are new, and some lie beyond the data.
CODE = """
flat <- function(m) c(dim(m), m);
one <- function(term, knots) {
  s <- smoothCon(term, d[1:%d, ], knots, absorb.cons=TRUE)[[1]];
  X <- PredictMat(s, transform(d, v=if (s$by == 'v') 1 else v));
  if (length(s$S) > 1) return(c(flat(X), flat(do.call(cbind, s$S))));
  r <- smooth2random(s, '', type=2);
  X <- X %%*%% r$trans.U %%*%% diag(r$trans.D);
  random <- seq_len(ncol(r$rand[[1]]));
  c(flat(X[, -random, drop=FALSE]), flat(X[, random]))
};
c(%s)
"""


@cache
def data():
    rng = np.random.default_rng(1)
    columns = {
        "x": rng.gamma(2, size=ROWS + NEW),
        "z": rng.uniform(0, 7, ROWS + NEW),
        "v": rng.normal(size=ROWS + NEW),
        "n": rng.integers(1, 13, ROWS + NEW).astype(float),
    }
    frame = pd.DataFrame(columns)
    frame.iloc[ROWS:] = 3 * frame.iloc[ROWS:] - 2 * frame.mean()
    return frame


@cache
def from_mgcv():
    calls = ", ".join(f"one({term}, list({knots}))" for term, knots, *_ in TERMS.values())
    numbers = in_r("mgcv", data(), (CODE % (ROWS, calls)).replace("\n", " "))
    matrices = []
    while len(numbers):
        rows, columns = numbers[:2].astype(int)
        matrices.append(numbers[2 : 2 + rows * columns].reshape(columns, rows))
        numbers = numbers[2 + rows * columns :]
    return dict(zip(TERMS, zip(matrices[::2], matrices[1::2], strict=True), strict=True))


def ours(name):
    term, _, covariates, kinds, sizes, knots = TERMS[name]
    x = data()[list(covariates)].to_numpy().T
    settings = {"tensor": term.startswith("te"), "centred": "by=" not in term, "knots": knots}
    basis, notes = learn_basis(term, x[:, :ROWS], np.ones(ROWS), kinds, sizes, **settings)
    assert notes == []
    return basis, basis.matrix(x)


def distance(a, b):
    """Between two matrices, up to one scale."""
    return np.linalg.norm(a / np.linalg.norm(a) - b / np.linalg.norm(b))


def projector(columns):
    q = np.linalg.qr(columns.T)[0]
    return q @ q.T


@pytest.mark.parametrize("name", [name for name in TERMS if not name.startswith("te")])
def test_the_fixed_and_the_random_part_are_mgcvs(name):
    fixed, random = from_mgcv()[name]
    basis, columns = ours(name)
    x, z = np.split(columns, [basis.unpenalised])
    assert (x.shape, z.shape) == (fixed.shape, random.shape)
    np.testing.assert_allclose(projector(x), projector(fixed), atol=1e-9)
    assert distance(z.T @ z, random.T @ random) < 1e-7
    # The covariance alone would hide the wiggliest columns.
    np.testing.assert_allclose(projector(z), projector(random), atol=1e-6)


@pytest.mark.parametrize("name", [name for name in TERMS if name.startswith("te")])
def test_a_tensor_product_has_mgcvs_functions_and_penalties(name):
    theirs, penalties = from_mgcv()[name]
    basis, columns = ours(name)
    assert columns.shape == theirs.shape
    change = np.linalg.lstsq(theirs.T, columns.T)[0]
    np.testing.assert_allclose(change.T @ theirs, columns, atol=1e-7)
    for s, diagonal in zip(np.split(penalties, len(basis.sizes)), basis.penalties, strict=True):
        expected = np.diag(np.r_[np.zeros(basis.unpenalised), diagonal])
        assert distance(change.T @ s @ change, expected) < 1e-7
