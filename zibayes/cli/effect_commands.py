"""The commands for slopes, marginal effects and pooled imputations: their arguments and help."""

from typing import Annotated

from typer import Argument, Option

from zibayes.cli.answer_commands import Adjust, At, Count
from zibayes.cli.options import Csv, Data, Df, Form, Formula, Json, Kind, Level, Output
from zibayes.cli.settings import Settings, with_settings


@with_settings()
def trends(
    data: Data,
    more: Annotated[list[str], Argument(metavar="[FORMULA] NUMBER", help="The covariate.")],
    *,
    by: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="A slope for each level. Repeatable.")
    ] = None,
    contrasts: Annotated[bool, Option("--contrasts", help="Their differences instead.")] = False,
    part: Annotated[
        str, Option("--part", metavar="PART", help="count, zero or dispersion.")
    ] = "count",
    at: At = None,
    adjust: Adjust = "tukey",
    df: Df = None,
    level: Level = 0.95,
    form: Form = None,
    as_json: Json = False,
    as_csv: Csv = False,
    output: Output = None,
    settings: Settings,
) -> None:
    """The slope of a number on the link scale, by level.

    \b
    Example:
      zibayes trends fit.nc cover --by mined --contrasts
    """
    from zibayes.cli import effects, writing

    asked: Settings = {"by": by or None, "contrasts": contrasts, "part": part, "at": at}
    asked |= {"adjust": adjust, "df": df, "level": level}
    form = writing.chosen_format(form, as_json, as_csv, output)
    effects.trends(data, more, settings, asked, form, output)


@with_settings()
def effects(
    data: Data,
    formula: Formula = None,
    *,
    by: Annotated[str | None, Option(metavar="COLUMN", help="Within each of its levels.")] = None,
    kind: Kind = "mean",
    count: Count = None,
    rows: Annotated[str | None, Option(metavar="FILE", help="Average over these rows.")] = None,
    level: Level = 0.95,
    form: Form = None,
    as_json: Json = False,
    as_csv: Csv = False,
    output: Output = None,
    settings: Settings,
) -> None:
    """Each variable's average marginal effect.

    \b
    Example:
      zibayes effects fit.nc --by mined --kind zero_probability
    """
    from zibayes.cli import effects, writing
    from zibayes.cli.sources import Source

    asked: Settings = {"by": by, "kind": kind, "count": count, "level": level}
    form = writing.chosen_format(form, as_json, as_csv, output)
    effects.marginal(Source.of(data, formula, settings), rows, asked, form, output)


def pool(
    fits: Annotated[list[str], Argument(help="A saved fit for each imputation.")],
    *,
    means: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="Means by this instead. Repeatable.")
    ] = None,
    contrasts: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="Ratios of those means. Repeatable.")
    ] = None,
    test: Annotated[
        list[str] | None, Option(metavar="TERM", help="Test a term or an equation. Repeatable.")
    ] = None,
    level: Level = 0.95,
    form: Form = None,
    as_json: Json = False,
    as_csv: Csv = False,
    output: Output = None,
) -> None:
    """Join the fits to several imputations of missing values.

    \b
    Example:
      zibayes pool imputed-*.nc --contrasts education
    """
    from zibayes.cli import effects, writing

    asked = {"means": means, "contrasts": contrasts, "test": test}
    effects.pooled(fits, asked, level, writing.chosen_format(form, as_json, as_csv, output), output)


COMMANDS = (trends, effects, pool)
