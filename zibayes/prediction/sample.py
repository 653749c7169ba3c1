"""The draws behind `draws=`: a posterior's own, or those of a point's normal approximation."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from zibayes.likelihood.layout import Array
from zibayes.likelihood.rows import Rows
from zibayes.prediction.extension import widened_effects
from zibayes.prediction.uncertainty import DrawUncertainty, PointUncertainty, Uncertainty
from zibayes.support.errors import InputError, listing, warn
from zibayes.support.parallel import task_rng

MOST_VALUES = 25_000_000
# A point's draws are independent, and come in the shape of a default posterior.
_POINT_CHAINS = 4
_POINT_DRAWS = 1000
_BLOCK_CELLS = 300_000
_FEW_DF = 20
# Past this relative error, much of an sd's normal law lies below 0.
_LOOSE_SD = 1.0
_RESERVED = ("chain", "draw", "sample")


def wants_draws(draws: object) -> bool:
    if isinstance(draws, bool | np.bool_):
        return bool(draws)
    if not isinstance(draws, int | np.integer) or draws < 2:
        raise InputError(f"draws must be True, False or how many to keep, but it is {draws!r}.")
    return True


@dataclass(frozen=True)
class Sample:
    """`numbers` are those of the draws that each chain keeps, and `places` count through all.

    A draw has the same θ in every call, so that answers can be combined.
    """

    uncertainty: Uncertainty
    numbers: Array
    places: Array
    raw: Array

    @classmethod
    def of(cls, uncertainty: Uncertainty, draws: int, width: int) -> "Sample":
        """For an answer with `width` values in each draw."""
        if isinstance(uncertainty, DrawUncertainty):
            chains = uncertainty.draws.chains
            length = len(uncertainty.draws) // chains
        else:
            chains = _POINT_CHAINS
            length = max(_POINT_DRAWS, int(draws) // chains)
        kept = length if draws == 1 else int(np.clip(draws // chains, 1, length))
        if chains * kept * width > MOST_VALUES:
            most = MOST_VALUES // width // chains * chains
            remedy = f"Thin them with draws={most}, or ask" if most > 1 else "Ask"
            raise InputError(
                f"{chains * kept:,} draws of {width:,} values pass the limit of {MOST_VALUES:,}. "
                f"{remedy} for fewer rows at a time."
            )
        numbers = np.linspace(0, length - 1, kept).astype(int)
        places = (length * np.arange(chains)[:, None] + numbers).ravel()
        if isinstance(uncertainty, DrawUncertainty):
            return cls(uncertainty, numbers, places, uncertainty.draws.even.theta[places])
        if not uncertainty.optimum.converged:
            raise InputError("The fit did not converge, so it has no draws. See its warnings.")
        root = uncertainty.root
        noise = task_rng(0, 0).standard_normal((chains * length, root.shape[1]))
        return cls(uncertainty, numbers, places, uncertainty.centre + noise[places] @ root.T)

    @cached_property
    def theta(self) -> Array:
        """A point's sds are normal on their own scale: normal logs would have too long a tail."""
        if isinstance(self.uncertainty, DrawUncertainty):
            return self.raw
        sds = self.uncertainty.objective.layout.sd_places
        centre = self.uncertainty.centre[sds]
        theta = self.raw.copy()
        theta[:, sds] = centre + np.log(np.abs(1 + theta[:, sds] - centre))
        return theta

    def rng(self, number: int) -> np.random.Generator:
        uncertainty = self.uncertainty
        return task_rng(uncertainty.seed if isinstance(uncertainty, DrawUncertainty) else 0, number)

    def blocks(self, rows: Rows) -> Iterator[tuple[slice, Array]]:
        """Some of the draws at a time, with their effects in a layout that may have more levels."""
        source, layout = self.uncertainty, rows.layout
        if isinstance(source, PointUncertainty):
            source = source.reaching(rows)
        rng = self.rng(3)
        step = max(_BLOCK_CELLS // max(len(rows), layout.effect_starts[-1], 1), 1)
        for low in range(0, len(self.theta), step):
            span = slice(low, low + step)
            if isinstance(source, PointUncertainty):
                yield span, source.drawn_effects(self.raw[span], rng)
            else:
                known = source.draws.even.effects[self.places[span]]
                yield span, widened_effects(source.layout, layout, self.theta[span], known, rng)

    def _doubts(self, table: pd.DataFrame, empty: Array, uses_sds: bool) -> list[str]:
        uncertainty = self.uncertainty
        if isinstance(uncertainty, DrawUncertainty):
            return []
        found = []
        if (at_limit := empty & table["estimate"].notna().to_numpy()).any():
            found.append(
                f"A limit has no normal approximation, so the draws of "
                f"{listing(map(repr, table.index[at_limit]), 4)} are empty. Use the method 'nuts'."
            )
        if "df" in table and (df := table["df"].min()) < _FEW_DF:
            found.append(
                f"These draws are normal, and so narrower than the table's intervals, which have "
                f"as few as {df:.0f} df. For few groups, use the method 'nuts'."
            )
        errors = np.linalg.norm(uncertainty.root[uncertainty.objective.layout.sd_places], axis=1)
        if uses_sds and (errors > _LOOSE_SD).any():
            found.append(
                "An sd of the random effects is smaller than its standard error, so the normal "
                "approximation behind these draws is poor. Use the method 'nuts'."
            )
        return found

    def labelled(
        self, values: Array, table: pd.DataFrame, axes: dict[str, Any], name: str, uses_sds: bool
    ) -> Any:
        """From (draws, rows of the table), which fill the product of the `axes` in order."""
        import xarray

        empty = table.filter(["estimate", "std_error"]).isna().any(axis=1).to_numpy()
        values[:, empty] = np.nan
        warn(self._doubts(table, empty, uses_sds))
        chains = len(values) // len(self.numbers)
        coords = {"chain": np.arange(chains), "draw": self.numbers}
        coords |= {f"{k}_level" if k in _RESERVED else k: np.asarray(v) for k, v in axes.items()}
        return xarray.DataArray(
            values.reshape([len(one) for one in coords.values()]),
            coords,
            list(coords),
            f"{name}_value" if name in coords else name,
            {key: text for key, text in table.attrs.items() if isinstance(text, str)},
        )
