"""Design matrices against two independent implementations."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from zibayes.design.designer import Designer

SAME_AS_R = [
    "x + a",
    "0 + a + b",
    "x + a - 1",
    "a * b",
    "a * x",
    "0 + a:b",
    "x:a",
    "b/a",
    "a/x",
    "(x + z + a)^2",
    "(x + b + a)^3 - x:b:a",
    "0 + x + a + x:a",
    "factor(k) * x",
    "relevel(factor(a), ref='q')",
    "factor(a, levels=c('r', 'p', 'q'))",
    "log(z) + sqrt(z) + exp(x) + abs(x) + log1p(z)",
    "I(x^2) + I(-x^2 + z/2*x) + I(2^-x) + I(x - z - 1)",
    "I(x > 0 & z < 5 | a == 'p') + I(b != 'u')",
    "sin(2 * pi * z / 12)",
    "scale(z)",
    "poly(z, 3)",
    "poly(x, 2, raw=TRUE)",
    "b * poly(x, 2)",
    "bs(z, df=6)",
    "bs(z, knots=c(3, 5), degree=2)",
    "0 + bs(z, df=5, intercept=TRUE)",
    "ns(z, df=4)",
    "ns(z, df=1)",
    "ns(z, knots=c(4, 6), Boundary.knots=c(2, 8))",
]
R_PROGRAM = """
library(splines)
fitted <- read.csv("fitted.csv", stringsAsFactors = TRUE)
new <- read.csv("new.csv", stringsAsFactors = TRUE)
formulas <- readLines("formulas.txt")
for (i in seq_along(formulas)) {
  frame <- model.frame(as.formula(paste("~", formulas[i])), fitted)
  both <- rbind(model.matrix(terms(frame), frame), model.matrix(terms(frame), new))
  write.table(both, paste0(i, ".txt"), row.names = FALSE, col.names = FALSE)
}
"""


def design_of(frame, right):
    return Designer.learn(frame, {"count": f"y ~ {right}"})[1]


def count_part(frame, right):
    return design_of(frame, right).parts["count"]


@pytest.mark.skipif(shutil.which("Rscript") is None, reason="R is not installed")
def test_fitted_and_new_rows_have_the_values_of_r(ponds, tmp_path):
    new = ponds.iloc[:18].assign(x=np.linspace(-4, 4, 18), z=np.linspace(0.1, 12, 18))
    ponds.to_csv(tmp_path / "fitted.csv")
    new.to_csv(tmp_path / "new.csv")
    (tmp_path / "formulas.txt").write_text("\n".join(SAME_AS_R) + "\n")
    (tmp_path / "matrices.R").write_text(R_PROGRAM)
    subprocess.run(["Rscript", "matrices.R"], cwd=tmp_path, check=True, capture_output=True)
    for number, right in enumerate(SAME_AS_R, 1):
        designer, design = Designer.learn(ponds, {"count": f"y ~ {right}"})
        ours = np.hstack([d.parts["count"].matrix for d in (design, designer.design(new))])
        theirs = np.loadtxt(tmp_path / f"{number}.txt", ndmin=2).T
        assert ours.shape == theirs.shape, right
        # R varies an interaction's first factor fastest, so match each column with its nearest.
        distances = np.abs(ours[:, None] - theirs[None]).max(axis=2)
        assert distances.min(axis=0).max() < 1e-9, right


@pytest.mark.parametrize(
    "right",
    [
        "x + a",
        "0 + a + x",
        "a * b",
        "a * x + z",
        "0 + a:b",
        "x:a",
        "C(k) + b",
        "T(a, 'q')",
        "S(a)",
        "np.log(z) + center(x)",
        "I(x ** 2)",
    ],
)
def test_names_and_values_are_those_of_formulae(ponds, right):
    formulae = pytest.importorskip("formulae")
    theirs = formulae.design_matrices(f"y ~ {right}", ponds).common.as_dataframe()
    part = count_part(ponds, right)
    ours = pd.DataFrame(part.matrix.T, columns=part.columns)
    pd.testing.assert_frame_equal(ours, theirs.astype(float), check_like=True)


def test_random_effects_are_those_of_formulae(ponds):
    formulae = pytest.importorskip("formulae")
    theirs = formulae.design_matrices("y ~ (1 + x|g)", ponds).group
    (effect,) = design_of(ponds, "(1 + x|g)").effects
    members = np.eye(len(effect.levels))[effect.codes]
    for name, column in zip(("1|g", "x|g"), effect.matrix, strict=True):
        block = theirs[name]
        block = block.toarray() if hasattr(block, "toarray") else block
        np.testing.assert_allclose(members * column[:, None], block)


@pytest.mark.parametrize(
    ("right", "blocks"),
    [
        ("(x|g)", [("g", ["Intercept", "x"])]),
        ("(1|g) + (0 + x|g)", [("g", ["Intercept"]), ("g", ["x"])]),
        ("(1 + x||g)", [("g", ["Intercept"]), ("g", ["x"])]),
        ("(1|g/b)", [("g", ["Intercept"]), ("g:b", ["Intercept"])]),
        ("(0 + b|g) + (1|k)", [("g", ["b[u]", "b[v]"]), ("k", ["Intercept"])]),
    ],
)
def test_covariance_blocks_follow_lme4(ponds, right, blocks):
    assert [(e.group, e.columns) for e in design_of(ponds, right).effects] == blocks


def test_terms_know_their_columns(ponds):
    part = count_part(ponds, "a * x + offset(log(z))")
    assert part.terms == {"Intercept": [0], "a": [1, 2], "x": [3], "a:x": [4, 5]}
    np.testing.assert_allclose(part.offset, np.log(ponds["z"]))
