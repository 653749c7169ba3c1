"""The commands that test a claim or a prediction: their arguments and their help."""

from typing import Annotated

from typer import Argument, Option

from zibayes.cli.options import (
    Csv,
    Data,
    Df,
    Form,
    Formula,
    Json,
    Level,
    Output,
    Scheduler,
    Space,
    Time,
)
from zibayes.cli.settings import Settings, with_settings


@with_settings()
def hypothesis(
    data: Data,
    rest: Annotated[
        list[str] | None,
        Argument(metavar="[FORMULA] EXPRESSION...", help="Claims such as 'exp(a - b) > 1'."),
    ] = None,
    *,
    rope: Annotated[
        str | None,
        Option(metavar="LOW,HIGH", help="A region of practical equivalence, or a distance from 0."),
    ] = None,
    df: Df = None,
    level: Level = 0.95,
    form: Form = None,
    as_json: Json = False,
    as_csv: Csv = False,
    output: Output = None,
    settings: Settings,
) -> None:
    """Estimate and test any expression in the coefficients.

    \b
    Examples:
      zibayes hypothesis fit.nc 'cover > 0' 'zero.mined < 0'
      zibayes hypothesis fit.nc 'exp(`spp[DM]` - `spp[PR]`)' --rope 0.9,1.1
    """
    from zibayes.cli import judging, writing

    asked = {"rope": rope, "df": df, "level": level}
    form = writing.chosen_format(form, as_json, as_csv, output)
    judging.hypothesis(data, rest or [], settings, asked, form, output)


@with_settings()
def score(
    data: Data,
    rest: Annotated[
        list[str] | None,
        Argument(metavar="[FORMULA] NEW_DATA", help="New rows with their responses."),
    ] = None,
    *,
    groups: Annotated[
        str, Option(metavar="WHICH", help="known or new; or by factor: year=new.")
    ] = "known",
    unseen: Annotated[
        str, Option(metavar="WHAT", help="For an unseen category or group: new, empty or raise.")
    ] = "new",
    form: Form = None,
    as_json: Json = False,
    as_csv: Csv = False,
    output: Output = None,
    settings: Settings,
) -> None:
    """Score the predictions of new rows.

    \b
    Examples:
      zibayes score fit.nc new.csv
      zibayes score fit.nc new.csv --output scores.csv
    """
    from zibayes.cli import judging, writing

    form = writing.chosen_format(form, as_json, as_csv, output)
    judging.score(data, rest or [], settings, {"groups": groups, "unseen": unseen}, form, output)


@with_settings()
def cross_validate(
    data: Data,
    formula: Formula = None,
    *,
    folds: Annotated[int, Option(metavar="K", min=2, help="How many folds, at most.")] = 10,
    by: Annotated[
        str | None, Option(metavar="COLUMN", help="Hold out whole levels of this column.")
    ] = None,
    time: Time = None,
    space: Space = None,
    scheduler: Scheduler = None,
    form: Form = None,
    as_json: Json = False,
    as_csv: Csv = False,
    output: Output = None,
    settings: Settings,
) -> None:
    """Refit without each fold, and score its predictions.

    \b
    Examples:
      zibayes cross-validate fit.nc --by site
      zibayes cross-validate fit.nc --time year --output rows.csv
    """
    from zibayes.cli import judging, writing
    from zibayes.cli.sources import Source

    asked = {"folds": folds, "by": by, "time": time, "space": space}
    form = writing.chosen_format(form, as_json, as_csv, output)
    judging.cross_validate(Source.of(data, formula, settings), asked, scheduler, form, output)


COMMANDS = (hypothesis, score, cross_validate)
