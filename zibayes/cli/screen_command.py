"""The command for many responses: its arguments and help."""

from typing import Annotated

from typer import Argument, Option

from zibayes.cli.options import Csv, Form, Json, Level, Output
from zibayes.cli.settings import (
    FITTING,
    MODEL,
    READING,
    STRUCTURES,
    Setting,
    Settings,
    with_only,
)

_OF_MODEL = ("family", "zero", "dispersion", "exposure", "trials", "weights", "cluster")
_OWN = {
    "test": Setting(
        list[str], "The term to test, or zero:TERM. Repeat it for a joint test.", "TERM"
    ),
    "library_size": Setting(str, "Take the exposure from the counts: total or robust.", "HOW"),
    "method": Setting(str, "The test: scores (default), permutation or wald.", "NAME"),
    "permutations": Setting(int, "The most permutations for a response (default 9999).", "N"),
    "min_positive": Setting(int, "The fewest counts above 0 that are fitted (default 3).", "N"),
    "fdr": Setting(float, "The false-discovery rate of the discoveries (default 0.05).", "P"),
}


@with_only(
    {name: MODEL[name] for name in _OF_MODEL}
    | _OWN
    | STRUCTURES
    | {name: FITTING[name] for name in ("seed", "progress")}
    | READING
)
def screen(
    counts: Annotated[
        str, Argument(help="A table either way round, an .h5ad file, or an example data set.")
    ],
    formula: Annotated[str, Argument(help='Without a response, as in "~ diet + (1|subject)".')],
    *,
    samples: Annotated[
        str | None, Option(metavar="FILE", help="The samples' covariates, if they are apart.")
    ] = None,
    responses: Annotated[
        list[str] | None,
        Option(metavar="FIRST:LAST", help="The responses, or one of them. Repeatable."),
    ] = None,
    rows: Annotated[
        str | None,
        Option(metavar="WHAT", help="The counts' rows: samples or responses (default: by label)."),
    ] = None,
    layer: Annotated[str | None, Option(metavar="NAME", help="Of an .h5ad file, not X.")] = None,
    report: Annotated[str | None, Option(metavar="FILE", help="Write an HTML report.")] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
    ] = None,
    level: Level = 0.95,
    form: Form = None,
    as_json: Json = False,
    as_csv: Csv = False,
    output: Output = None,
    settings: Settings,
) -> None:
    """Fit one design to every taxon, gene or species.

    With --output or --report, finished work is kept in FILE.partial. To resume an interrupted
    run, repeat its command.

    \b
    Examples:
      zibayes screen mites "~ topography" --family nb --report mites.html
      zibayes screen otus.tsv "~ diet" --samples samples.csv -o diet.csv
    """
    from zibayes.cli import screening, writing

    files: Settings = {"samples": samples, "responses": responses, "rows": rows, "layer": layer}
    files |= {"report": report, "output": output, "scheduler": scheduler}
    form = writing.chosen_format(form, as_json, as_csv, output)
    screening.run(counts, formula, files, settings | {"level": level}, form)
