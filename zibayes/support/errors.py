"""The one error and the one warning that users meet, and helpers to word them."""

import inspect
import warnings
from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Real

from zibayes.support.text import printable


class InputError(ValueError):
    """A fault in the user's data or model. The message names the cause and a remedy.

    Examples
    --------
    >>> try:
    ...     zb.Model("y ~ 1", {"y": [0, 2, 1]}, "poison")
    ... except zb.InputError as error:
    ...     print(error)
    Unknown family 'poison'. Did you mean 'poisson' or 'hurdle-poisson'?
    """

    def __str__(self) -> str:
        # It quotes the data, whose control characters could command a terminal.
        return "\n".join(map(printable, super().__str__().split("\n")))


class FitWarning(UserWarning):
    """A result that should not be trusted as it stands. The message names the remedy.

    Examples
    --------
    To stop at a doubtful fit, make it an error:

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", zb.FitWarning)
    ...     fit = zb.Model("articles ~ mentor", zb.load_dataset("articles"), "nb").fit("ml")
    """


def warn(messages: list[str] | str) -> None:
    """One FitWarning for all the messages, shown at the user's own line."""
    if not messages:
        return
    frame, depth = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ("zibayes", "functools"):
        frame, depth = frame.f_back, depth + 1
    lines = [messages] if isinstance(messages, str) else messages
    warnings.warn("\n".join(map(printable, lines)), FitWarning, stacklevel=depth)


def listing(items: Iterable[object], most: int = 12) -> str:
    """Items separated by commas, cut short when there are many."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def suggestion(name: object, choices: Iterable[object]) -> str:
    """A sentence with the choices nearest to a mistyped name, or else with all of them."""
    names = [str(choice) for choice in choices]
    by_folded = {choice.casefold(): choice for choice in names}
    nearest = get_close_matches(str(name).casefold(), by_folded, n=3)
    if nearest:
        return f"Did you mean {' or '.join(repr(by_folded[near]) for near in nearest)}?"
    return f"Choose from: {listing(names, 24)}."


def require_choice(what: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that is not one of the choices."""
    allowed = list(choices)
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"Unknown {what} {value!r}. {suggestion(value, allowed)}")


def require_whole(what: str, value: object, least: int, most: int | None = None) -> None:
    """Refuse a setting that is not a whole number in its range."""
    whole = hasattr(value, "__index__") and not isinstance(value, bool)
    if not whole or value < least or (most is not None and value > most):  # type: ignore[operator]
        span = f"from {least:,} up" if most is None else f"from {least:,} to {most:,}"
        raise InputError(f"{what} must be a whole number {span}, but it is {value!r}.")


def require_between(what: str, value: float, low: float, high: float) -> None:
    """Refuse a setting that is not strictly inside its range."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < value < high:
        raise InputError(f"{what} must lie between {low:g} and {high:g}, but it is {value!r}.")
