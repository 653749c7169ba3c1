"""The term field(x, y): effects whose correlation falls with distance, by Matérn's law.

Inside, coordinates are turned to the data's main axis and divided by their extent, so that neither
their units nor their origin matter. The priors are those of Fuglstad et al. (2019).
"""

import math
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from zibayes.data import checks, coordinates
from zibayes.data.formulas.bases import State
from zibayes.data.formulas.functions import column_under, read_options
from zibayes.data.formulas.syntax import Node
from zibayes.families.laws import Law
from zibayes.support.compiled import Callback
from zibayes.support.errors import InputError
from zibayes.terms.base import FIRST_LOG_SD, Array, Context, Extension, Geography, Grouping, prefix
from zibayes.terms.fields import resolution
from zibayes.terms.fields.exact import Exact
from zibayes.terms.fields.lattice import Lattice
from zibayes.terms.fields.resolution import Extent
from zibayes.terms.parameters import SPATIAL_SD, Parameter, Range, Sd
from zibayes.terms.precision import Precision
from zibayes.terms.series import Autocorrelation, in_steps, typical_step
from zibayes.terms.structured import Structured, distinct_sites
from zibayes.terms.times import learn_times, time_labels, times_of

# In places that cost as much as all groups do together.
_EXACT_BY_DEFAULT, _MOST_EXACT = 300, 2_500
_FEWEST_PLACES = 5
_FIRST_RANGE = 0.2
# The prior gives a range below a twentieth of the data's extent a chance of 5%.
_RANGE_PRIOR = Law("inverse_exponential", scale=-math.log(0.05) / 20, shape=1.0)
_FLAT_WITHIN_KM = 3_000


class _Written(NamedTuple):
    axes: list[Node]
    by: Node | None
    over: Node | None
    nu: float
    exact: bool | None
    degrees: bool | None


