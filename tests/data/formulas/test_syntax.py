"""What the language refuses, and that it never runs code."""

from contextlib import suppress

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from zibayes.data.formulas.terms import parse_formula
from zibayes.design.designer import Designer
from zibayes.support.errors import InputError


@pytest.mark.parametrize(
    "call",
    [
        "open({path}, 'w')",
        "I(open({path}, 'w'))",
        "{{open({path}, 'w')}}",
        "C(a, open({path}, 'w'))",
        "offset(open({path}, 'w'))",
        "(1|open({path}, 'w'))",
        "np.save({path}, x)",
        "x.to_csv({path})",
        "__import__('pathlib').Path({path}).touch()",
        "`open({path}, 'w')`",
    ],
)
def test_a_formula_never_runs_code(ponds, tmp_path, call):
    formula = "y ~ " + call.format(path=repr(str(tmp_path / "made")))
    with pytest.raises(InputError):
        Designer.learn(ponds, {"count": formula})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x**2", r"I\(x\*\*2\)"),
        ("y ~ x^2", r"I\(x\^2\)"),
        ("y ~ x | z", "zero='~ z'"),
        ("y = x", "Put ~ after"),
        ("y ~ body mass", "backticks"),
        ("y ~ x +", "it ends there"),
        ("y ~ (x", r"expected '\)'"),
        ("y ~ x - z", "Cannot remove z"),
        ("y ~ 2 * x", r"inside I\(\)"),
        ("y ~ x > 0", r"I\(x > 0\)"),
        ("y ~ x:lgo(z)", "Did you mean 'log'"),
        ("y ~ x:s(z)", r"s\(x, by=f\)"),
        ("y ~ log(z, 2)", "too many arguments"),
        ("y ~ x:offset(z)", "cannot be crossed"),
        ("y ~ (0|g)", "no effect"),
        ("log(y) ~ x", "name of a column"),
        (None, "must be text"),
    ],
)
def test_a_slip_is_named(formula, message):
    with pytest.raises(InputError, match=message):
        parse_formula(formula)


ATOMS = st.sampled_from(["x", "z", "a", "k", "g", "0", "1", "2", "'p'", "TRUE", "[1, 2]", "pi"])
FUNCTIONS = ["", "I", "C", "S", "log", "poly", "bs", "ns", "scale", "center", "offset", "-"]
OPERATORS = ["+", "+", "-", "*", "/", ":", "^", "|", "||", "==", "<", "&", ",", ", df="]
EXPRESSIONS = st.recursive(
    ATOMS,
    lambda inner: st.one_of(
        st.builds("{}({})".format, st.sampled_from(FUNCTIONS), inner),
        st.builds("{} {} {}".format, inner, st.sampled_from(OPERATORS), inner),
    ),
    max_leaves=5,
)


@settings(
    max_examples=300,
    deadline=None,
    derandomize=True,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
@given(EXPRESSIONS)
def test_any_formula_is_refused_or_means_the_same_when_written_out(ponds, right):
    design = None
    with suppress(InputError):
        design = Designer.learn(ponds, {"count": f"y ~ {right}"})[1]
    if design is not None:
        written = parse_formula(f"y ~ {right}").predictors.source
        again = Designer.learn(ponds, {"count": f"y ~ {written}"})[1]
        assert again.parts["count"].columns == design.parts["count"].columns
        assert (again.parts["count"].matrix == design.parts["count"].matrix).all()
