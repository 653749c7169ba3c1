"""The commands that turn a fit into what a paper prints: their arguments and their help."""

from typing import Annotated

from typer import Argument, BadParameter, Option

from zibayes.cli.options import (
    Csv,
    Data,
    Df,
    Form,
    Formula,
    Json,
    Keep,
    Kind,
    Level,
    Output,
    SaveDraws,
    Space,
)
from zibayes.cli.settings import MODEL, Settings, with_settings

Rest = Annotated[
    list[str] | None,
    Argument(metavar="[FORMULA] COLUMN...", help="The covariates whose levels are wanted."),
]
Columns = Annotated[
    list[str] | None, Option("--by", metavar="COLUMN", help="The same as a COLUMN. Repeatable.")
]
At = Annotated[
    list[str] | None,
    Option(metavar="COLUMN=VALUES", help="Values of a covariate, as in age=40,60. Repeatable."),
]
Adjust = Annotated[str, Option(metavar="HOW", help="tukey, holm or none.")]
Over = Annotated[str, Option(metavar="WHAT", help="Average over a grid, or over the rows.")]
Groups = Annotated[str, Option(metavar="WHICH", help="Random effects: typical or average.")]
Count = Annotated[
    str | None, Option(metavar="K", help="For probability, P(Y = K); for exceedance, P(Y > K).")
]


@with_settings()
def means(
    data: Data,
    rest: Rest = None,
    *,
    by: Columns = None,
    at: At = None,
    kind: Kind = "mean",
    count: Count = None,
    over: Over = "grid",
    groups: Groups = "typical",
    df: Df = None,
    level: Level = 0.95,
    letters: Annotated[bool, Option("--letters", help="Means that are alike share one.")] = False,
    plot: Annotated[
        str | None, Option(metavar="FILE", help="Draw them: .png, .svg or .pdf.")
    ] = None,
    points: Annotated[
        str | None, Option(metavar="WHAT", help="For --plot: add the data or the residuals.")
    ] = None,
    save_draws: SaveDraws = None,
    keep: Keep = None,
    form: Form = None,
    as_json: Json = False,
    as_csv: Csv = False,
    output: Output = None,
    settings: Settings,
) -> None:
    """Marginal means for each level of some covariates.

    \b
    Examples:
      zibayes means fit.nc spp mined
      zibayes means fit.nc cover --at cover=-1,0,1 --kind zero_probability
    """
    from zibayes.cli import answers, writing

    asked = {
        "at": at,
        "kind": kind,
        "count": count,
        "over": over,
        "groups": groups,
        "df": df,
        "level": level,
        "save_draws": save_draws,
        "keep": keep,
    }
    asked |= {"letters": letters, "plot": plot, "points": points}
    answers.means(
        data,
        rest,
        by,
        settings,
        asked,
        writing.chosen_format(form, as_json, as_csv, output),
        output,
    )


@with_settings()
def contrasts(
    data: Data,
    rest: Rest = None,
    *,
    by: Columns = None,
    within: Annotated[
        list[str] | None,
        Option(metavar="COLUMN", help="Compare at each level of this. Repeatable."),
    ] = None,
    scale: Annotated[
        str, Option("--scale", metavar="SCALE", help="ratio, difference or odds_ratio.")
    ] = "ratio",
    against: Annotated[
        list[str] | None, Option(metavar="LEVEL", help="Compare each level with this one.")
    ] = None,
    adjust: Adjust = "tukey",
    interaction: Annotated[
        bool, Option("--interaction", help="Contrasts of contrasts, between the columns.")
    ] = False,
    contrast: Annotated[
        list[str] | None,
        Option(metavar="NAME=WEIGHTS", help="Your own, as in mine=1,-0.5,-0.5. Repeatable."),
    ] = None,
    at: At = None,
    kind: Kind = "mean",
    count: Count = None,
    over: Over = "grid",
    groups: Groups = "typical",
    df: Df = None,
    level: Level = 0.95,
    save_draws: SaveDraws = None,
    keep: Keep = None,
    form: Form = None,
    as_json: Json = False,
    as_csv: Csv = False,
    output: Output = None,
    settings: Settings,
) -> None:
    """Ratios or differences between marginal means.

    \b
    Examples:
      zibayes contrasts fit.nc spp --within mined
      zibayes contrasts fit.nc spp --against DF --scale difference --csv
    """
    from zibayes.cli import answers, writing

    asked = {
        "at": at,
        "kind": kind,
        "count": count,
        "over": over,
        "groups": groups,
        "df": df,
        "level": level,
        "save_draws": save_draws,
        "keep": keep,
    }
    asked |= {"within": within, "scale": scale, "against": against, "adjust": adjust}
    asked |= {"interaction": interaction, "weights": contrast}
    answers.means(
        data,
        rest,
        by,
        settings,
        asked,
        writing.chosen_format(form, as_json, as_csv, output),
        output,
    )


