"""The public interface as plain data, so that one release can be held against another."""

import dataclasses
import inspect
import json

import typer.main

import zibayes as zb
from zibayes.cli.commands import app


def _parameters(function):
    return [
        [one.name, one.kind.name, "required" if one.default is one.empty else repr(one.default)]
        for one in inspect.signature(function).parameters.values()
        if one.name not in ("self", "cls")
    ]


def _members(value):
    """Each public method's parameters, and None for any other attribute."""
    fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
    members = {}
    for name in sorted({*dir(value), *(one.name for one in fields)}):
        if not name.startswith("_"):
            member = inspect.getattr_static(value, name)
            members[name] = _parameters(member) if inspect.isfunction(member) else None
    return members


def _columns(fit):
    tables = ("summary", "ratios", "marginal_effects", "influence", "predict", "envelope")
    found = {name: list(getattr(fit, name)()) for name in (*tables, "frequencies", "describe")}
    found["compare"] = list(zb.compare({"only": fit}))
    return found | {"criteria": list(fit.criteria().index)}


def describe():
    data = zb.load_dataset("articles").head(400).tail(200)
    model = zb.Model("articles ~ mentor", data, "zip")
    point, draws = model.fit("ml"), model.fit("laplace", draws=100, seed=1)
    objects = {
        "Model": model,
        "PointFit": point,
        "PosteriorFit": draws,
        "Elimination": point.eliminate(),
        "Resampling": point.bootstrap(5, seed=1),
        "LocalInfluence": point.local_influence(),
        "Overturn": point.overturn("Intercept"),
    }
    exported = {name: getattr(zb, name) for name in zb.__all__}
    signed = {name for name, one in exported.items() if inspect.isfunction(one)} | {"Model"}
    commands = typer.main.get_command(app).commands
    return {
        "calls": {
            "zibayes": {
                name: _parameters(one) if name in signed else None for name, one in exported.items()
            },
            "distributions": {
                name: _parameters(getattr(zb.distributions, name).dist)
                for name in zb.distributions.__all__
            },
            **{name: _members(one) for name, one in objects.items()},
        },
        "columns": {"PointFit": _columns(point), "PosteriorFit": _columns(draws)},
        "flags": {
            name: [flag for one in command.params for flag in (*one.opts, *one.secondary_opts)]
            for name, command in commands.items()
        },
    }


if __name__ == "__main__":
    print(json.dumps(describe()))
