"""Plain text for a terminal of 80 columns, in which users' words stay words."""

import math
import re
import textwrap
import unicodedata

WIDTH = 80
_LEAST_LABEL = 14
_LATEX = {one: f"\\{one}" for one in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    # After a line break, LaTeX would read a bracket or a star as that break's option.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "`": r"\`{}",
}
# What pdfLaTeX cannot read as text, and labels often hold.
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi - "
_GREEK += "pi rho - sigma tau upsilon phi chi psi omega"
_SYMBOLS = {chr(ord("α") + place): name for place, name in enumerate(_GREEK.split()) if name != "-"}
_SYMBOLS |= {
    "≥": "geq",
    "≤": "leq",
    "≠": "neq",
    "∞": "infty",
    "Δ": "Delta",
    "Σ": "Sigma",
    "µ": "mu",
}
_LATEX |= {one: rf"\ensuremath{{\{name}}}" for one, name in _SYMBOLS.items()} | {
    "−": r"\ensuremath{-}"
}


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
    return re.sub("-(?=-)", "-{}", "".join(_LATEX.get(one, one) for one in printable(text)))
