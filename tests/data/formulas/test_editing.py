import pytest

from zibayes.data.formulas import droppable_terms, names_in, without_term
from zibayes.support.errors import InputError


def test_names_are_columns_and_never_functions_or_settings():
    formula = "y ~ ns(`body mass`, df=3) + C(a, ref='p') + offset(log(t)) + (x|g/h)"
    assert names_in(formula) == {"y", "body mass", "a", "t", "x", "g", "h"}


def test_a_term_inside_an_interaction_cannot_be_dropped():
    assert droppable_terms("y ~ a * b + log(x) + (1|g)") == ["a:b", "log(x)"]


@pytest.mark.parametrize(
    ("formula", "label", "rest"),
    [
        ("y ~ a * b", "a:b", "y ~ a + b"),
        ("~ x", "x", "~ 1"),
        ("y ~ x", "Intercept", "y ~ 0 + x"),
        ("`n seen` ~ `a b` + x + (x||g)", "a b", "`n seen` ~ x + (1 + x||g)"),
        ("y ~ 0 + a + x + offset(log(t))", "x", "y ~ 0 + a + offset(log(t))"),
    ],
)
def test_dropping_a_term_keeps_all_else(formula, label, rest):
    assert without_term(formula, label) == rest


def test_an_unknown_term_is_refused():
    with pytest.raises(InputError, match="Did you mean 'mass'"):
        without_term("y ~ mass", "mas")
