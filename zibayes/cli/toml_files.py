"""A model's settings from a TOML file."""

import re
import tomllib
from pathlib import Path
from typing import Any

from zibayes.cli.settings import SETTINGS, Settings, require_computable
from zibayes.data.files import decode_text
from zibayes.support.errors import InputError, suggestion

_KINDS: dict[str, Any] = {"data": str, "formula": str} | {k: v.kind for k, v in SETTINGS.items()}
_WANTED = {str: "text in quotes", int: "a whole number", float: "a number", bool: "true or false"}
_LARGEST_BYTES = 1_000_000


def _parsed(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > _LARGEST_BYTES:
            raise InputError("It is far too large for a model's settings.")
        text = decode_text(path.read_bytes())
    except OSError as error:
        raise InputError(f"{error.strerror}. Check the name and the folder.") from None
    try:
        return tomllib.loads(re.sub(r"\r\n?", "\n", text))
    except (ValueError, RecursionError) as error:
        hint = 'Write each setting once, on its own line, as in family = "zinb".'
        if re.search("[“”‘’„\N{NO-BREAK SPACE}]", text):
            hint = (
                'It has curly quotes or no-break spaces: type straight quotes (") and plain spaces.'
            )
        elif "\\" in text:
            hint = "Write a path with / for \\, or put it in single quotes."
        raise InputError(f"It is not valid TOML: {error}. {hint}") from None


def _checked(key: str, value: Any) -> Any:
    kind = _KINDS[key]
    if key == "structure" and isinstance(value, dict):
        if not all(isinstance(file, str) for file in value.values()):
            raise InputError('A structure is the name of a file in quotes, as in A = "tree.csv".')
        return [f"{name}={file}" for name, file in value.items()]
    if kind == list[str]:
        values = value if isinstance(value, list) else [value]
        if all(type(one) in (str, int, float) for one in values):
            return [str(one) for one in values]
    elif kind is int and type(value) is float and value.is_integer():
        return int(value)
    elif type(value) is kind or (key, type(value)) in (("priors", dict), ("sheet", int)):
        return (
            value.strip()
            if kind is str and key in ("data", "family", "method", "zero_link", "link")
            else value
        )
    raise InputError(
        f"The setting {key!r} must be {_WANTED.get(kind, 'a list of texts')}, not {value!r}."
    )


def read_settings(path: Path) -> Settings:
    settings: Settings = {}
    try:
        for written, value in _parsed(path).items():
            key = re.sub(r"[-\s]+", "_", written.strip().lower())
            # The flag gives one structure, and the keyword of Model all.
            key = "structure" if key == "structures" else key
            if key not in _KINDS:
                raise InputError(f"Unknown setting {written!r}. {suggestion(key, _KINDS)}")
            if key in settings:
                raise InputError(f"The setting {key!r} is given twice. Keep one.")
            settings[key] = _checked(key, value)
            require_computable(key, settings[key])
        if "data" not in settings:
            raise InputError('It names no data. Add a line such as data = "counts.csv".')
    except InputError as error:
        raise InputError(f"Cannot use {str(path)!r}. {error}") from None
    return settings
