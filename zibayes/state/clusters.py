"""Clusters of rows that are not independent: how they are named, and what is doubtful in them."""

import re
from collections.abc import Sequence

import pandas as pd

from zibayes.data.frames import find_column, same_name
from zibayes.support.errors import InputError

# A column, several joined as "stratum:psu", or a list of them.
Cluster = str | Sequence[str]

# As large surveys name them: stratum, strata, VSTRAT, SDMVSTRA, _STSTR.
_STRATA = re.compile(r"strat(?:um|a|$|[^a-z])|stra$|ststr", re.IGNORECASE)


def joined_columns(name: str, available: pd.Index) -> list[str]:
    """The columns in "a:b". A column's own name may hold a colon, so the longest match wins."""
    pieces, found = name.split(":"), []
    while pieces:
        starts = (":".join(pieces[:end]).strip() for end in range(len(pieces), 0, -1))
        known = (one for one in starts if any(same_name(one, column) for column in available))
        first = next(known, pieces[0].strip())
        found.append(find_column(name if name in available else first, available))
        pieces = pieces[first.count(":") + 1 :]
    return list(dict.fromkeys(found))


def cluster_name(cluster: Cluster | None, available: pd.Index) -> str | None:
    """One text for any way to name the clusters, with the columns as the data spell them."""
    if cluster is None:
        return None
    names = list(cluster) if isinstance(cluster, list | tuple) else [cluster]
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(
            "cluster= takes the name of a column, several as 'stratum:psu', or a list of names. "
            "If you have the values, put them in the data and pass that column's name."
        )
    columns = (column for name in names for column in joined_columns(str(name), available))
    return ":".join(dict.fromkeys(columns))


def repeated_labels(name: str, used: pd.DataFrame) -> list[str]:
    """Surveys number their units 1, 2 within each stratum, so that the label alone is no unit."""
    own = joined_columns(name, used.columns)
    for column in used.columns[~used.columns.duplicated(keep=False)]:
        if column in own or not _STRATA.search(str(column)):
            continue
        if len(used[[*own, column]].dropna().drop_duplicates()) > len(used[own].drop_duplicates()):
            return [
                f"The labels of {name!r} repeat in several levels of {column!r}, and rows with one "
                "label count as one cluster. If the clusters are numbered within strata, write "
                f"cluster={f'{column}:{name}'!r}."
            ]
    return []


def few_clusters(name: str, count: str, surveyed: bool) -> str:
    """A random effect is no remedy for a survey, whose weights rule it out."""
    return (
        f"The sandwich rests on {count} clusters of {name!r}, so its standard errors tend to be "
        f"too small. Use {'' if surveyed else 'a random effect for them, or '}"
        f"jackknife(by={name!r})."
    )