@with_settings()
def check(
    data: Data,
    formula: Formula = None,
    *,
    time: Annotated[
        str | None, Option(metavar="COLUMN", help="Also test for autocorrelation along this.")
    ] = None,
    series: Annotated[
        list[str] | None,
        Option(metavar="COLUMN", help="For --time: what tells the series apart. Repeatable."),
    ] = None,
    space: Space = None,
    alternatives: Annotated[
        bool, Option("--alternatives", help="Rank the other families instead.")
    ] = False,
    residuals: Annotated[
        str | None,
        Option(metavar="KIND", help="List these instead: quantile, pearson, deviance or raw."),
    ] = None,
    form: Form = None,
    as_json: Json = False,
    as_csv: Csv = False,
    output: Output = None,
    settings: Settings,
) -> None:
    """Test whether the model fits, and say what to try if not.

    \b
    Examples:
      zibayes check fit.nc --time year --series site
      zibayes check fit.nc --alternatives
    """
    from zibayes.cli import answers, writing
    from zibayes.cli.sources import Source

    if residuals is not None:
        if alternatives or time or series or space:
            raise BadParameter("--residuals lists residuals in place of any checks. Give it alone.")
        form = writing.chosen_format(form, as_json, as_csv, output)
        answers.residuals(Source.of(data, formula, settings), residuals, form, output)
        return
    answers.check(
        Source.of(data, formula, settings),
        time,
        series,
        space,
        alternatives,
        writing.chosen_format(form, as_json, as_csv, output),
        output,
    )


@with_settings()
def totals(
    data: Data,
    more: Annotated[list[str], Argument(metavar="[FORMULA] GRID", help="The file of cells.")],
    *,
    by: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="A total for each value. Repeatable.")
    ] = None,
    area: Annotated[str, Option(metavar="X", help="Each cell's area, or its column.")] = "1",
    at_exposure: Annotated[
        float | None, Option(metavar="X", help="One exposure for all cells.")
    ] = None,
    rests_on: Annotated[bool, Option("--rests-on", help="Add the case that matters most.")] = False,
    level: Level = 0.95,
    form: Form = None,
    as_json: Json = False,
    as_csv: Csv = False,
    output: Output = None,
    settings: Settings,
) -> None:
    """Add up the mean over a grid of cells, as for an abundance index.

    \b
    Example:
      zibayes totals fit.nc grid.csv --by year --area 4
    """
    from zibayes.cli import answers, writing
    from zibayes.cli.sources import Source

    if len(more) > 2:
        raise BadParameter("Give one file of cells.")
    asked = {"grid": more[-1], "totals_by": by, "area": area, "level": level}
    answers.totals(
        Source.of(data, more[0] if len(more) > 1 else None, settings),
        asked,
        {"exposure": at_exposure, "rests_on": rests_on},
        writing.chosen_format(form, as_json, as_csv, output),
        output,
    )


def table(
    sources: Annotated[list[str], Argument(help="Saved fits or TOML files.")],
    *,
    ratios: Annotated[bool, Option("--ratios", help="Show exp(coefficient).")] = False,
    level: Level = 0.95,
    form: Form = None,
    as_json: Json = False,
    as_csv: Csv = False,
    output: Output = None,
    cluster: Annotated[
        list[str] | None, Option(metavar="COLUMN", help=MODEL["cluster"].help)
    ] = None,
) -> None:
    """Set fits side by side, as a paper prints them.

    \b
    Example:
      zibayes table zip.nc zinb.nc --ratios -o table.docx
    """
    from zibayes.cli import answers, writing

    answers.table(
        sources,
        {"cluster": cluster} if cluster else {},
        ratios,
        level,
        writing.chosen_format(form, as_json, as_csv, output),
        output,
    )


COMMANDS = (means, contrasts, totals, check, table)
