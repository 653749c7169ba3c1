"""Every public name explains its parameters and its result, and has an example that runs."""

import doctest
import inspect
from functools import cached_property

import pandas as pd
import pytest
from matplotlib import pyplot
from numpydoc.docscrape import NumpyDocString

import zibayes as zb


def public_names():
    """By name. A method that several classes share is listed once."""
    found = {}
    for module in (zb, zb.distributions):
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isclass(value) or inspect.isfunction(value):
                found[name] = value
            bases = value.__mro__ if inspect.isclass(value) and module is zb else ()
            for base in (one for one in bases if one.__module__.startswith("zibayes")):
                for member, own in vars(base).items():
                    is_ours = inspect.isfunction(own) and own.__module__.startswith("zibayes")
                    if member[0] != "_" and (
                        is_ours or isinstance(own, property | cached_property)
                    ):
                        found[f"{base.__name__}.{member}"] = own
    return found


PUBLIC = public_names()
each_name = pytest.mark.parametrize("name", PUBLIC)


def documented(items):
    return {word.strip(" *") for one in items for word in (one.name or one.type).split(",")}


def called(value):
    """What takes a user's arguments, if anything does."""
    if inspect.isfunction(value):
        return value
    return value if value in (zb.Model, zb.Regressor) else getattr(value, "dist", None)


@each_name
def test_its_docstring_is_complete(name):
    value = PUBLIC[name]
    sections = NumpyDocString(inspect.cleandoc(value.__doc__))
    assert sections["Summary"]
    assert ">>>" in "".join(sections["Examples"])
    assert "+SKIP" not in value.__doc__
    if function := called(value):
        signature = inspect.signature(function)
        assert documented(sections["Parameters"]) == {*signature.parameters} - {"self"}
        assert sections["Returns"] or inspect.isclass(value) or signature.return_annotation is None
    fields = {one for one in getattr(value, "__dataclass_fields__", ()) if one[0] != "_"}
    assert fields <= documented(sections["Attributes"])


@pytest.mark.slow
@each_name
def test_its_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {"zb": zb}, name, name, 0)
    runner, output = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE), []
    with pd.option_context("display.width", 100, "display.max_columns", 20):
        outcome = runner.run(test, out=output.append)
    pyplot.close("all")
    assert outcome.attempted
    assert not outcome.failed, "".join(output)