class Field(Structured):
    functions = ("field",)
    written: Node
    _last_extension: tuple[Array, Array, Extension | None] | None = None

    @cached_property
    def _read(self) -> _Written:
        call = self.written
        options = read_options(call, ("nu", "exact", "by", "over", "degrees"), ("by", "over"))
        axes = [child for child in call.children if child.kind != "keyword"]
        by, over = (options.get(name) and column_under(options[name]) for name in ("by", "over"))
        named = [by is not None, over is not None] == ["by" in options, "over" in options]
        if [one.kind for one in axes] != ["name", "name"] or axes[0] == axes[1] or not named:
            raise InputError(
                f"Cannot read {call.label}. Write field(x, y) with two columns of coordinates, and "
                "any by= or over= with one column."
            )
        nu = options.get("nu", 1)
        if isinstance(nu, bool) or not isinstance(nu, Real) or not 0.25 <= float(nu) <= 3:
            raise InputError(f"In {call.label}, the smoothness nu must lie between 0.25 and 3.")
        for name in ("exact", "degrees"):
            if not isinstance(options.get(name, False), bool):
                raise InputError(f"In {call.label}, {name} must be True or False.")
        return _Written(axes, by, over, float(nu), options.get("exact"), options.get("degrees"))

    @property
    def name(self) -> str:
        axes, by, over, *_ = self._read
        more = [f"{key}={node.label}" for key, node in (("by", by), ("over", over)) if node]
        return f"field({', '.join([*(one.label for one in axes), *more])})"

    @property
    def indices(self) -> list[Node]:
        return [*self._read.axes, *filter(None, [self._read.by, self._read.over])]

    @property
    def geography(self) -> Geography:
        return Geography("places", tuple(self.state["columns"]), "middle" in self.state)

    def grouping(self, context: Context) -> Grouping:
        return context.grouping(self.indices, several=False)

    def _points(self, context: Context) -> Array:
        table, names = context.evaluator.table, context.names(self._read.axes)
        points = np.array([checks.checked_coordinates(table, name) for name in names])
        if self._read.degrees:
            coordinates.check_degrees(table, names, points)
        return points

    def _groups(self, context: Context) -> Array:
        by = self._read.by
        return np.zeros(len(context)) if by is None else context.grouping([by], several=False).codes

    def _learn_plane(self, context: Context) -> State:
        names, places = context.names(self._read.axes), distinct_sites(self._points(context))[0]
        if places.shape[1] < _FEWEST_PLACES:
            raise InputError(
                f"{self.name} needs at least {_FEWEST_PLACES} different places, and the rows used "
                f"have {places.shape[1]}. Use a random effect of the place."
            )
        state: State = {"columns": names}
        if self._read.degrees:
            state["middle"] = coordinates.middle_of(places)
            places = coordinates.in_kilometres(places, state["middle"])
            if (reach := np.hypot(*places).max()) > _FLAT_WITHIN_KM:
                stretch = 1 / np.sinc(reach / coordinates.EARTH_RADIUS / np.pi) - 1
                context.notes.append(
                    f"The places of {self.name} lie up to {reach:,.0f} km from their middle, where "
                    f"its flat map stretches distances by up to {stretch:.0%}."
                )
        elif self._read.degrees is None and coordinates.look_like_degrees(names, places):
            context.notes.append(
                f"{names[0]!r} and {names[1]!r} look like degrees, and away from the equator a "
                f"degree of longitude is shorter than one of latitude. In {self.name}, write "
                "degrees=True with the longitude first, or degrees=False if they are distances."
            )
        centre = places.mean(axis=1)
        (xx, xy), (_, yy) = np.cov(places)
        # A square's axes are arbitrary, and a lattice along its diagonal would be twice as large.
        turns = [0.0, math.atan2(2 * xy, xx - yy) / 2]
        spans = [np.ptp(_turned(places - centre[:, None], one), axis=1) for one in turns]
        best = int(spans[1].prod() < 0.9 * spans[0].prod())
        extent = 2 * np.hypot(*(places - centre[:, None])).max()
        return state | {"centre": centre.tolist(), "turn": turns[best], "extent": float(extent)}

    def _learn_times(self, context: Context) -> State:
        if self._read.over is None:
            return {"even": False}
        table, (column,) = context.evaluator.table, context.names([self._read.over])
        state, notes = learn_times(table, column, None)
        context.notes += notes
        times = np.unique(times_of(table, column, state))
        if len(times) < 2:
            raise InputError(
                f"{self.name} needs several times, and {column!r} has one. Leave over= out."
            )
        step, even = typical_step(np.diff(times))
        return {"times": state, "origin": float(times[0]), "step": step, "even": even}

    def learn(self, context: Context) -> State:
        self.state |= self._learn_plane(context) | self._learn_times(context)
        by, sites = self._read.by, distinct_sites(self.sites(context))[0]
        sizes = np.bincount(sites[0].astype(np.int64))
        work, exact = float(np.sum(sizes**3.0) ** (1 / 3)), self._read.exact
        if exact is None:
            exact = work <= _EXACT_BY_DEFAULT or self._read.nu != 1
        if not exact and self._read.nu != 1:
            raise InputError(
                f"In {self.written.label}, only an exact field can have a nu other than 1."
            )
        if exact and work > _MOST_EXACT:
            raise InputError(
                f"{self.name} has {sites.shape[1]:,} places, too many for an exact field. Leave nu "
                "and exact out, so that it is sparse."
            )
        box = np.column_stack([sites[2:4].min(axis=1), sites[2:4].max(axis=1)])
        state: State = {
            "groups": [] if by is None else context.grouping([by], several=False).labels,
            "start": [FIRST_LOG_SD, math.log(_FIRST_RANGE), 0.0],
            "cover": [box.tolist(), sites.shape[1], len(sizes), len({*sites[1]})],
        }
        if not exact:
            state["lattice"] = resolution.first_lattice(Extent(*state["cover"]), _FIRST_RANGE)
        return state

    def sites(self, context: Context) -> Array:
        state, sites = self.state, np.full((5, len(context)), np.nan)
        sites[0], sites[4] = self._groups(context), 0
        if context.has(self._read.axes):
            points = self._points(context)
            if "middle" in state:
                points = coordinates.in_kilometres(points, state["middle"])
            points = _turned(points - np.reshape(state["centre"], (2, 1)), state["turn"])
            sites[2:4] = np.round(points / state["extent"], 9) + 0.0
        if self._read.over is None:
            sites[1] = 0
        elif context.has([self._read.over]):
            (column,) = context.names([self._read.over])
            times = times_of(context.evaluator.table, column, state["times"])
            sites[1] = in_steps(times - state["origin"], state)
        return sites

    @cached_property
    def _law(self) -> Exact | Lattice:
        if "lattice" in self.state:
            return Lattice(**self.state["lattice"], signed=self.state["even"])
        return Exact(self._read.nu, self.state["even"])

    @property
    def kernel(self) -> Callback:
        return self._law.kernel

    @property
    def most_new_sites(self) -> int:
        return 10**9 if "lattice" in self.state else max(400, len(self.state["sites"][0]) // 2)

    def precision(self, sites: Array) -> Precision:
        return self._law.precision(sites)

    def supporting(self, sites: Array) -> Array:
        return self._law.supporting(sites)

    def extension(self, parameters: Array, sites: Array, known: int) -> Extension | None:
        """The last is kept, since slopes in the coefficients ask for the same one many times."""
        last = self._last_extension
        if not (last and last[0] is sites and np.array_equal(last[1], parameters)):
            last = self._last_extension = (
                sites,
                parameters.copy(),
                self._law.extension(parameters, sites, known),
            )
        return last[2]

    def __getstate__(self) -> dict:
        return self.__dict__ | {"_last_extension": None}

    def site_labels(self, sites: Array) -> list[str]:
        state = self.state
        points = _turned(sites[2:4] * state["extent"], -state["turn"]) + np.reshape(
            state["centre"], (2, 1)
        )
        digits = max(7 - math.floor(math.log10(state["extent"])), 0)
        if "middle" in state:
            points, digits = coordinates.in_degrees(points, state["middle"]), digits + 2
        labels = [
            f"node {i:.0f}:{j:.0f}" if is_node else f"{x:.15g}:{y:.15g}"
            for (i, j, is_node), (x, y) in zip(
                sites[2:].T.tolist(), (points.round(digits) + 0.0).T.tolist(), strict=True
            )
        ]
        more: list[Any] = (
            [[state["groups"][int(code)] for code in sites[0]]] if state["groups"] else []
        )
        if "times" in state:
            more.append(time_labels(state["origin"] + sites[1] * state["step"], state["times"]))
        return [":".join(parts) for parts in zip(labels, *more, strict=True)]

    def description(self) -> str:
        _, by, over, nu, *_ = self._read
        text = f"formed a Matérn field of smoothness {nu:g}"
        text += f", one for each level of {by.label}" if by else ""
        text += f", which followed a first-order autoregression over {over.label}" if over else ""
        if lattice := self.state.get("lattice"):
            text += (
                f", approximated on a lattice with a spacing of {self._length(lattice['spacing'])} "
                "(Lindgren, Rue and Lindström, 2011)"
            )
        return text

    def _length(self, length: float) -> str:
        rounded = float(format(length * self.state["extent"], ".3g"))
        return f"{rounded:g}" + " km" * ("middle" in self.state)

    @property
    def sd(self) -> Parameter:
        none = (
            f"Boundary: the sd of {prefix(self.part)}{self.name} is 0. Places differ no more than "
            "the rest of the model explains. Drop the term, or use the method 'nuts'."
        )
        return Parameter(f"sd({self.name})", Sd(), self.state["start"][0], SPATIAL_SD, (none, ""))

    def parameters(self) -> list[Parameter]:
        _, log_range, rho = self.state["start"]
        whole = f"{prefix(self.part)}{self.name}"
        limits = (
            f"Boundary: the range of {whole} is 0. Neighbours are no more alike than other places, "
            "so independent effects do as well: "
            f"(1|{':'.join(one.source for one in self.indices)}).",
            f"Boundary: the range of {whole} is far beyond the data, which then show only a trend. "
            "Use the coordinates as covariates, or the method 'map' or 'nuts'.",
        )
        found = [
            Parameter(
                f"{prefix(self.part)}range({self.name})",
                Range(),
                log_range,
                _RANGE_PRIOR,
                limits,
                self.state["extent"],
            )
        ]
        if self._read.over is not None:
            start = f"Boundary: the correlation over time of {whole} is"
            limits = (
                f"{start} at its lowest. Write by= in place of over=.",
                f"{start} 1. The field does not change, so over= can go.",
            )
            scale = Autocorrelation(self.state["step"], self.state["even"])
            prior = Law("beta", shape=2.0, other_shape=2.0)
            found.append(
                Parameter(f"{prefix(self.part)}rho({self.name})", scale, rho, prior, limits)
            )
        return found

    @property
    def is_provisional(self) -> bool:
        return "lattice" in self.state and not self.state.get("settled")

    def refined(self, log_sd: float, parameters: Array, alone: bool) -> State | None:
        state, reach = self.state, float(np.clip(math.exp(parameters[0]), 1e-3, 3))
        if "lattice" not in state:
            return None
        extent = Extent(*state["cover"])
        new = resolution.lattice_for(extent, reach, extent.most_nodes(alone))
        settled = not resolution.is_better(new, state["lattice"], extent, reach)
        start = [
            max(float(log_sd), -2.0),
            math.log(reach),
            float(np.clip(parameters[1:].sum(), -2, 2)),
        ]
        return state | {"start": start, "settled": settled} | ({} if settled else {"lattice": new})

    def doubts(self, parameters: Array) -> list[str]:
        if not (lattice := self.state.get("lattice")):
            return []
        reach, start = math.exp(parameters[0]), f"The range of {prefix(self.part)}{self.name}"
        if lattice["spacing"] > resolution.TOO_COARSE * reach:
            return [
                f"{start}, {self._length(reach)}, is short beside its lattice's spacing of "
                f"{self._length(lattice['spacing'])}, and no finer one was found that would serve. "
                "Its range and sd are then rough. Fit a smaller region, or write exact=True."
            ]
        if (
            resolution.margin_of(lattice, Extent(*self.state["cover"]))
            < resolution.TOO_NARROW * reach
        ):
            return [
                f"{start}, {self._length(reach)}, is long beside the margin of its lattice, so its "
                "range and sd are rough. The data hardly bound such a range: use the method 'map' "
                "or 'nuts', or put the trend in the coordinates into the formula."
            ]
        return []


def _turned(points: Array, angle: float) -> Array:
    """Element by element, so that a place comes out the same in any table."""
    cosine, sine = math.cos(angle), math.sin(angle)
    return np.array([cosine * points[0] + sine * points[1], cosine * points[1] - sine * points[0]])
