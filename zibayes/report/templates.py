"""The pages' templates, in which every value is text."""

from functools import cache
from typing import Any

import jinja2

from zibayes.support.text import printable


def _visible(value: Any) -> Any:
    """Escaping leaves control characters, which could reorder the text around a name."""
    if hasattr(value, "__html__") or (isinstance(value, str) and value.isprintable()):
        return value
    return "\n".join(map(printable, str(value).split("\n")))


@cache
def template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("zibayes.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_visible,
    )
    return environment.get_template(name)
