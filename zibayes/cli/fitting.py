"""What `zibayes fit` does and prints."""

import pandas as pd

from zibayes.api.model import Fit, PointFit
from zibayes.cli import rendering
from zibayes.cli.actions import chosen_df, grid_keywords, report_keywords, tell_dropped, write_html
from zibayes.cli.doubts import mark_told
from zibayes.cli.draw_files import draws_path, save_draws
from zibayes.cli.rendering import frame_text, json_text, note, records
from zibayes.cli.settings import Settings
from zibayes.cli.sources import Source, cluster
from zibayes.cli.verdicts import verdict_content, verdict_text
from zibayes.state import results_of, state_of
from zibayes.support import display
from zibayes.support.arguments import tail_shares
from zibayes.support.compiled import announce_compilation
from zibayes.support.errors import InputError
from zibayes.support.outputs import require_ending
from zibayes.support.parallel import Executor
from zibayes.support.progress import wanted
from zibayes.support.text import paragraph

# By their name in the JSON, each with its title.
Tables = dict[str, tuple[str, pd.DataFrame]]

_FOR_POINTS = ("errors", "df", "bootstrap", "jackknife", "study", "anova")


def _resampled(
    fit: PointFit, asked: Settings, by: str | None, seed: int | None, executor: Executor | None
) -> Tables:
    results = {}
    if asked["bootstrap"]:
        results["bootstrap"] = fit.bootstrap(
            asked["bootstrap"], by=by, seed=seed, executor=executor, level=asked["level"]
        )
    if asked["jackknife"]:
        results["jackknife"] = fit.jackknife(by=by, executor=executor, level=asked["level"])
    tables = {
        name: (f"{one.title}: {one.boundary:,} on a boundary, {one.failed:,} failed", one.table)
        for name, one in results.items()
    }
    if asked["study"]:
        table = fit.model.study(
            fit.summary()["estimate"],
            asked["study"],
            method="map" if fit.method == "map" else "ml",
            nodes=state_of(fit).nodes,
            seed=seed,
            executor=executor,
            progress=state_of(fit).progress,
            level=asked["level"],
        )
        tables["study"] = f"Simulation study at the estimates, {asked['study']:,} samples", table
    return tables


def _additions(fit: Fit, asked: Settings) -> Tables:
    tables = {}
    if asked["anova"] and isinstance(fit, PointFit):
        table = fit.anova(asked["test"], errors=asked["errors"], df=asked["df"], type=asked["type"])
        tables["anova"] = (
            f"Type {'I' * asked['type']} "
            f"{'Wald' if asked['test'] == 'wald' else 'likelihood-ratio'} tests",
            table,
        )
    if asked["r_squared"]:
        tables["r_squared"] = (
            "Shares of the variance",
            fit.r_squared().rename_axis("share").to_frame("value"),
        )
    if asked["collinearity"]:
        tables["collinearity"] = "Variance inflation", fit.collinearity()
    return tables


def _print_estimates(fit: Fit, summary: pd.DataFrame, asked: Settings) -> None:
    sections = [display.header_text(fit.run), display.summary_text(summary, asked["level"])]
    if asked["errors"] or state_of(fit).spec.uses_sandwich:
        kind = asked["errors"] or "sandwich"
        clusters = fit.run["cluster"] if kind == "sandwich" else None
        sections.append(paragraph(f"Standard errors: {kind} {clusters or ''}"))
    if summary.attrs.get("note"):
        sections.append(paragraph(summary.attrs["note"]))
    print(
        "\n\n".join([*sections, *([fit.equation()] if asked["equation"] else [])]) + "\n",
        flush=True,
    )


def _print_rest(
    fit: Fit, criteria: pd.Series, influence: pd.DataFrame | None, tables: Tables, asked: Settings
) -> None:
    sections = [rendering.criteria_text(criteria)] if len(criteria) else []
    sections += [] if influence is None else [rendering.influence_text(fit, influence, asked, 5)]
    for title, table in tables.values():
        narrow = table.drop(
            columns=["median", "average", "infinite", "failed", *["df"] * ("case" in table)],
            errors="ignore",
        )
        lines = [paragraph(title), frame_text(narrow), paragraph(table.attrs.get("note", ""))]
        sections.append("\n".join(filter(None, lines)))
    print("\n\n".join(filter(None, [*sections, display.warnings_text(fit.warnings)])))


def fit(source: Source, asked: Settings) -> None:
    by, exact, level = asked["by"], asked["exact"], asked["level"]
    source.check_outputs(asked["save"], asked["report"], draws_path(asked), also_read=asked["grid"])
    over_grid = grid_keywords(source, asked)
    tail_shares(level)
    if asked["skip"] and not asked["report"]:
        raise InputError("--skip leaves parts out of a report. Add --report, or leave it out.")
    for_report = report_keywords(asked["report"], asked) if asked["report"] else {}
    asked = asked | {"df": chosen_df(asked["df"])}
    if asked["save"] is not None:
        require_ending(asked["save"], "a saved fit", ".nc")
    with (
        cluster(asked["scheduler"]) as executor,
        announce_compilation(wanted(source.settings.get("progress"))),
    ):
        fitted = source.fit(by, point_for=next((key for key in _FOR_POINTS if asked[key]), None))
        if results_of(fitted).kept is not None:
            print(repr(fitted))
            mark_told(fitted.warnings)
            return
        if asked["save"]:
            fitted.save(asked["save"], data=asked["save_data"])
            note(f"Wrote {asked['save']}")
        tables = {}
        if isinstance(fitted, PointFit):
            summary, sound = (
                fitted.summary(errors=asked["errors"], level=level, df=asked["df"]),
                fitted.converged,
            )
            tables = _resampled(fitted, asked, by, source.settings.get("seed"), executor)
        else:
            summary, sound = fitted.summary(level=level), True
        if not asked["json"]:
            # The estimates come first, since refits for influence can take a while.
            _print_estimates(fitted, summary, asked)
        tables |= _additions(fitted, asked)
        if over_grid and sound:
            totals = for_report["totals"] = fitted.totals(**over_grid, rests_on=True)
            tables["totals"] = totals.attrs["quantity"], totals
        save_draws(asked, fitted.marginal_effects, *[fitted.r_squared] * asked["r_squared"])
        criteria = pd.Series() if fitted.run["sampling_weights"] else fitted.criteria(by)
        influence = (
            fitted.influence(by, exact, executor=executor, over=asked["over"]) if sound else None
        )
        if asked["json"]:
            content: Settings = {
                "summary": records(summary),
                "criteria": rendering.mapping(criteria),
                "influence": [] if influence is None else records(influence),
                "warnings": fitted.warnings,
            }
            content |= {name: records(table) for name, (_, table) in tables.items()}
            content |= {"verdict": verdict_content(fitted)} if asked["verdict"] else {}
            content |= {"methods": fitted.methods(level=level)} if asked["methods"] else {}
            print(
                json_text(content | ({"equation": fitted.equation()} if asked["equation"] else {}))
            )
            tell_dropped(fitted)
        else:
            _print_rest(fitted, criteria, influence, tables, asked)
            if asked["methods"]:
                print(f"\n{rendering.paragraphs(fitted.methods(level=level))}")
            if asked["verdict"]:
                print(f"\n{verdict_text(source, fitted)}")
        mark_told(fitted.warnings)
        if asked["report"]:
            write_html(source, fitted, asked["report"], for_report)
