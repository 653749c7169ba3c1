"""The base of terms whose effects sit at sites, such as times, and depend on each other."""

from abc import abstractmethod
from dataclasses import replace
from typing import ClassVar

import numpy as np

from zibayes.data.formulas.bases import State
from zibayes.data.formulas.makeup import CONSTANT
from zibayes.data.formulas.matrices import Columns
from zibayes.data.formulas.terms import INTERCEPT
from zibayes.support.compiled import Callback
from zibayes.terms.base import (
    FIRST_LOG_SD,
    GROUP_SD,
    Array,
    Context,
    Dependence,
    EffectDesign,
    Extension,
    Geography,
    Grouping,
    LatentTerm,
    Structure,
    Timeline,
)
from zibayes.terms.parameters import Parameter, Sd
from zibayes.terms.precision import Precision, constant_kernel

# A site in a group from this code on is independent of all others.
ALONE = 10**9


def distinct_sites(sites: Array) -> tuple[Array, Array]:
    """The distinct columns, sorted by their first coordinate and so on, and each column's place."""
    order = np.lexsort(sites[::-1])
    ordered = sites[:, order]
    starts = np.arange(len(order)) == 0
    starts[1:] = (ordered[:, 1:] != ordered[:, :-1]).any(axis=0)
    places = np.empty(len(order), dtype=np.int64)
    places[order] = np.cumsum(starts) - 1
    return ordered[:, starts], places


def site_codes(known: Array, sites: Array) -> Array:
    """The place of each of `sites` among the `known`, or -1."""
    count = known.shape[1]
    places = distinct_sites(np.hstack([known, sites]))[1]
    codes = np.full(places.max(initial=0) + 1, -1)
    codes[places[:count]] = np.arange(count)
    return codes[places[count:]]


def supported(term: Dependence, sites: Array) -> Structure:
    """On these sites, and after them any that their law needs."""
    return Structure(term, np.hstack([sites, term.supporting(sites)]))


def with_sites(design: EffectDesign, sites: Array, chosen: Array) -> EffectDesign:
    """With a further level for each of the `chosen` rows' sites that has none."""
    structure = design.structure
    assert structure is not None
    codes = np.where(chosen, site_codes(structure.sites, sites), design.codes)
    fresh = chosen & (codes < 0)
    more, places = distinct_sites(sites[:, fresh])
    codes[fresh] = design.count + places
    wider = supported(structure.term, np.hstack([structure.sites, more]))
    return replace(design, structure=wider, codes=codes)


class Structured(LatentTerm):
    """A subclass says where each row is, and gives the precision of the effects at any sites.

    The effects at the fit's sites must have the same law whatever other sites are added. That is
    how predictions reach new ones.
    """

    is_stiff: ClassVar[bool] = False

    @property
    def kernel(self) -> Callback:
        return constant_kernel

    @property
    def most_new_sites(self) -> int:
        """How many a prediction should add at once."""
        return 10**9

    @property
    def geography(self) -> Geography | None:
        return None

    @property
    @abstractmethod
    def name(self) -> str:
        """As results show it."""

    @abstractmethod
    def grouping(self, context: Context) -> Grouping:
        """The factor by which `groups=` chooses the term."""

    @abstractmethod
    def sites(self, context: Context) -> Array:
        """As (coordinates, rows), NaN where not given. The first is a group's code, or -1.

        Sites in a group with a code beyond those of the fit must be allowed: it is a new group.
        """

    @abstractmethod
    def precision(self, sites: Array) -> Precision:
        """Of the effects at these distinct sites, in any order, each scaled to variance 1."""

    def learn(self, context: Context) -> State:
        """Whatever the other methods need of the fit's rows."""
        return {}

    def parameters(self) -> list[Parameter]:
        """Those of the precision."""
        return []

    def supporting(self, sites: Array) -> Array:
        """Further sites, which no row has, without which the law of these would not be sparse."""
        return sites[:, :0]

    def extension(self, parameters: Array, sites: Array, known: int) -> Extension | None:
        """The law at the sites after the `known` ones, if there is a quicker way than through Q."""
        return None

    def refined(self, log_sd: float, parameters: Array, alone: bool) -> State | None:
        """A state that approximates better near these estimates, if this one will not do.

        A term is `alone` if the model has no other field.
        """
        return None

    def doubts(self, parameters: Array) -> list[str]:
        """Warnings about a fit that ended at these parameters."""
        return []

    def sds(self, sites: Array) -> Array:
        """Each site's sd, as a multiple of the one that is reported."""
        return np.ones(sites.shape[1])

    def site_labels(self, sites: Array) -> list[str]:
        return [", ".join(f"{value:g}" for value in site) for site in sites.T]

    def timeline(self, sites: Array) -> Timeline | None:
        """None, unless the sites are times."""
        return None

    def description(self) -> str:
        """For a paragraph of methods: what follows "The effects"."""
        return f"had the covariance given by {self.written.source}"

    @property
    def sd(self) -> Parameter:
        return Parameter(f"sd({self.name})", Sd(), FIRST_LOG_SD, GROUP_SD)

    def columns(self, context: Context) -> Columns:
        return Columns([INTERCEPT], {INTERCEPT: [0]}, np.ones((1, len(context))), [CONSTANT])

    def unseen(self, context: Context) -> dict[str, Array]:
        return {self.grouping(context).name: self.sites(context)[0] < 0}

    def design(self, context: Context) -> list[EffectDesign]:
        learning = context.evaluator.learning
        if learning:
            self.state |= self.learn(context)
        grouping = self.grouping(context)
        sites = self.sites(context)
        if learning:
            known, codes = distinct_sites(sites)
            self.state["sites"] = known.tolist()
        else:
            known = np.array(self.state["sites"], dtype=float)
            codes = site_codes(known, sites)
        usual = np.sqrt(np.mean(self.sds(known) ** 2))
        sds = np.nan_to_num(self.sds(sites), nan=usual)
        found = self.columns(context)
        return [
            EffectDesign(
                self.name,
                grouping.name,
                grouping.labels,
                context.names(self.indices),
                [self.part] * len(found.names),
                found.names,
                supported(self, known),
                self.sd,
                found.matrix * sds,
                found.makeups,
                codes,
                grouping.codes,
                sites,
            )
        ]
