"""What `zibayes compare` does and prints."""

from typing import Any

import pandas as pd

from zibayes.api.model import Fit, require_groups
from zibayes.cli.actions import tell_doubts
from zibayes.cli.draw_files import foreign_fit
from zibayes.cli.rendering import frame_text, high_k_text, note
from zibayes.cli.settings import FITTING, Settings, among
from zibayes.cli.sources import Source, is_saved_fit, is_toml, labels_of
from zibayes.cli.writing import emit_table
from zibayes.diagnostics.criteria.comparison import compare as compare_fits
from zibayes.families import find_family
from zibayes.support.errors import InputError
from zibayes.support.text import paragraph
from zibayes.tables.files import DOCUMENTS

_OPTIONAL = {"zero", "dispersion", "zero_link", "series_terms", "link", "power"}
_COMPARED = {
    "elpd": 1, "elpd_diff": 1, "dse": 1, "lpml": 1, "dic": 1, "eaic": 1, "ebic": 1,
    "parameters": 0, "log_likelihood": 2, "aic": 2, "bic": 2, "caic": 2, "aic_diff": 2, "weight": 2,
    "rps": 3,
}  # fmt: skip


def _family_fits(
    source: Source, frame: pd.DataFrame, families: list[str], by: str | None
) -> dict[str, Fit]:
    """Each family takes those of the settings that it has a use for."""
    models, unused = {}, set(_OPTIONAL)
    for name in families:
        family = find_family(name)
        uses = {
            *family.parts,
            "zero_link" * ("zero" in family.parts),
            "link" * (len(family.base.links) > 1),
            "series_terms" * family.base.has_series,
            *(one.name for one in family.base.scalars),
        }
        lacking = _OPTIONAL - uses
        models[name] = source.model(frame, family=name, **dict.fromkeys(lacking))
        unused &= lacking
    if idle := unused & set(source.settings):
        raise InputError(f"None of these families has a use for {min(idle)}. Leave it out.")
    # A formula that only some families use must not cost only those their incomplete rows.
    shared = set.intersection(*(set(model.data.index) for model in models.values()))
    if any(len(model.data) > len(shared) for model in models.values()):
        note(f"Comparing on the {len(shared):,} rows that are complete for every family.")
        return _family_fits(source, frame[frame.index.isin(shared)], families, by)
    if by is not None:
        require_groups(models[families[0]], by)
    return {name: model.fit(**among(source.settings, FITTING)) for name, model in models.items()}


def _fit_or_container(source: Source, by: str | None) -> Any:
    foreign = foreign_fit(source.name) if source.data is None else None
    return source.fit(by) if foreign is None else foreign


def _ranking(
    fits: dict[str, Any], by: str | None, folds: int | None, time: str | None, seed: int
) -> tuple[pd.DataFrame, str]:
    """The table, and what it ranks by."""
    if folds is None and time is None:
        table = compare_fits(fits, by)
        if "aic" in table:
            return table, "AIC"
        return table, f"PSIS-LOO, for predicting {table.attrs['predicts']}"
    if foreign := [name for name, one in fits.items() if not isinstance(one, Fit)]:
        raise InputError(
            f"{foreign[0]!r} is another package's fit, which cannot be refitted. Leave --folds and "
            "--time out."
        )
    table = compare_fits(
        {k: one.cross_validate(folds or 10, by=by, time=time, seed=seed) for k, one in fits.items()}
    )
    return table, f"the log score of {table.attrs['predicts']}"


def compare(
    names: list[str],
    settings: Settings,
    by: str | None,
    folds: int | None,
    time: str | None,
    form: str,
    output: str | None,
) -> None:
    listed = [one.strip() for text in settings.pop("family", []) for one in text.split(",")]
    families = list(dict.fromkeys(filter(None, listed)))
    whole = all(is_saved_fit(name) or is_toml(name) for name in names)
    if whole and len(names) > 1 and not families:
        sources = [Source.of(name, None, settings) for name in names]
        for source in sources:
            source.check_outputs(output)
        fits = {
            label: _fit_or_container(source, by)
            for label, source in zip(labels_of(names), sources, strict=True)
        }
    elif len(names) <= 2 and len(families) > 1 and not any(map(is_saved_fit, names)):
        source = Source.of(names[0], names[1] if names[1:] else None, settings)
        source.check_outputs(output)
        fits = _family_fits(source, source.frame(), families, by)
    else:
        raise InputError(
            "Give data, a formula and several families, as in --family zip,zinb; or else two or "
            "more saved fits or TOML files."
        )
    table, ranking = _ranking(fits, by, folds, time, settings.get("seed", 0))
    title = f"Best first, by {ranking}"
    shown = table[[name for name in _COMPARED if name in table]]
    if "aic" in table:
        shown = shown.drop(columns=["elpd", "elpd_diff", "dse"])
    emit_table(
        shown if form in DOCUMENTS else table,
        form,
        output,
        lambda _: f"{paragraph(title)}\n{frame_text(shown, _COMPARED)}",
        f"{title}.",
    )
    for name, one in fits.items():
        if isinstance(one, Fit):
            tell_doubts(one, f"{name}: ")
        elif table["warning"][name]:
            note(f"Warning: {name}: Its sampler diverged, or an R-hat is above 1.01.")
        if "high_pareto_k" in table and (unstable := table["high_pareto_k"][name]):
            note(f"{name}: {high_k_text(unstable)}")
