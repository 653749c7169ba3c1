"""A table of text as Markdown, LaTeX, HTML or Word. Its words stay words in each."""

import re
from html import escape
from pathlib import Path
from typing import NamedTuple

from zibayes.text import latex_text, paragraph, printable, table_text

_RULE = "1px solid currentColor"


class Sheet(NamedTuple):
    """Each section has a title and rows, whose first cell is a label."""

    headings: list[str]
    sections: dict[str, list[list[str]]]
    note: str


def _signed(cell: str, minus: str = "−") -> str:
    return cell.replace("-", minus).replace("inf", "∞")


def plain(sheet: Sheet) -> str:
    rows = [
        row
        for title, own in sheet.sections.items()
        for row in ([title], *([f"  {label}", *cells] for label, *cells in own))
    ]
    return f"{table_text(sheet.headings, rows)}\n\n{paragraph(sheet.note)}"


def _markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$#!@^]|:(?=//)|(?<=www)\.)", r"\\\1", printable(text))


def markdown(sheet: Sheet) -> str:
    width = len(sheet.headings) - 1
    rows = [[*map(_markdown_text, sheet.headings)], [":--", *["--:"] * width]]
    for title, own in sheet.sections.items():
        rows.append([f"**{title}**", *[""] * width])
        rows += [[_markdown_text(label), *map(_signed, cells)] for label, *cells in own]
    return "\n".join([*(f"| {' | '.join(row)} |" for row in rows), "", _markdown_text(sheet.note)])


def latex(sheet: Sheet) -> str:
    """A table environment that needs no package."""
    width = len(sheet.headings)
    lines = [
        r"\begin{table}[htbp]",
        r"\centering\small",
        rf"\begin{{tabular}}{{l{'r' * (width - 1)}}}",
        r"\hline",
    ]
    lines.append(" & ".join(map(latex_text, sheet.headings)) + r" \\")
    for title, own in sheet.sections.items():
        lines += [r"\hline", rf"\multicolumn{{{width}}}{{l}}{{\textit{{{title}}}}} \\"]
        for label, *cells in own:
            numbers = [_signed(cell, "$-$").replace("∞", r"$\infty$") for cell in cells]
            lines.append(" & ".join([rf"\quad {latex_text(label)}", *numbers]) + r" \\")
    note = rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {latex_text(sheet.note)}}}"
    return "\n".join([*lines, r"\hline", r"\end{tabular}", note, r"\end{table}"])


def html(sheet: Sheet) -> str:
    def cell(tag: str, text: str, style: str, more: str = "") -> str:
        return f'<{tag}{more} style="padding:.15em .7em;{style}">{escape(printable(text))}</{tag}>'

    right, span = "text-align:right;white-space:nowrap", f' colspan="{len(sheet.headings)}"'
    rows = ["".join(cell("th", one, right) for one in sheet.headings)]
    for title, own in sheet.sections.items():
        rows.append(
            cell("td", title, f"text-align:left;font-style:italic;border-top:{_RULE}", span)
        )
        for label, *cells in own:
            numbers = "".join(cell("td", _signed(one), right) for one in cells)
            rows.append(cell("td", label, "text-align:left;padding-left:1.6em") + numbers)
    body = "\n".join(f"<tr>{row}</tr>" for row in rows)
    # These classes keep a notebook from reading a dollar sign in a name as mathematics.
    return (
        '<div class="tex2jax_ignore mathjax_ignore">\n'
        f'<table style="border-collapse:collapse;border-top:{_RULE};border-bottom:{_RULE}">'
        f"\n{body}\n</table>\n"
        f'<p style="font-size:85%;max-width:48em">{escape(printable(sheet.note))}</p>\n</div>'
    )


def html_page(sheet: Sheet) -> str:
    head = '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">\n<title>Estimates</title>'
    return f"{head}\n{html(sheet)}\n</html>"


def write_word(sheet: Sheet, path: Path) -> None:
    import docx
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn
    from docx.shared import Pt

    document = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    style = document.styles["Normal"]
    style.font.size, style.paragraph_format.space_after = Pt(9), Pt(2)
    table = document.add_table(0, len(sheet.headings))

    def add(texts: list[str], rule: str = "", **font: bool) -> None:
        for place, cell in enumerate(table.add_row().cells):
            line = cell.paragraphs[0]
            line.alignment = WD_ALIGN_PARAGRAPH.RIGHT if place else WD_ALIGN_PARAGRAPH.LEFT
            run = line.add_run(printable(texts[place]) if place < len(texts) else "")
            run.bold, run.italic = font.get("bold"), font.get("italic")
            if rule:
                borders = OxmlElement("w:tcBorders")
                borders.append(OxmlElement(f"w:{rule}", {qn("w:val"): "single", qn("w:sz"): "4"}))
                # python-docx has no public way to rule a cell.
                cell._tc.get_or_add_tcPr().append(borders)  # noqa: SLF001

    add(sheet.headings, "top", bold=True)
    for title, own in sheet.sections.items():
        add([title], "top", italic=True)
        for label, *cells in own:
            add([label, *map(_signed, cells)])
    add([], "top")
    table.rows[-1].cells[0].merge(table.rows[-1].cells[-1]).text = printable(sheet.note)
    document.save(str(path))
