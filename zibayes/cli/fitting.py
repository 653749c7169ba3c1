"""What `zibayes fit` does and prints."""

from typing import Any

import pandas as pd

from zibayes import display
from zibayes.api.model import POINT_METHODS, PointFit
from zibayes.cli import rendering
from zibayes.cli.actions import tell_dropped, write_html
from zibayes.cli.rendering import frame_text, json_text, note, records
from zibayes.cli.settings import Settings
from zibayes.cli.sources import Source, cluster
from zibayes.compiled import announce_compilation
from zibayes.diagnostics.influence.divergences import COIN
from zibayes.errors import InputError
from zibayes.progress import wanted
from zibayes.state import state_of
from zibayes.text import paragraph


def _resampled(
    fit: PointFit, asked: Settings, by: str | None, seed: Any, executor: Any
) -> dict[str, tuple[str, pd.DataFrame]]:
    results = {}
    if asked["bootstrap"]:
        results["bootstrap"] = fit.bootstrap(
            asked["bootstrap"], by=by, seed=seed, executor=executor
        )
    if asked["jackknife"]:
        results["jackknife"] = fit.jackknife(by=by, executor=executor)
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
        )
        tables["study"] = f"Simulation study at the estimates, {asked['study']:,} samples", table
    return tables


def fit(source: Source, asked: Settings) -> None:
    by, exact, errors = (
        asked["by"],
        asked["exact"],
        {key: asked[key] for key in ("errors", "cluster")},
    )
    source.check_outputs(asked["save"], asked["report"])
    extras = [key for key in ("errors", "cluster", "bootstrap", "jackknife", "study") if asked[key]]
    needs_point = InputError(
        f"--{''.join(extras[:1])} needs a point fit. Add --method ml, em or map."
    )
    if extras and source.data is not None and source.settings.get("method") not in POINT_METHODS:
        raise needs_point
    with (
        cluster(asked["scheduler"]) as executor,
        announce_compilation(wanted(source.settings.get("progress"))),
    ):
        fitted = source.fit(by, asked["cluster"])
        if asked["save"]:
            fitted.save(asked["save"])
            note(f"Wrote {asked['save']}")
        tables = {}
        if isinstance(fitted, PointFit):
            summary, sound = fitted.summary(**errors), fitted.converged
            tables = _resampled(
                fitted, asked, by or asked["cluster"], source.settings.get("seed"), executor
            )
        elif extras:
            raise needs_point
        else:
            summary, sound = fitted.summary(), True
        if not asked["json"]:
            # The estimates come first, since refits for influence can take a while.
            print(
                f"{display.header_text(fitted.run)}\n\n{display.summary_text(summary)}\n",
                flush=True,
            )
            if asked["errors"] or asked["cluster"]:
                print(
                    paragraph(
                        f"Standard errors: {asked['errors'] or 'sandwich'} {asked['cluster'] or ''}"
                    )
                    + "\n"
                )
        criteria = fitted.criteria(by)
        influence = fitted.influence(by, exact, executor=executor) if sound else None
        if asked["json"]:
            content = {
                "summary": records(summary),
                "criteria": rendering.mapping(criteria),
                "influence": [] if influence is None else records(influence),
                "warnings": fitted.warnings,
            }
            print(
                json_text(content | {name: records(table) for name, (_, table) in tables.items()})
            )
            tell_dropped(fitted)
        else:
            sections = [rendering.criteria_text(criteria)]
            sections += [] if influence is None else [rendering.influence_text(influence, 5, COIN)]
            for title, table in tables.values():
                narrow = table.drop(
                    columns=["median", "average", "infinite", "failed"], errors="ignore"
                )
                sections.append(f"{paragraph(title)}\n{frame_text(narrow)}")
            print("\n\n".join(filter(None, [*sections, display.warnings_text(fitted.warnings)])))
        if asked["report"]:
            write_html(fitted, asked["report"], by, exact)
