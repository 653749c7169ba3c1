"""The commands, their arguments and their help."""

from typing import Annotated

import typer
from typer import Argument, Option

from zibayes.cli import (
    answer_commands,
    effect_commands,
    judging_commands,
    prior_command,
    screen_command,
)
from zibayes.cli.options import (
    Area,
    By,
    Csv,
    Data,
    Df,
    Exact,
    Form,
    Formula,
    Grid,
    InfluenceOver,
    Json,
    Keep,
    Kind,
    Level,
    Output,
    SaveDraws,
    Scheduler,
    Skip,
    Time,
    TotalsBy,
)
from zibayes.cli.settings import Setting, Settings, with_settings
from zibayes.data.datasets import DATASETS, load_dataset
from zibayes.support.text import paragraph
from zibayes.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"zibayes {__version__}")
        raise typer.Exit


@app.callback()
def overview(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Regression for counts with too many zeros.

    \b
    Example:
      zibayes fit articles "articles ~ female + mentor" --zero "~ mentor"
    """


@app.command()
@with_settings()
def fit(
    data: Data,
    formula: Formula = None,
    *,
    as_json: Json = False,
    save: Annotated[str | None, Option(metavar="FILE", help="Save the fit, as netCDF.")] = None,
    report: Annotated[str | None, Option(metavar="FILE", help="Write an HTML report.")] = None,
    skip: Skip = None,
    by: By = None,
    exact: Exact = None,
    errors: Annotated[
        str | None, Option(metavar="KIND", help="Standard errors: observed, expected or sandwich.")
    ] = None,
    bootstrap: Annotated[
        int | None, Option(metavar="N", min=2, help="Add a bootstrap of N samples.")
    ] = None,
    jackknife: Annotated[bool, Option("--jackknife", help="Add the jackknife.")] = False,
    study: Annotated[
        int | None,
        Option(metavar="N", min=2, help="Add a simulation study of N samples at the estimates."),
    ] = None,
    scheduler: Scheduler = None,
    level: Level = 0.95,
    anova: Annotated[bool, Option("--anova", help="Add type II tests of the terms.")] = False,
    test: Annotated[str, Option(metavar="KIND", help="For --anova: wald or lr.")] = "wald",
    anova_type: Annotated[
        int, Option("--type", metavar="N", min=2, max=3, help="For --anova: type 2 or 3.")
    ] = 2,
    verdict: Annotated[bool, Option(help="Judge the fit, and try remedies for a misfit.")] = True,
    methods: Annotated[bool, Option("--methods", help="Add a paragraph for a paper.")] = False,
    save_data: Annotated[
        bool, Option(help="For --save: keep the data. Without them the file only predicts.")
    ] = True,
    df: Df = None,
    r_squared: Annotated[bool, Option("--r-squared", help="Add the shares of variance.")] = False,
    collinearity: Annotated[bool, Option("--collinearity", help="Add each term's VIF.")] = False,
    equation: Annotated[bool, Option("--equation", help="Add the model as formulas.")] = False,
    over: InfluenceOver = "shared",
    save_draws: Annotated[
        str | None,
        Option(metavar="FILE", help="Write the draws of the marginal effects, and of --r-squared."),
    ] = None,
    keep: Keep = None,
    grid: Grid = None,
    totals_by: TotalsBy = None,
    area: Area = "1",
    settings: Settings,
) -> None:
    """Fit a model: estimates, criteria and influential cases.

    \b
    Examples:
      zibayes fit counts.csv "visits ~ age + (1|clinic)" --zero "~ age"
      zibayes fit articles "articles ~ mentor" --method ml --bootstrap 1000
      zibayes fit model.toml --save fit.nc --report fit.html
    """
    from zibayes.cli import fitting
    from zibayes.cli.sources import Source

    asked: Settings = {"json": as_json, "save": save, "report": report, "by": by, "exact": exact}
    asked |= {"errors": errors, "df": df, "skip": skip, "scheduler": scheduler}
    asked |= {"bootstrap": bootstrap, "jackknife": jackknife, "study": study}
    asked |= {"level": level, "anova": anova or test != "wald" or anova_type != 2, "test": test}
    asked |= {"over": over, "type": anova_type, "verdict": verdict, "methods": methods}
    asked |= {"save_data": save_data}
    asked |= {"r_squared": r_squared, "collinearity": collinearity, "equation": equation}
    asked |= {"save_draws": save_draws, "keep": keep}
    asked |= {"grid": grid, "totals_by": totals_by, "area": area}
    fitting.fit(Source.of(data, formula, settings), asked)


@app.command()
@with_settings(family=Setting(list[str], "Families to compare, as in zip,zinb,hurdle-nb.", "NAMES"))
def compare(
    sources: Annotated[
        list[str], Argument(help="Data and a formula; or saved fits, TOML or ArviZ files.")
    ],
    *,
    by: By = None,
    folds: Annotated[
        int | None, Option(metavar="K", min=2, help="Rank by cross-validation in K folds.")
    ] = None,
    time: Time = None,
    form: Form = None,
    as_json: Json = False,
    as_csv: Csv = False,
    output: Output = None,
    settings: Settings,
) -> None:
    """Rank several families, or several saved fits, on the same data.

    \b
    Examples:
      zibayes compare articles "articles ~ mentor" --family zip,nb,zinb --method ml
      zibayes compare first.nc second.nc
      zibayes compare first.nc second.nc --folds 10 --by site
    """
    from zibayes.cli import comparing, writing

    form = writing.chosen_format(form, as_json, as_csv, output)
    comparing.compare(sources, settings, by, folds, time, form, output)


@app.command()
@with_settings()
def influence(
    data: Data,
    formula: Formula = None,
    *,
    by: By = None,
    exact: Exact = None,
    coin: Annotated[
        float, Option(metavar="P", help="The biased coin that sets the cut-offs.")
    ] = 0.8,
    over: InfluenceOver = "shared",
    top: Annotated[
        int | None,
        Option(metavar="N", min=1, help="Only the N most influential (a table shows 15)."),
    ] = None,
    form: Form = None,
    as_json: Json = False,
    as_csv: Csv = False,
    output: Output = None,
    scheduler: Scheduler = None,
    settings: Settings,
) -> None:
    """Measure how much the fit rests on each case or group.

    \b
    Examples:
      zibayes influence articles "articles ~ mentor" --method ml --csv
      zibayes influence fit.nc --by site
    """
    from zibayes.cli import actions, writing
    from zibayes.cli.sources import Source

    asked = {
        "by": by,
        "exact": exact,
        "coin": coin,
        "top": top,
        "over": over,
        "output": output,
        "scheduler": scheduler,
    }
    form = writing.chosen_format(form, as_json, as_csv, output)
    actions.influence(Source.of(data, formula, settings), asked, form)


@app.command()
@with_settings()
def predict(
    data: Data,
    more: Annotated[
        list[str] | None,
        Argument(metavar="[FORMULA] [NEW_DATA]", help="The new rows (default: the fit's own)."),
    ] = None,
    *,
    kind: Kind = "mean",
    count: Annotated[
        str | None,
        Option(metavar="K", help="For probability and exceedance; or several, as in 0,1,2."),
    ] = None,
    count_column: Annotated[
        str | None, Option(metavar="COLUMN", help="In place of --count: each row's own.")
    ] = None,
    level: Level = 0.95,
    at_exposure: Annotated[
        float | None, Option(metavar="X", help="Predict at this exposure.")
    ] = None,
    groups: Annotated[
        str, Option(metavar="WHICH", help="known, new, average or typical; or by factor: year=new.")
    ] = "known",
    unseen: Annotated[
        str, Option(metavar="WHAT", help="For an unseen category or group: raise, empty or new.")
    ] = "raise",
    save_draws: SaveDraws = None,
    keep: Keep = None,
    form: Form = None,
    as_json: Json = False,
    as_csv: Csv = False,
    output: Output = None,
    settings: Settings,
) -> None:
    """Predict for new rows, with intervals.

    \b
    Examples:
      zibayes predict fit.nc new.csv --output predictions.csv
      zibayes predict counts.csv "visits ~ age" new.csv --kind zero_probability
    """
    from zibayes.cli import actions, writing
    from zibayes.cli.sources import Source, is_saved_fit, is_toml

    rest = list(more or [])
    formula = rest.pop(0) if rest and not (is_saved_fit(data) or is_toml(data)) else None
    if len(rest) > 1:
        raise typer.BadParameter("Give one file of new rows.")
    asked = {
        "kind": kind,
        "count": count,
        "count_column": count_column,
        "save_draws": save_draws,
        "keep": keep,
        "at_exposure": at_exposure,
        "groups": groups,
        "unseen": unseen,
        "level": level,
        "output": output,
    }
    form = writing.chosen_format(form, as_json, as_csv, output)
    actions.predict(Source.of(data, formula, settings), rest[0] if rest else None, asked, form)


@app.command()
@with_settings()
def report(
    data: Data,
    formula: Formula = None,
    *,
    output: Annotated[
        str, Option("--output", "-o", metavar="FILE", help="The HTML file to write.")
    ],
    by: By = None,
    exact: Exact = None,
    level: Level = 0.95,
    skip: Skip = None,
    df: Df = None,
    grid: Grid = None,
    totals_by: TotalsBy = None,
    area: Area = "1",
    settings: Settings,
) -> None:
    """Write findings, tables and plots as one HTML page.

    \b
    Examples:
      zibayes report survey.xlsx "count ~ mined + (1|site)" -o report.html
      zibayes report fit.nc -o report.html --skip alternatives
    """
    from zibayes.cli import actions
    from zibayes.cli.sources import Source

    asked: Settings = {"by": by, "exact": exact, "level": level, "skip": skip, "df": df}
    asked |= {"grid": grid, "totals_by": totals_by, "area": area}
    actions.report(Source.of(data, formula, settings), output, asked)


for _command in (
    *answer_commands.COMMANDS,
    *effect_commands.COMMANDS,
    *judging_commands.COMMANDS,
    prior_command.prior,
    screen_command.screen,
):
    app.command()(_command)


@app.command()
def datasets(
    name: Annotated[str | None, Argument(help="A data set to print as CSV.")] = None,
) -> None:
    """List the example data sets, or print one.

    \b
    Examples:
      zibayes datasets
      zibayes datasets salamanders > salamanders.csv
    """
    if name is not None:
        print(load_dataset(name).to_csv(index=False, lineterminator="\n"), end="")
        return
    for known, one in DATASETS.items():
        where = "" if one.bundled else " Downloaded on first use."
        print(
            paragraph(
                f"{one.description}; {one.rows:,} rows. {one.credit}.{where}",
                f"{known:<15}" if len(known) < 15 else f"{known} ",
            )
        )
