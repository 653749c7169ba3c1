"""A fitted model written as formulas with its numbers."""

import re
import textwrap

import pandas as pd

from zibayes.data.formulas.terms import INTERCEPT, parse_formula
from zibayes.inference.estimates import summary
from zibayes.likelihood.layout import RANDOM
from zibayes.state import State
from zibayes.support.text import WIDTH, latex_text, printable
from zibayes.terms.base import prefix

# A piece of a formula, as text and as LaTeX.
Piece = tuple[str, str]
_TERMS_IN_A_LINE = 4


class Equation(str):
    """The model as text, which `equation` returns.

    Attributes
    ----------
    latex : str
        The same for a paper. A notebook shows it typeset.

    Examples
    --------
    >>> data = zb.load_dataset("articles")
    >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
    >>> "mentor" in fit.equation().latex
    True
    """

    latex: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_latex_(self) -> str:
        return f"$${self.latex}$$"


def _name(text: str) -> Piece:
    return printable(text), rf"\text{{{latex_text(text)}}}"


def _number(value: float) -> Piece:
    text = f"{value:.6g}"
    latex = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", text)
    return text, latex.replace("inf", r"\infty").replace("nan", "?")


def _left_side(fit: State, part: str) -> Piece:
    family = fit.spec.family
    if part == "dispersion":
        less = " - 1" * bool(family.base.phi_floor)
        return f"log(phi{less})", rf"\log(\phi{less})"
    link = family.link if part == "zero" else family.base.link
    text, latex = (
        ("p", "p") if part == "zero" else ("mu", r"\mu") if link == "log" else ("pi", r"\pi")
    )
    return f"{link}({text})", rf"\operatorname{{{link}}}({latex})"


def _summands(fit: State, part: str, estimates: pd.Series) -> list[Piece]:
    designer, design, found = fit.spec.designer, fit.spec.problem.design.parts[part], []
    for column in design.columns:
        value = estimates[part, column]
        (text, latex), sign = _number(abs(value)), "-" if value < 0 else "+"
        if column != INTERCEPT:
            text, latex = f"{text}*{_name(column)[0]}", rf"{latex}\,{_name(column)[1]}"
        found.append((f"{sign} {text}", f"{sign} {latex}"))
    added = [
        node.children[0].label for node in parse_formula(designer.formulas[part]).predictors.offsets
    ]
    added += [f"log({designer.exposure})"] * (part == "count" and designer.exposure is not None)
    latent = fit.spec.problem.layout
    added += [curve.name for curve in latent.curves if curve.part == part]
    for block in latent.blocks:
        for own, column in zip(block.parts, block.columns, strict=True):
            name = block.name if block.sd.name else f"b({column}|{block.name})"
            added += [prefix(part) + name + f"*{column}" * (column != INTERCEPT)] * (own == part)
    found += [(f"+ {text}", f"+ {latex}") for text, latex in map(_name, added)]
    text, latex = (re.sub(r"^\+ |(?<=^-) ", "", one) for one in (found or [("0", "0")])[0])
    return [(text, latex), *found[1:]]


def equation(fit: State) -> Equation:
    family, estimates = fit.spec.family, summary(fit)["estimate"]
    heading = f"{fit.spec.designer.response}: {family.title}"
    if "zero" in family.parts:
        heading += (
            f", with p the chance of a {'structural ' * (family.mechanism == 'inflated')}zero"
        )
    lines = [(_left_side(fit, part), _summands(fit, part, estimates)) for part in family.parts]
    for term, value in estimates.get(RANDOM, pd.Series()).items():
        lines.append((_name(str(term)), [_number(value)]))
    texts, rows = [printable(heading)], [f"& {_name(heading)[1]}"]
    for left, summands in lines:
        # A line breaks between summands only.
        right = " ".join(text.replace(" ", "\0") for text, _ in summands)
        wrapped = textwrap.fill(
            f"{left[0]} = {right}",
            WIDTH,
            subsequent_indent="    ",
            break_long_words=False,
            break_on_hyphens=False,
        )
        texts.append(wrapped.replace("\0", " "))
        for low in range(0, len(summands), _TERMS_IN_A_LINE):
            run = " ".join(latex for _, latex in summands[low : low + _TERMS_IN_A_LINE])
            rows.append(rf"&\quad {run}" if low else f"{left[1]} &= {run}")
    result = Equation("\n".join(texts))
    result.latex = "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"
    return result
