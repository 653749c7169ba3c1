"""Arguments that many calls share, checked and put in one form."""

import secrets
from collections.abc import Iterable
from statistics import NormalDist

import numpy as np
import pandas as pd

from zibayes.support.errors import InputError, require_between, require_whole

LEVEL = 0.95
# Below this many, a sandwich is too variable for the normal reference.
FEW_CLUSTERS = 20


def chosen_seed(seed: int | None) -> int:
    if seed is None:
        return secrets.randbelow(2**31)
    require_whole("seed", seed, 0, 2**63 - 1)
    return int(seed)


def as_list(cases: object) -> list:
    """Labels given singly or in any collection. A tuple may be one label, or several."""
    if isinstance(cases, pd.Series) and cases.dtype == bool:
        return cases.index[cases].tolist()
    return list(cases) if isinstance(cases, Iterable) and not isinstance(cases, str) else [cases]


def checked_exact(exact: object) -> bool | None:
    if exact is not None and not isinstance(exact, bool | np.bool_):
        raise InputError(f"exact must be True, False or None, but it is {exact!r}.")
    return None if exact is None else bool(exact)


def normal_quantile(level: float) -> float:
    """How many standard errors an interval of this level reaches on each side."""
    return NormalDist().inv_cdf(tail_shares(level)[1])


def tail_shares(level: float) -> tuple[float, float]:
    require_between("level", level, 0, 1)
    return (1 - level) / 2, (1 + level) / 2
