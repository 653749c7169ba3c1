import pytest

from zibayes.support.display import cell
from zibayes.support.text import fixed, plain_label


@pytest.mark.parametrize(
    ("label", "plain"),
    [
        ("relevel(habitat, 'a, (b')[wood]", "habitat[wood]"),
        ("relevel(factor(year), ref=2020)[2021]:log(x)", "year[2021]:log(x)"),
        ("x:C(f, levels=['a', 'b'])[b]", "x:f[b]"),
        ("sd(T(f, 'a')[b]|site)", "sd(f[b]|site)"),
        ("S(f)[a]", "f[a vs mean]"),
        ("as.factor(f)", "f"),
        ("I(x^2)", "x^2"),
        ("I(x + 1):C(f)[(0,5]]", "(x + 1):f[(0,5]]"),
        ("f[C(a)]", "f[C(a)]"),
        ("T(C):DOC(mg)", "T(C):DOC(mg)"),
        ("poly(x, 2)[1]", "poly(x, 2)[1]"),
    ],
)
def test_a_label_loses_its_coding_and_keeps_the_users_words(label, plain):
    assert plain_label(label, ["T(C)"]) == plain


def test_zero_has_no_sign():
    assert [fixed(one, 2) for one in (-0.004, -0.0, -0.006)] == ["0.00", "0.00", "-0.01"]


@pytest.mark.parametrize("column", ["pareto_k", "z", "geweke_z"])
def test_a_cell_that_rounds_to_zero_has_no_sign(column):
    assert cell(column, -0.001) == cell(column, 0.0)
    assert cell(column, -1.0).startswith("-1.0")
