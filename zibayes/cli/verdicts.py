"""A fit's verdict for a terminal, with its next step as a command where it can be one."""

import shlex
from typing import Any

from zibayes.api.model import Fit
from zibayes.cli.sources import Source
from zibayes.diagnostics.verdict.judgement import remedy_of
from zibayes.state import state_of
from zibayes.support.text import paragraph, printable

_WIDTH = 72


def verdict_content(fit: Fit) -> dict[str, Any]:
    found = fit.verdict()
    names = ("trusted", "findings", "next_step", "cause", "tried")
    return {name: getattr(found, name) for name in names}


def _folded(command: str) -> str:
    """On lines that a shell joins again."""
    lines = [""]
    for word in (printable(shlex.quote(one)) for one in shlex.split(command)):
        if len(lines[-1]) + len(word) > _WIDTH:
            lines.append("")
        lines[-1] += f" {word}"
    return " \\\n    ".join(line.strip() for line in lines)


def verdict_text(source: Source, fit: Fit) -> str:
    found = fit.verdict()
    text = paragraph(
        " ".join(one for one in found.findings if one not in fit.warnings), "Verdict: "
    )
    if found.next_step is None:
        return text
    step, where = printable(found.next_step), ", in Python"
    if source.words and (remedy := remedy_of(found)) and remedy.changes:
        from zibayes.report.recipe import command_for

        step, where = _folded(command_for(state_of(fit), remedy.changes, source.words)), ""
    return f"{text}\nNext step{' (untried)' * (not found.tried)}{where}:\n  {step}"
