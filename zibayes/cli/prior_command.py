"""The command that checks a model's priors by simulation."""

from typing import Annotated

from typer import Option

from zibayes.cli.options import Csv, Data, Form, Formula, Json, Level, Output
from zibayes.cli.settings import Settings, with_settings


@with_settings()
def prior(
    data: Data,
    formula: Formula = None,
    *,
    samples: Annotated[int, Option(metavar="N", min=1, help="Data sets to simulate.")] = 500,
    plot: Annotated[
        str | None, Option(metavar="FILE", help="Draw them beside the data: .png, .svg or .pdf.")
    ] = None,
    level: Level = 0.95,
    form: Form = None,
    as_json: Json = False,
    as_csv: Csv = False,
    output: Output = None,
    settings: Settings,
) -> None:
    """Show what the priors expect of the data, without fitting.

    \b
    Examples:
      zibayes prior articles "articles ~ female + mentor" --priors regularising
      zibayes prior model.toml --plot prior.png
    """
    import pandas as pd

    from zibayes.cli import writing
    from zibayes.cli.rendering import frame_text, note
    from zibayes.cli.sources import Source
    from zibayes.diagnostics.checks.prior_predictive import prior_check, simulate_prior
    from zibayes.state import specification_of
    from zibayes.support.errors import InputError
    from zibayes.support.outputs import ending_of, replacing

    form = writing.chosen_format(form, as_json, as_csv, output)
    ending = ending_of(plot or "")[1:]
    if plot is not None and ending not in ("png", "svg", "pdf"):
        raise InputError(
            f"Cannot tell a format from the name {plot!r}. End it in .png, .svg or .pdf."
        )
    source = Source.of(data, formula, settings)
    source.check_outputs(output, plot)
    spec = specification_of(source.model(source.frame()) if source.data else source.fit().model)
    counts = simulate_prior(spec, samples, source.settings.get("seed", 0)).counts
    caption = f"The data, beside {samples:,} data sets simulated from the priors."

    def text(table: pd.DataFrame) -> str:
        priors = frame_text(spec.prior_table().to_frame())
        shown = table.map(lambda value: f"{value:.3g}")
        return f"{priors}\n\n{caption}\n{frame_text(shown)}"

    writing.emit_table(prior_check(spec, counts, level), form, output, text, caption)
    if plot is not None:
        from zibayes.plots.canvas import detached_panels
        from zibayes.plots.priors import PREDICTIVE_SIZE, draw_prior_predictive

        figure = draw_prior_predictive(spec, counts, detached_panels(PREDICTIVE_SIZE, 2))[0].figure
        with replacing(plot) as partial:
            figure.savefig(partial, format=ending, dpi=150)
        note(f"Wrote {plot}")
