"""What changes in the estimates and the conclusions without sets of cases."""

import numpy as np
import pandas as pd

from zibayes.inference.estimates import are_coefficients, summary
from zibayes.state import State
from zibayes.support.arguments import LEVEL, as_list
from zibayes.support.errors import InputError, listing, warn


def changed_conclusions(original: pd.DataFrame, refits: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Summaries of refits beside the original's, with the conclusions that changed."""

    def clear(table: pd.DataFrame) -> pd.Series:
        return (table["lower"] > 0) | (table["upper"] < 0)

    tables, coefficient = {}, are_coefficients(original)
    for name, new in refits.items():
        new = new.reindex(original.index)
        table = new[
            [c for c in ("estimate", "std_error", "lower", "upper", "p_value") if c in new]
        ].copy()
        old = original["estimate"]
        table.insert(1, "relative_change", 100 * (new["estimate"] - old) / old.abs())
        significance = coefficient & (clear(new) != clear(original))
        sign = coefficient & (new["estimate"] * old < 0)
        table["changed"] = np.select(
            [
                new.index.isin(refits[name].attrs.get("aliased", [("", "")])) & old.notna(),
                new["std_error"].isna() != original["std_error"].isna(),
                sign & significance,
                significance,
                sign,
            ],
            ["not estimable", "boundary", "sign and significance", "significance", "sign"],
            "",
        )
        tables[name] = table
    return pd.concat(tables, names=["without"])


def impact(fit: State, sets: object, by: str | None, level: float = LEVEL) -> pd.DataFrame:
    spec, refits, doubts = fit.spec, {}, []
    for cases in as_list(sets):
        refit = fit.refitted(spec.without(spec.copies_of(cases, by)))
        name = listing(as_list(cases), 50)
        refits[name] = summary(refit, level=level)
        fresh = (one for one in refit.warnings if one not in fit.warnings)
        doubts += [f"Without {name}: {one}" for one in fresh if not one.startswith("Boundary")]
    if not refits:
        raise InputError("No sets of cases were named. Give a list such as [[191], [191, 192]].")
    warn(doubts)
    return changed_conclusions(summary(fit, level=level), refits)
