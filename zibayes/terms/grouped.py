"""Independent effects for the levels of a factor: (1 + x|g), (1 + x||g) and (1|p|g)."""

from dataclasses import replace

import numpy as np

from zibayes.data.formulas.matrices import build_matrix
from zibayes.data.formulas.syntax import Node
from zibayes.data.formulas.terms import GroupTerm
from zibayes.support.errors import InputError
from zibayes.terms.base import FIRST_LOG_SD, GROUP_SD, Context, EffectDesign, LatentTerm
from zibayes.terms.parameters import Parameter, Sd

# Without a name, each sd is named by its column.
SD_BY_COLUMN = Parameter("", Sd(), FIRST_LOG_SD, GROUP_SD)


class Bar(LatentTerm):
    """A term that is written (columns | groups)."""

    written: GroupTerm

    @property
    def covariates(self) -> list[tuple[Node, ...]]:
        return [term.factors for term in self.written.effects.terms]

    @property
    def indices(self) -> list[Node]:
        return list(self.written.grouping)


class Grouped(Bar):
    functions = ("|",)

    def unseen(self, context: Context) -> dict[str, np.ndarray]:
        name, _, codes = context.grouping(self.written.grouping)
        return {name: codes < 0}

    def design(self, context: Context) -> list[EffectDesign]:
        written = self.written
        name, labels, codes = context.grouping(written.grouping)
        found = build_matrix(written.effects, context.evaluator, written.source)
        blocks = [found]
        if not written.correlated:
            singly = [[place] for place in range(len(found.names))]
            blocks = [*map(found.take, found.terms.values() if context.whole_terms else singly)]
        return [
            EffectDesign(
                name,
                name,
                labels,
                context.names(self.indices),
                [self.part] * len(block.names),
                block.names,
                None,
                SD_BY_COLUMN,
                block.matrix,
                block.makeups,
                codes,
                codes,
                np.empty((0, len(codes))),
                written.tie,
            )
            for block in blocks
        ]


def tied(designs: list[EffectDesign]) -> list[EffectDesign]:
    """With those that share a label and a factor joined, so that their effects are correlated."""
    joined: dict[object, EffectDesign] = {}
    factors: dict[tuple[str, str], set[str]] = {}
    for place, one in enumerate(designs):
        key = place if one.tie is None else (one.tie, one.name)
        if one.tie is not None:
            factors.setdefault((one.tie, one.parts[0]), set()).add(one.name)
        if (first := joined.get(key)) is not None:
            one = replace(
                first,
                parts=first.parts + one.parts,
                columns=first.columns + one.columns,
                matrix=np.vstack([first.matrix, one.matrix]),
                makeups=first.makeups + one.makeups,
            )
        joined[key] = one
    for (tie, _), names in factors.items():
        for (other_tie, _), others in factors.items():
            if tie == other_tie and not names & others:
                raise InputError(
                    f"The label {tie!r} ties effects by {min(names)!r} to effects by "
                    f"{min(others)!r}, and only those of one grouping factor can be correlated. "
                    "Give each factor a label of its own."
                )
    return [*joined.values()]
