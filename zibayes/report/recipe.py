"""What is needed to repeat a fit: the code, and the versions."""

import platform
import shlex
from importlib import metadata
from typing import Any

import numpy as np

from zibayes.diagnostics.verdict.judgement import method_after
from zibayes.families import Family
from zibayes.report.evidence import Evidence
from zibayes.state import Optimum, State
from zibayes.state.rebuilding import other_family
from zibayes.support.display import WITHOUT_PRIORS
from zibayes.version import __version__

_LIBRARIES = ("numpy", "scipy", "pandas", "numba", "matplotlib")
_SAMPLING_LIBRARIES = ("pymc", "nutpie", "arviz-stats")


def _keywords(settings: dict[str, Any]) -> list[str]:
    return [f"{name}={value!r}" for name, value in settings.items() if value is not None]


def _fit_settings(fit: State) -> dict[str, Any]:
    if isinstance(fit, Optimum):
        return {"nodes": fit.nodes}
    names = ("draws", "tune", "chains", "seed", "target_accept")
    return {name: getattr(fit.sampling, name) for name in names} | {
        "nodes": fit.nodes,
        "thin": fit.run.get("thin"),
    }


def _left_out(fit: State) -> list:
    """The label of each copy that was removed after the model was built."""
    spec = fit.spec
    whole, kept = spec.designer.fitted_design(spec.frame), np.zeros(len(spec.frame))
    kept[spec.problem.design.rows] = spec.problem.design.weights
    labels = whole.cases.repeat((whole.weights - kept[whole.rows]).astype(int)).tolist()
    return [one if isinstance(one, int | float | tuple) else str(one) for one in labels]


def _model_settings(fit: State, family: Family) -> dict[str, Any]:
    """Those that are not the default, for the fit's own family or another."""
    run, base = fit.run, family.base
    priors = run["priors"] if family == fit.spec.family or isinstance(run["priors"], str) else None
    return {
        "family": family.name,
        **{part: run["formulas"].get(part) for part in family.parts[1:]},
        "zero_link": None if family.link == "logit" else family.link,
        "link": None if base.link == base.links[0] else base.link,
        **{name: run[name] for name in ("trials", "exposure", "weights", "sampling_weights")},
        "cluster": ":".join(survey.units) or None
        if (survey := fit.spec.survey)
        else run["cluster"],
        **{name: run.get(name) for name in ("strata", "fpc", "subset")},
        "series_terms": base.series_terms or None,
        **{name: run.get(name) for name in ("censored", "upper")},
        "power": base.held.get("power"),
        "truncated": family.key[5] if family.is_limited else None,
        "priors": None if fit.method in WITHOUT_PRIORS else priors,
    }


def command_for(fit: State, changes: dict[str, str], data: list[str]) -> str:
    """The command that fits the model with the `changes` that `Model.update` takes."""
    source, *reading = data
    family = other_family(fit.spec.family, changes.get("family", fit.spec.family.name))
    method = method_after(fit, changes)
    settings = _model_settings(fit, family) | changes | {"method": method, "nodes": fit.nodes}
    formula = str(settings.pop("formula", fit.run["formulas"]["count"]))
    words = ["zibayes", "fit", source, formula, *reading]
    for name, value in settings.items():
        if isinstance(value, tuple):
            value = ",".join("" if end is None else f"{end:g}" for end in value)
        if value not in (None, "~ 1", "default"):
            words += [f"--{name.replace('_', '-')}", str(value)]
    for name in fit.spec.designer.structures:
        if not any(word.startswith(f"--structure={name}=") for word in reading):
            words.append(f"--structure={name}=FILE")
    return shlex.join(words)


def python_code(evidence: Evidence) -> str:
    fit = evidence.fit
    formulas, settings = fit.run["formulas"], _model_settings(fit, fit.spec.family)
    named = ", ".join(f"{name!r}: structures[{name!r}]" for name in fit.spec.designer.structures)
    keywords = _keywords(settings) + [f"structures={{{named}}}"] * bool(named)
    lines = [
        "import zibayes as zb",
        "",
        "model = zb.Model(",
        *(f"    {one}," for one in (repr(formulas["count"]), "data", *keywords)),
        ")",
        f"fit = model.fit({', '.join([repr(fit.method), *_keywords(_fit_settings(fit))])})",
    ]
    if fit.spec.left_out:
        lines.append(f"fit = fit.without({_left_out(fit)!r})")
    if evidence.df_note:
        lines.append(f"fit.summary(df={evidence.df!r})")
    if evidence.smooth_tests is not None:
        lines.append("fit.anova()")
    if evidence.terms and "plots" not in evidence.parts.skipped:
        lines.append(f"zb.plot_terms(fit, {[*evidence.terms]!r})")
    if "checks" not in evidence.parts.skipped:
        space = ", ".join(_keywords({"space": evidence.space}))
        lines += [f"fit.checks({space})", f"fit.verdict({space})"]
    for judge in evidence.judges:
        source = "fit.model.fit('map')" if judge.stands_in else "fit"
        options = _keywords({"by": judge.by, "exact": judge.refits_each})
        lines.append(f"{source}.influence({', '.join(options)})")
    return "\n".join(lines)


def versions(sampled: bool, all_: bool = True) -> str:
    found = {"zibayes": __version__, "Python": platform.python_version()}
    for name in _LIBRARIES[: None if all_ else 2] + (_SAMPLING_LIBRARIES if sampled else ()):
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "(unknown)"
    return ", ".join(f"{name} {version}" for name, version in found.items())
