"""A table of text as Markdown, LaTeX, HTML or Word. Its words stay words in each."""

import re
from collections.abc import Iterator
from html import escape
from itertools import zip_longest
from pathlib import Path
from typing import Any

from zibayes.support.errors import listing, warn
from zibayes.support.latex import unprintable
from zibayes.support.text import latex_text, paragraph, printable, table_text
from zibayes.tables.pages import GAP, INDENT, Panel, Sheet, panels, width_of

_RULE = "1px solid currentColor"
# The article class's text block, the narrowest in common use, in ems and lines of \footnotesize.
_LATEX_WIDTH, _LATEX_LINES = 43.0, 54
# Times is narrower than the estimates. A4 paper has 451 points between margins of an inch.
_WORD_POINTS = 9
_WORD_EM = 0.91 * _WORD_POINTS
_WORD_WIDTH = 451 / _WORD_EM


def _shown(sheet: Sheet) -> Sheet:
    sections = {
        title: [[*map(printable, row)] for row in rows] for title, rows in sheet.sections.items()
    }
    headings = [*map(printable, sheet.headings)]
    return sheet._replace(headings=headings, sections=sections, note=printable(sheet.note)).signed()


def plain(sheet: Sheet) -> str:
    rows = [
        row
        for title, own in sheet.sections.items()
        for row in ([title], *([f"  {label}", *cells] for label, *cells in own))
    ]
    return f"{table_text(sheet.headings, rows)}\n\n{paragraph(sheet.note)}"


def _markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$#!@^]|:(?=//)|(?<=www)\.)", r"\\\1", text)


def markdown(sheet: Sheet) -> str:
    sheet, width = _shown(sheet), len(sheet.headings)
    sides = [":--" if sheet.is_text(place) else "--:" for place in range(width)]
    rows = [[*map(_markdown_text, sheet.headings)], sides]
    for title, own in sheet.sections.items():
        rows += [[f"**{title}**", *[""] * (width - 1)]] * bool(title)
        rows += [[*map(_markdown_text, row)] for row in own]
    return "\n".join([*(f"| {' | '.join(row)} |" for row in rows), "", _markdown_text(sheet.note)])


def _latex_lines(cells: list[str], lead: str = "") -> list[str]:
    lines = zip_longest(*(cell.split("\n") for cell in cells), fillvalue="")
    return [lead + " & ".join(map(latex_text, line)) + r" \\" for line in lines]


def _latex_bodies(sheet: Sheet, room: int) -> Iterator[list[str]]:
    """The rows in pages of `room` lines, each with its section's title."""
    body: list[str] = []
    for title, own in sheet.sections.items():
        heading = rf"\multicolumn{{{len(sheet.headings)}}}{{l}}{{\textit{{{title}}}}} \\"
        opening = [r"\hline" + f" {heading}" * bool(title)]
        for place, row in enumerate(own):
            lines = _latex_lines(row, r"\quad " * bool(title))
            if body and len(body) + len(lines) + (place == 0) > room:
                yield body
                body = []
            body += (opening if place == 0 or not body else []) + lines
    yield body


def latex(sheet: Sheet) -> str:
    """Table environments that need no package: several, if one would not fit on a page."""
    sheet = _shown(sheet)
    cells = [cell for own in sheet.sections.values() for row in own for cell in row]
    if foreign := unprintable("".join([*sheet.headings, *cells, sheet.note])):
        warn(
            f"pdfLaTeX cannot print {listing(foreign, 8)}, and shows their Unicode numbers. Use "
            "XeLaTeX or LuaLaTeX with a font that has them, or change the labels."
        )
    note_lines = int(width_of(sheet.note) / _LATEX_WIDTH) + 1
    note = rf"\par\smallskip\parbox{{\linewidth}}{{\raggedright {latex_text(sheet.note)}}}"
    tables = []
    for own, widths in panels(sheet, _LATEX_WIDTH, 0.22):
        sides = "".join("l" if own.is_text(place) else "r" for place in range(len(widths)))
        head = _latex_lines(own.headings)
        for body in _latex_bodies(own, max(_LATEX_LINES - len(head) - note_lines, 15)):
            tables.append(
                [
                    r"\begin{table}[htbp]",
                    rf"\centering\footnotesize\setlength{{\tabcolsep}}{{{GAP / 2:g}em}}",
                    rf"\begin{{tabular}}{{{sides}}}",
                    *(r"\hline", *head, *body, r"\hline"),
                    r"\end{tabular}",
                    *[note] * bool(sheet.note),
                    r"\end{table}",
                ]
            )
    # LaTeX can keep only so many tables waiting for a page.
    for lines in tables[11:-1:12]:
        lines.append(r"\clearpage")
    return "\n\n".join(map("\n".join, tables))


