"""The arguments and options that several commands take."""

from typing import Annotated

from typer import Argument, Option

Data = Annotated[
    str,
    Argument(
        help="A data file, - for standard input, an example data set, a TOML file or a saved fit."
    ),
]
Formula = Annotated[str | None, Argument(help='The count part, as in "visits ~ age + (1|clinic)".')]
By = Annotated[
    str | None, Option(metavar="COLUMN", help="Leave out each level of this column, not each row.")
]
Exact = Annotated[
    bool | None, Option(help="Refit for every case, or for none (default: where needed).")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run refits on this Dask scheduler.")
]
Form = Annotated[
    str | None, Option("--format", metavar="FORMAT", help="table (default), csv or json.")
]
Json = Annotated[bool, Option("--json", help="Print JSON and nothing else.")]
Csv = Annotated[bool, Option("--csv", help="Print CSV and nothing else.")]
Output = Annotated[
    str | None,
    Option(
        "--output",
        "-o",
        metavar="FILE",
        help="Write a .csv, .tsv, .xlsx, .json, .docx, .tex, .html, .md or .txt file.",
    ),
]


SaveDraws = Annotated[
    str | None, Option(metavar="FILE", help="Also write every draw of the answer, as netCDF.")
]
Keep = Annotated[int | None, Option(metavar="N", min=2, help="Thin --save-draws to N draws.")]
Time = Annotated[
    str | None, Option(metavar="COLUMN", help="Make the folds forecasts along this column.")
]
Level = Annotated[float, Option(metavar="P", help="The level of the intervals.")]
Df = Annotated[
    str | None,
    Option("--df", metavar="DF", help="Degrees of freedom: auto, a number, or inf for the normal."),
]
Skip = Annotated[
    list[str] | None,
    Option(
        metavar="PART",
        help="Leave out of the report: checks, alternatives, means, marginal_effects, influence, "
        "refits, criteria or plots. Repeatable.",
    ),
]
Kind = Annotated[
    str,
    Option(
        "--kind",
        metavar="KIND",
        help="mean, sd, count_mean, positive_mean, count_parameter, zero_probability, dispersion, "
        "probability, exceedance or structural_zero; for predict, also count.",
    ),
]


InfluenceOver = Annotated[
    str,
    Option("--over", metavar="WHICH", help="Divergences over the shared parameters, or over all."),
]
Space = Annotated[
    str | None, Option(metavar="X,Y", help="Two columns of coordinates, as in --space lon,lat.")
]
Grid = Annotated[str | None, Option(metavar="FILE", help="Cells over which to add up the mean.")]
TotalsBy = Annotated[
    list[str] | None,
    Option(metavar="COLUMN", help="For --grid: a total for each value. Repeatable."),
]
Area = Annotated[str, Option(metavar="X", help="For --grid: each cell's area, or its column.")]
