"""Where a command's table goes, and in which format."""

from collections.abc import Callable

import pandas as pd

from zibayes.cli.rendering import json_text, note, records, sheet_of
from zibayes.support.errors import InputError, listing, require_choice
from zibayes.support.outputs import ending_of, names_a_format, replacing
from zibayes.tables.delimited import csv_text
from zibayes.tables.files import DOCUMENTS, FILE_FORMATS, write_table

_PRINTED = ("table", "csv", "json")
_NAMED_BY_ENDING = (*FILE_FORMATS, "json")
# These promise nothing but text.
_PLAIN_ENDINGS = ("", "txt", "text", "table", "log", "out", "dat")


def chosen_format(form: str | None, as_json: bool, as_csv: bool, output: str | None) -> str:
    """The one that the output's name ends in, which no flag may contradict."""
    named = {name for name, on in ((form, form), ("json", as_json), ("csv", as_csv)) if on}
    if len(named) > 1:
        raise InputError("Choose one of --format, --json and --csv.")
    asked, ending = named.pop() if named else None, ending_of(output or "")[1:]
    if ending in _NAMED_BY_ENDING:
        if asked not in (None, ending) and not (asked == "table" and ending in DOCUMENTS):
            raise InputError(
                f"{output!r} ends in .{ending}, but the format {asked} was asked for. Change the "
                "name, or leave the flag out."
            )
        return ending
    require_choice("format", asked or "table", _PRINTED)
    # An ending that nobody knows may hold any format that a flag names.
    promises = names_a_format(output or "") if asked else ending[:1].isalpha()
    if promises and ending not in _PLAIN_ENDINGS:
        raise InputError(
            f"Cannot tell a format from the name {output!r}. End it in one of "
            f"{listing(f'.{one}' for one in (*_NAMED_BY_ENDING, 'txt'))}."
        )
    return asked or "table"


def emit_table(
    table: pd.DataFrame,
    form: str,
    output: str | None,
    text: Callable[[pd.DataFrame], str],
    caption: str = "",
) -> None:
    """`text` is the table for the screen, and `caption` stands below it in a document."""
    if output is not None and form in FILE_FORMATS:
        write_table(output, form, table, lambda: sheet_of(table, caption), caption)
        note(f"Wrote {output}")
        return
    writers = {"csv": csv_text, "json": lambda one: json_text(records(one)), "table": text}
    content = writers[form](table)
    if output is None:
        print(content)
        return
    with replacing(output) as partial:
        partial.write_text(content + "\n", encoding="utf-8")
    note(f"Wrote {output}")