def html(sheet: Sheet) -> str:
    sheet = _shown(sheet)

    def cells(tag: str, row: list[str], indented: bool = False) -> str:
        styles = [
            "text-align:left" if sheet.is_text(place) else "text-align:right;white-space:nowrap"
            for place in range(len(row))
        ]
        styles[0] += ";padding-left:1.6em" * indented
        return "".join(
            f'<{tag} style="padding:.15em .7em;{style}">{escape(text)}</{tag}>'
            for text, style in zip(row, styles, strict=True)
        )

    rows = [cells("th", sheet.headings)]
    for title, own in sheet.sections.items():
        style = f"padding:{'.15em .7em' if title else 0};text-align:left;font-style:italic"
        rows.append(
            f'<td colspan="{len(sheet.headings)}" style="{style};border-top:{_RULE}">{title}</td>'
            * bool(title)
        )
        rows += [cells("td", row, bool(title)) for row in own]
    body = "\n".join(f"<tr>{row}</tr>" for row in rows if row)
    # These classes keep a notebook from reading a dollar sign in a name as mathematics.
    return (
        '<div class="tex2jax_ignore mathjax_ignore">\n'
        f'<table style="border-collapse:collapse;border-top:{_RULE};border-bottom:{_RULE}">'
        f"\n{body}\n</table>\n"
        f'<p style="font-size:85%;max-width:48em">{escape(sheet.note)}</p>\n</div>'
    )


def html_page(sheet: Sheet) -> str:
    head = '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">\n<title>Estimates</title>'
    return f"{head}\n{html(sheet)}\n</html>"


def _add_word_table(document: Any, panel: Panel) -> None:
    """python-docx has no public way to set rules, margins or repeated headings."""
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn
    from docx.shared import Pt

    def element(name: str, *children: Any, **values: object) -> Any:
        made = OxmlElement(f"w:{name}", {qn(f"w:{k}"): str(v) for k, v in values.items()})
        made.extend(children)
        return made

    sheet, table = panel.sheet, document.add_table(0, len(panel.widths))
    table.autofit = False
    margin = Pt(GAP / 2 * _WORD_EM).twips
    margins = [element(side, w=margin, type="dxa") for side in ("left", "right")]
    table._tbl.tblPr.find(qn("w:tblLayout")).addnext(element("tblCellMar", *margins))  # noqa: SLF001
    # Any room to spare allows for a wider type in place of Times.
    stretch = min(_WORD_WIDTH / sum(width + GAP for width in panel.widths), 1.3)
    for column, width in zip(table.columns, panel.widths, strict=True):
        column.width = Pt((width + GAP) * stretch * _WORD_EM)

    def add(texts: list[str], rules: str = "", indent: float = 0, **font: bool) -> Any:
        row = table.add_row()
        row._tr.get_or_add_trPr().append(element("cantSplit"))  # noqa: SLF001
        cells = row.cells if len(texts) > 1 else [row.cells[0].merge(row.cells[-1])]
        for place, (cell, text) in enumerate(zip(cells, texts, strict=True)):
            line = cell.paragraphs[0]
            if not sheet.is_text(place):
                line.alignment = WD_ALIGN_PARAGRAPH.RIGHT
            if indent and not place:
                line.paragraph_format.left_indent = Pt(indent * _WORD_EM)
            # Word finds the breaks between words itself.
            run = line.add_run(text.replace(" \n", " "))
            for name, value in font.items():
                setattr(run, name, value)
            if rules:
                borders = [element(side, val="single", sz=4) for side in rules.split()]
                cell._tc.get_or_add_tcPr().append(element("tcBorders", *borders))  # noqa: SLF001
        return row

    add(sheet.headings, "top bottom", bold=True)._tr.trPr.append(element("tblHeader"))  # noqa: SLF001
    for title, own in sheet.sections.items():
        if title:
            add([title], "top", italic=True)
        for texts in own:
            add(texts, indent=INDENT * bool(title))
    add([sheet.note], "top")


def write_word(sheet: Sheet, path: Path) -> None:
    import docx
    from docx.shared import Inches, Pt

    document = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    document.sections[0].left_margin = document.sections[0].right_margin = Inches(1)
    style = document.styles["Normal"]
    style.font.name, style.font.size = "Times New Roman", Pt(_WORD_POINTS)
    style.paragraph_format.space_after, style.paragraph_format.line_spacing = Pt(2), 1
    for panel in panels(_shown(sheet), _WORD_WIDTH, 0.33):
        _add_word_table(document, panel)
        document.add_paragraph()
    document.save(str(path))
