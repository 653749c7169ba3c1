"""The variables and dimensions that the PyMC model and ArviZ's container share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from zibayes.design.designer import Design
from zibayes.families import PARTS
from zibayes.likelihood.layout import Array, Layout

_RESERVED = {"chain", "draw", "sample", "case", "phi", "sd", "correlation", "partial_correlation"}
_ENDINGS = ("centred_sd", "_coef", "_term", "_z", "_effect")


def _free(name: str, suffix: str) -> str:
    """A column's name, changed only if netCDF or another variable rules it out."""
    name = name.replace("/", "_").replace("::", "_").strip(":")
    return f"{name}_{suffix}" if name in _RESERVED or name.endswith(_ENDINGS) else name


@dataclass(frozen=True)
class EffectVariable:
    """All the effects of one part by one grouping factor. `columns` number effect columns."""

    stem: str
    dims: tuple[str, str]
    columns: list[int]


@dataclass(frozen=True)
class Names:
    layout: Layout
    design: Design
    response_column: str

    @property
    def response(self) -> str:
        return _free(self.response_column, "observed")

    @cached_property
    def copies(self) -> Array:
        """The position of each case, repeated by its weight."""
        return np.repeat(np.arange(len(self.design.y)), self.design.weights.astype(np.int64))

    @property
    def cases(self) -> Array:
        """Labels as netCDF can store them. Copies of a weighted case share its label."""
        cases = self.design.cases
        plain = not isinstance(cases, pd.MultiIndex) and np.asarray(cases).dtype.kind in "iuf"
        return np.asarray(cases if plain else [str(case) for case in cases])[self.copies]

    @property
    def correlation_places(self) -> Array:
        layout = self.layout
        return np.setdiff1d(np.arange(layout.fixed, layout.size), layout.sd_places)

    @cached_property
    def effects(self) -> list[EffectVariable]:
        columns: dict[tuple[str, str], list[int]] = {}
        for block in self.layout.blocks:
            key = block.part, _free(block.group, "level")
            columns.setdefault(key, []).extend(range(block.first, block.first + block.width))
        return [
            EffectVariable(f"{part}_{group}", (f"{part}_{group}_term", group), found)
            for (part, group), found in columns.items()
        ]

    @property
    def coords(self) -> dict[str, list]:
        """Every dimension but the cases."""
        layout, terms = self.layout, [term for _, term in self.layout.labels]
        coords = {
            f"{part}_term": terms[layout.parts[part]] for part in PARTS if part in layout.parts
        }
        for name, places in (("sd", layout.sd_places), ("correlation", self.correlation_places)):
            if len(places):
                coords[f"{name}_term"] = [terms[place] for place in places]
        owners = [(block, column) for block in layout.blocks for column in block.columns]
        for effect in self.effects:
            coords[effect.dims[0]] = [owners[column][1] for column in effect.columns]
            coords[effect.dims[1]] = owners[effect.columns[0]][0].levels
        return coords
