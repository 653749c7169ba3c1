"""What `zibayes screen` does."""

import re
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from zibayes.api.screening import screen
from zibayes.cli import count_files
from zibayes.cli.doubts import mark_told
from zibayes.cli.rendering import note
from zibayes.cli.settings import READING, Settings, among, flag
from zibayes.cli.sources import cluster
from zibayes.cli.structure_files import named_files, read_structure
from zibayes.cli.writing import emit_table
from zibayes.data.formulas import names_by_use
from zibayes.data.frames import same_name
from zibayes.families import find_family
from zibayes.support.errors import InputError, require_choice
from zibayes.support.outputs import check_output, require_ending

_KEYWORDS = r"\b(test|library_size|exposure|trials|cluster)=(?=[ .,]|$)"


@contextmanager
def _in_flags() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(re.sub(_KEYWORDS, lambda one: flag(one[1]), str(error))) from None


def _tables(name: str, formula: str, files: Settings, settings: Settings) -> tuple[Any, Any]:
    formulas = [formula, *(settings[part] for part in ("zero", "dispersion") if part in settings)]
    uses = [names_by_use(one) for one in formulas]
    plain = [name for names, _ in uses for name in names]
    plain += [settings[key] for key in ("exposure", "trials", "weights") if key in settings]
    labels = [name for _, names in uses for name in names]
    labels += [one for names in settings.get("cluster", []) for one in names.split(":")]
    used, reading = plain + labels, among(settings, READING)
    labels = [one for one in labels if not any(same_name(one, other) for other in plain)]
    samples = files["samples"] and count_files.read_samples(files["samples"], used, labels, reading)
    responses = files["responses"] or []
    if count_files.is_anndata(name):
        if responses or files["rows"]:
            raise InputError("--responses and --rows are for tables. An AnnData file has its own.")
        return count_files.read_anndata(name, files["layer"]), samples
    if files["layer"] is not None:
        raise InputError("--layer is for an .h5ad file. Leave it out.")
    if samples is None:
        if files["rows"] == "responses":
            raise InputError("With responses in rows, give the samples' table with --samples.")
        whole = find_family(settings.get("family", "zinb")).base.whole
        return count_files.split_table(
            count_files.read_counts(name, reading), responses, used, whole
        )
    reading.pop("text", None)
    counts = count_files.read_counts(name, reading)
    return count_files.joined_tables(counts, samples, responses, files["rows"])


def run(name: str, formula: str, files: Settings, settings: Settings, form: str) -> None:
    """`files` say what to read and write. `settings` are keywords of `screen` and the reader."""
    output, report = files["output"], files["report"]
    if files["rows"] is not None:
        require_choice("value of --rows", files["rows"], ("samples", "responses"))
    if report is not None:
        require_ending(report, "a report", ".html", ".htm")
    structures = named_files(settings.pop("structure", []))
    checkpoint = f"{output or report}.partial" if output or report else None
    inputs = name, files["samples"], *structures.values()
    taken = ["/dev/stdin" if one == "-" else one for one in inputs if one]
    for path in filter(None, (output, report, checkpoint)):
        check_output(path, taken)
        taken.append(path)
    counts, samples = _tables(name, formula, files, settings)
    keywords = {key: value for key, value in settings.items() if key not in READING}
    keywords["structures"] = {key: read_structure(file, {}) for key, file in structures.items()}
    with _in_flags(), cluster(files["scheduler"]) as executor:
        found = screen(
            counts, formula, samples, checkpoint=checkpoint, executor=executor, **keywords
        )
    state = found._state  # noqa: SLF001
    if state.resumed:
        note(f"Resumed: {state.resumed:,} responses were already done in {checkpoint}.")
    if report is not None:
        from zibayes.report.screen import write_screen_report

        write_screen_report(state, report, shlex.join(["zibayes", *sys.argv[1:]]))
        note(f"Wrote {report}")
    if output is not None or form == "table":
        print(repr(found))
        mark_told(found.warnings)
    if output is not None or form != "table":
        table = found.table.astype({"survives": object})
        table["survives"] = table["survives"].where(table["survives"].notna(), None)
        emit_table(table, form, output, lambda one: one.to_string(na_rep=""))
    if checkpoint is not None:
        Path(checkpoint).expanduser().unlink()
