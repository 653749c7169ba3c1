"""The settings that commands share. Each is a flag, and a key of a TOML file."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any, NamedTuple

import typer

from zibayes.support.errors import InputError

Settings = dict[str, Any]
_LARGEST = 10**9


class Setting(NamedTuple):
    kind: Any
    help: str
    metavar: str | None = None


MODEL = {
    "family": Setting(
        str,
        "zip, zinb (default), zinb1, zigeometric, zicomp, zimeancomp, ziwaring, zib, zibb; a base: "
        "poisson, nb, nb1, geometric, comp, meancomp, waring, binomial, betabinomial, gamma, "
        "lognormal, beta; hurdle-BASE; truncated-BASE; tweedie; or ordbeta.",
        "NAME",
    ),
    "zero": Setting(str, "Formula for the probability of a structural zero.", "FORMULA"),
    "dispersion": Setting(str, "Formula for the dispersion.", "FORMULA"),
    "zero_link": Setting(str, "logit (default), probit or cloglog.", "LINK"),
    "trials": Setting(str, "Column of trials, for a binomial family.", "COLUMN"),
    "exposure": Setting(str, "Column of time or area at risk.", "COLUMN"),
    "weights": Setting(str, "Column of frequencies.", "COLUMN"),
    "priors": Setting(
        str, 'default, regularising, vague, flat, or JSON: {"zero": "normal(0, 1)"}.', "PRIORS"
    ),
    "series_terms": Setting(int, "Cut the COM-Poisson series at this many terms.", "N"),
    "link": Setting(str, "For a binomial count part: logit, probit or cloglog.", "LINK"),
    "sampling_weights": Setting(str, "Column of a survey's weights.", "COLUMN"),
    "cluster": Setting(
        list[str], "Sandwich errors by this column, or by stratum:psu. Repeatable.", "COLUMN"
    ),
    "censored": Setting(
        str, "Column that says right or left; or the response, if it holds 10+ or <5.", "COLUMN"
    ),
    "upper": Setting(str, "Column of upper ends, for a response known within a range.", "COLUMN"),
    "truncated": Setting(str, "The least and largest value observable, as 2, or ,20.", "LOW,HIGH"),
    "strata": Setting(list[str], "Column of a survey's strata. Repeatable.", "COLUMN"),
    "fpc": Setting(str, "Column of each stratum's units in the population.", "COLUMN"),
    "subset": Setting(str, "Fit only the rows that meet this, as in 'age >= 60'.", "CONDITION"),
    "power": Setting(float, "Fix the Tweedie's power.", "P"),
}
STRUCTURES = {
    "structure": Setting(
        list[str],
        "A labelled matrix, a table of neighbours or a .gal file for the formula. Repeatable.",
        "NAME=FILE",
    ),
}
FITTING = {
    "method": Setting(
        str,
        "nuts, metropolis, laplace, ml, reml, em or map (default: nuts, or ml if the model allows "
        "no draws).",
        "NAME",
    ),
    "draws": Setting(int, "Draws for each chain (default 1000).", "N"),
    "tune": Setting(int, "Warm-up draws for each chain (default 400).", "N"),
    "chains": Setting(int, "Chains (default 4).", "N"),
    "thin": Setting(int, "Run this many times as long, and keep --draws draws.", "N"),
    "seed": Setting(int, "The same seed gives the same result.", "N"),
    "nodes": Setting(int, "Quadrature nodes for random effects; 1 is Laplace.", "N"),
    "target_accept": Setting(float, "NUTS's acceptance rate.", "RATE"),
    "progress": Setting(bool, "Show progress (default: in a terminal)."),
}
READING = {
    "sheet": Setting(str, "Sheet of a workbook, by name or number.", "SHEET"),
    "encoding": Setting(str, "Text encoding, such as cp1250.", "NAME"),
    "delimiter": Setting(str, "What separates cells, such as ';' or tab.", "MARK"),
    "decimal": Setting(str, "Decimal mark: '.' or ','.", "MARK"),
    "thousands": Setting(str, "Thousands separator.", "MARK"),
    "header_row": Setting(int, "The row of the file with the column names.", "N"),
    "missing": Setting(list[str], "A further code for a missing value. Repeatable.", "CODE"),
    "text": Setting(list[str], "A column to read as categories. Repeatable.", "COLUMN"),
}
SETTINGS = MODEL | STRUCTURES | FITTING | READING


def among(settings: Settings, table: dict[str, Setting]) -> Settings:
    return {name: value for name, value in settings.items() if name in table}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def require_computable(name: str, value: object) -> None:
    """Python's whole numbers have no bound, but arrays and floats have."""
    if type(value) is int and abs(value) > _LARGEST and name != "seed":
        raise InputError(f"{flag(name)} is too large: it can be at most {_LARGEST:,}.")


def with_settings(**replaced: Setting) -> Callable[[Callable], Callable]:
    return with_only(SETTINGS | replaced)


def with_only(table: dict[str, Setting]) -> Callable[[Callable], Callable]:
    """Add a flag for each setting to a command, which gets those given as `settings`."""

    def decorate(command: Callable) -> Callable:
        @wraps(command)
        def collected(**arguments: Any) -> None:
            for name, value in arguments.items():
                require_computable(name, value)
            given = {name: arguments.pop(name) for name in table}
            command(settings={k: v for k, v in given.items() if v not in (None, [])}, **arguments)

        own = [
            one for name, one in inspect.signature(command).parameters.items() if name != "settings"
        ]
        shared = [
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=None,
                annotation=Annotated[
                    kind | None, typer.Option(help=text, metavar=metavar, show_default=False)
                ],
            )
            for name, (kind, text, metavar) in table.items()
        ]
        collected.__signature__ = inspect.Signature([*own, *shared])  # type: ignore[attr-defined]
        collected.__annotations__ = {one.name: one.annotation for one in (*own, *shared)}
        return collected

    return decorate
