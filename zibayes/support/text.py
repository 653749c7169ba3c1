"""Plain text for a terminal of 80 columns, in which users' words stay words."""

import math
import re
import textwrap
import unicodedata
from collections.abc import Iterable

from zibayes.support.latex import escaped

WIDTH = 80
_LEAST_LABEL = 14
_CODING = re.compile(r"(?<![\w.])(C|T|S|I|factor|as\.factor|relevel)\(")
_LEVEL = re.compile(r"\[.*?\](?=$|[:|,)])", re.DOTALL)
_ARGUMENT_TOKEN = re.compile(r"""(?<=[\s=(\[,])(?:'[^']*'|"[^"]*")|[][(),]""")


def printable(text: object) -> str:
    """With control characters, which could command a terminal, written out as escapes."""
    return "".join(
        ascii(one)[1:-1] if unicodedata.category(one) in ("Cc", "Cf", "Cs", "Zl", "Zp") else one
        for one in str(text)
    )


def number(value: float) -> str:
    """At least three significant digits, in at most nine characters."""
    if not math.isfinite(value) or value == 0:
        return f"{value:g}"
    if not 1e-3 <= abs(value) < 1e6:
        return f"{value:.2e}"
    return f"{value:.{min(max(3 - math.floor(math.log10(abs(value))), 1), 5)}f}"


def fixed(value: float, decimals: int) -> str:
    """With so many decimals, and no sign if it rounds to zero."""
    return f"{value:z.{decimals}f}"


def _call_ends(label: str, start: int) -> tuple[int, int] | None:
    """Where the first argument of a call ends, and where the call does."""
    depth = 0
    commas: list[int] = []
    for token in _ARGUMENT_TOKEN.finditer(label, start):
        if depth == 0 and token[0] == ")":
            return min([*commas, token.start()]), token.end()
        if depth == 0 and token[0] == ",":
            commas.append(token.start())
        depth += (token[0] in ("(", "[")) - (token[0] in (")", "]"))
    return None


def plain_label(label: str, columns: Iterable[str] = ()) -> str:
    """A term or a coefficient as a paper names it: `relevel(f, 'b')[a]` becomes `f[a]`.

    A sum-coded level says so, as in `f[a vs mean]`. Levels stay as they are, and so do any of the
    data's `columns` whose names look like calls.
    """
    kept = sorted((name for name in columns if _CODING.search(name)), key=len, reverse=True)
    pieces, place = [], 0
    while place < len(label):
        level = _LEVEL.match(label, place)
        own = level[0] if level else next((one for one in kept if label.startswith(one, place)), "")
        call = None if own else _CODING.match(label, place)
        ends = _call_ends(label, call.end()) if call else None
        if call is None or ends is None:
            pieces.append(own or label[place])
            place += len(pieces[-1])
            continue
        inner = plain_label(label[call.end() : ends[0]], kept)
        is_part = place > 0 or ends[1] < len(label)
        computed = is_part and re.search(r" [-+*/<>=!&|]+ ", inner)
        pieces.append(f"({inner})" if computed else inner)
        place = ends[1]
        if call[1] == "S" and (level := _LEVEL.match(label, place)):
            pieces.append(f"{level[0][:-1]} vs mean]")
            place = level.end()
    return "".join(pieces)


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def paragraph(text: str, lead: str = "") -> str:
    return textwrap.fill(
        printable(text),
        WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_on_hyphens=False,
    )


def table_text(headings: list[str], rows: list[list[str]]) -> str:
    """The first column is left-aligned, and a label too long for it gets a line of its own."""
    lines = [[printable(one) for one in row] for row in (headings, *rows)]
    widths = [max(len(row[i]) for row in lines if i < len(row)) for i in range(len(headings))]
    gap = 2 if sum(widths[1:]) + 2 * len(widths[1:]) + _LEAST_LABEL <= WIDTH else 1
    room = max(min(widths[0], WIDTH - sum(width + gap for width in widths[1:])), 1)
    out = []
    for label, *cells in lines:
        if len(label) > room:
            out += textwrap.wrap(label, WIDTH, subsequent_indent="    ")
            label = ""
        numbers = "".join(
            one.rjust(width + gap) for one, width in zip(cells, widths[1:], strict=False)
        )
        if label or numbers:
            out.append((label.ljust(room) + numbers).rstrip())
    return "\n".join(out)


def latex_text(text: object) -> str:
    """Words that LaTeX prints, and never obeys."""
    return escaped(printable(text))
