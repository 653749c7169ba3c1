"""The variables and dimensions that the PyMC model and ArviZ's container share."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from zibayes.bayes.shrinkage import Shrinkage
from zibayes.design.parts import Design
from zibayes.families import PARTS
from zibayes.likelihood.layout import SHAPE, Array, Layout

_RESERVED = {"chain", "draw", "sample", "case", "phi", "sd", "correlation", "partial_correlation"}
_ENDINGS = ("centred_sd", "_coef", "_term", "_z", "_effect")


def _free(name: str, suffix: str) -> str:
    """A column's name, changed only if netCDF or another variable rules it out."""
    name = name.replace("/", "_").replace("::", "_").strip(":")
    return f"{name}_{suffix}" if name in _RESERVED or name.endswith(_ENDINGS) else name


def _word(name: str) -> str:
    """A term's name, such as ar1(t|g), in a form that can follow a dot."""
    return re.sub(r"\W+", "_", name).strip("_")


@dataclass(frozen=True)
class EffectVariable:
    """All the effects of one part by one grouping factor. `columns` number effect columns."""

    stem: str
    dims: tuple[str, str]
    columns: list[int]
    levels: list[str]


@dataclass(frozen=True)
class Names:
    layout: Layout
    design: Design
    response_column: str
    shrinkages: list[Shrinkage]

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

    @cached_property
    def places(self) -> dict[str, Array]:
        """Of the variance parameters in θ, by their role, which names their variable."""
        roles = dict.fromkeys(one.scale.role for one in self.layout.parameters)
        return {role: self.layout.places_of(role) for role in roles}

    @cached_property
    def effects(self) -> list[EffectVariable]:
        found: dict[tuple[str, str], EffectVariable] = {}
        for block in self.layout.blocks:
            group = _free(block.group, "level") if block.structure is None else _word(block.name)
            for column, part in enumerate(block.parts, block.first):
                levels = group if block.structure is None else f"{part}_{group}_level"
                new = EffectVariable(
                    f"{part}_{group}", (f"{part}_{group}_term", levels), [], block.levels
                )
                found.setdefault((part, group), new).columns.append(column)
        return [*found.values()]

    @cached_property
    def curves(self) -> list[str]:
        """The stem of each one's variables."""
        stems = [f"{curve.part}_{_word(curve.name)}" for curve in self.layout.curves]
        return [f"{one}_{j}" if stems.count(one) > 1 else one for j, one in enumerate(stems)]

    @property
    def coords(self) -> dict[str, list]:
        """Every dimension but the cases."""
        layout = self.layout
        terms = [term for _, term in layout.labels]
        spans = {
            part: layout.unpenalised[part] for part in (*PARTS, SHAPE) if part in layout.unpenalised
        }
        coords = {f"{part}_term": terms[span] for part, span in spans.items()}
        for role, places in self.places.items():
            coords[f"{role}_term"] = [terms[place] for place in places]
        columns = [column for block in layout.blocks for column in block.columns]
        for effect in self.effects:
            coords[effect.dims[0]] = [columns[column] for column in effect.columns]
            coords[effect.dims[1]] = effect.levels
        for stem, curve in zip(self.curves, layout.curves, strict=True):
            coords[f"{stem}_term"] = curve.columns[curve.unpenalised :]
        for one in self.shrinkages:
            coords[f"{one.part}_shrunk_term"] = [terms[place] for place in one.places]
        return coords
