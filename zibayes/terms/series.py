"""Dependence over time: ar1(time|group) and rw(time|group), each also without a group.

Both are Markov chains. With effects of variance 1, each is a times its parent plus noise of
variance 1 − a², so that Q is tridiagonal. Times are counted in typical steps, which no choice of
units changes.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zibayes.data.formulas.bases import State
from zibayes.data.formulas.functions import column_under, read_call
from zibayes.data.formulas.syntax import Node
from zibayes.data.formulas.terms import grouping_columns, is_bar
from zibayes.families.laws import Law
from zibayes.families.special import logistic
from zibayes.support.compiled import Callback, inner
from zibayes.support.errors import InputError
from zibayes.terms.base import FIRST_LOG_SD, GROUP_SD, Array, Context, Grouping, Timeline, prefix
from zibayes.terms.parameters import Parameter, Scale, Sd
from zibayes.terms.precision import Precision, precision_kernel
from zibayes.terms.structured import Structured, distinct_sites
from zibayes.terms.times import learn_times, time_labels, times_of

# Times that agree to this many decimals of a step are one time.
_DECIMALS = 7
# Steps are even, with gaps, if at least this share of them are the shortest and all are multiples.
_EVEN_SHARE = 0.25
# A correlation stops this short of 1, where Q would lose all its digits.
_LOG_MOST = math.log1p(-1e-8)
# For each kind of link: Q's entries at the child, at the parent and between them, and log det.
_VALUES = 4


class _Written(NamedTuple):
    time: Node
    grouping: tuple[Node, ...]
    order: list | None


def _chain(
    children: Array, parents: Array, links: Array, count: int, constants: Array
) -> Precision:
    """`links` number the kinds of link. The values start with the 1 and the 0 of a first effect."""
    firsts = np.setdiff1d(np.arange(count), children)
    own = 2 + _VALUES * links
    determinant = np.ones(count, dtype=np.int64)
    determinant[children] = own + 3
    return Precision(
        np.r_[firsts, children, parents, children],
        np.r_[firsts, children, parents, parents],
        np.r_[0 * firsts, own, own + 1, own + 2],
        determinant,
        constants,
    )


def _neighbours(sites: Array) -> tuple[Array, Array]:
    """The earlier and the later of each pair of sites that follow each other in a series."""
    order = np.lexsort(sites[::-1])
    linked = np.diff(sites[0, order]) == 0
    return order[:-1][linked], order[1:][linked]


class Series(Structured):
    """A site is the series' code and the time, in steps since the series began."""

    written: Node

    @cached_property
    def _read(self) -> _Written:
        call = self.written
        inside = call.children[0] if len(call.children) == 1 else Node("dot")
        grouping: tuple[Node, ...] | None = ()
        if is_bar(inside) and inside.value == ("|",):
            grouping = grouping_columns(inside.children[1])
            inside = inside.children[0]
        # glmmTMB's spelling takes the intercept out.
        if inside.kind == "chain" and len(inside.children) == 2:
            first, second = inside.children
            if (inside.value[0], second.typed) in (("+", "0"), ("-", "1")):
                inside = first
            elif (first.typed, inside.value[0]) == ("0", "+"):
                inside = second
        time = column_under(inside)
        if time is None or grouping is None:
            raise InputError(
                f"Cannot read {call.label}. Write {call.value}(time) or {call.value}(time|group), "
                "with the names of columns; a group may be a:b."
            )
        order = read_call(inside)[2].get("levels") if inside.kind == "call" else None
        return _Written(time, grouping, order)

    @property
    def name(self) -> str:
        time, grouping, _ = self._read
        group = ":".join(node.label for node in grouping)
        return f"{self.written.value}({time.label}{'|' * bool(group)}{group})"

    @property
    def indices(self) -> list[Node]:
        return [self._read.time, *self._read.grouping]

    def grouping(self, context: Context) -> Grouping:
        """Without groups, the times stand in for them."""
        return context.grouping(self._read.grouping or [self._read.time], several=False)

    def _series(self, context: Context) -> Array:
        return self.grouping(context).codes if self._read.grouping else np.zeros(len(context))

    def learn(self, context: Context) -> State:
        table = context.evaluator.table
        (column,) = context.names([self._read.time])
        state, notes = learn_times(table, column, self._read.order)
        context.notes += notes
        times = times_of(table, column, state)
        sites = distinct_sites(np.array([self._series(context), times - times.min()]))[0]
        earlier, later = _neighbours(sites)
        gaps = sites[1, later] - sites[1, earlier]
        gaps = gaps[gaps > 1e-12 * np.abs(times).max()]
        if len(gaps) < 2:
            where = " within its groups" * bool(self._read.grouping)
            raise InputError(
                f"{self.name} needs several different times{where}, and {column!r} has too few in "
                "the rows used. Check the columns, or use a random effect."
            )
        step, even = typical_step(gaps)
        firsts = np.setdiff1d(np.arange(sites.shape[1]), later)
        return state | {
            "origin": float(times.min()),
            "step": step,
            "even": even,
            "starts": sites[1, firsts].tolist(),
            "groups": self.grouping(context).labels if self._read.grouping else [],
        }

    def _origins(self, series: Array) -> Array:
        """The time from which each of these series counts its steps."""
        starts = np.array([*self.state["starts"], 0.0])
        known = (series >= 0) & (series < len(starts))
        return self.state["origin"] + starts[np.where(known, series, -1).astype(np.int64)]

    def sites(self, context: Context) -> Array:
        series = self._series(context)
        times = np.full(len(context), np.nan)
        if context.has([self._read.time]):
            (column,) = context.names([self._read.time])
            times = times_of(context.evaluator.table, column, self.state)
        return np.array([series, in_steps(times - self._origins(series), self.state)])

    def site_labels(self, sites: Array) -> list[str]:
        times = time_labels(self._origins(sites[0]) + sites[1] * self.state["step"], self.state)
        if not (groups := self.state["groups"]):
            return times
        return [f"{groups[int(code)]}:{time}" for code, time in zip(sites[0], times, strict=True)]

    def timeline(self, sites: Array) -> Timeline:
        times = self._origins(sites[0]) + sites[1] * self.state["step"]
        groups = self.state["groups"] or [""]
        series = [groups[int(code)] for code in sites[0]]
        if self.state["kind"] == "dates":
            return Timeline(series, pd.to_datetime(np.round(times * 86_400), unit="s"))
        if self.state["kind"] == "labels":
            order = time_labels(np.arange(len(self.state["order"])), self.state)
            return Timeline(series, pd.CategoricalIndex(time_labels(times, self.state), order))
        return Timeline(series, pd.Index(times))

    @property
    def _no_variance(self) -> str:
        return (
            f"Boundary: the sd of {prefix(self.part)}{self.name} is 0. The rows vary over time no "
            "more than the rest of the model explains. Drop the term, or use the method 'nuts'."
        )


@dataclass(frozen=True)
class Autocorrelation(Scale):
    """The correlation over one unit of time, from θ for one `step`.

    Only over whole steps can it be negative, and then it is the tanh of θ.
    """

    step: float
    signed: bool
    role = "rho"

    def natural(self, link: Any, library: Any = np) -> Any:
        if not self.signed:
            return library.exp(-library.log1p(library.exp(-2 * link)) / self.step)
        return library.sign(link) * library.abs(library.tanh(link)) ** (1 / self.step)

    def link(self, value: Array) -> Array:
        if self.signed:
            return np.arctanh(np.sign(value) * np.abs(value) ** self.step)
        return np.arctanh(2 * np.asarray(value, dtype=float) ** self.step - 1)


@inner
def lagged(theta: float, signed: bool, steps: float, odd: bool) -> tuple[float, float, float]:
    """The correlation over some steps, its derivative in θ, and the log of its size."""
    _, rest, log_size, _ = logistic(2 * theta)
    if signed:
        small = math.exp(-2 * abs(theta))
        log_size = math.log1p(-small) - math.log1p(small)
    log_size += _LOG_MOST
    a = math.exp(steps * log_size)
    by_theta = 2 * steps * a * rest
    if signed:
        by_theta = steps * math.exp(log_size) ** (steps - 1) * math.exp(_LOG_MOST)
        by_theta /= math.cosh(theta) ** 2
        if theta < 0 and odd:
            a = -a
        elif theta < 0:
            by_theta = -by_theta
    return a, by_theta, steps * log_size


@inner
def ar1_values(parameters: Array, constants: Array, out: Array) -> None:
    """`constants` say whether ρ is signed; then each link's steps, and whether they are odd."""
    out[0, 0] = 1.0
    for link in range(len(constants) // 2):
        steps, odd = constants[1 + 2 * link], constants[2 + 2 * link] > 0
        a, by_theta, log_size = lagged(parameters[0], constants[0] > 0, steps, odd)
        inverse = -1 / math.expm1(2 * log_size)
        own = 2 + _VALUES * link
        out[0, own] = inverse
        out[0, own + 1] = a * a * inverse
        out[0, own + 2] = -a * inverse
        out[0, own + 3] = math.log(inverse)
        out[1, own] = out[1, own + 1] = 2 * a * inverse**2 * by_theta
        out[1, own + 2] = -(1 + a * a) * inverse**2 * by_theta
        out[1, own + 3] = 2 * a * inverse * by_theta


@precision_kernel
def _ar1_kernel(parameters: Array, constants: Array, out: Array) -> None:
    ar1_values(parameters, constants, out)


def ar1_precision(sites: Array, signed: bool) -> Precision:
    """For sites that are a series' code and a time in steps."""
    earlier, later = _neighbours(sites)
    steps = np.round(sites[1, later] - sites[1, earlier], _DECIMALS)
    odd = (np.rint(sites[1, later]) - np.rint(sites[1, earlier])) % 2
    kinds, links = distinct_sites(np.array([steps, odd]))
    return _chain(later, earlier, links, sites.shape[1], np.r_[float(signed), kinds.T.ravel()])


def typical_step(gaps: Array) -> tuple[float, bool]:
    """Of these gaps between times; and whether all are whole numbers of it."""
    steps = gaps / gaps.min()
    shortest = steps < 1 + 1e-6
    even = np.abs(steps - np.rint(steps)).max() < 1e-5 and shortest.mean() >= _EVEN_SHARE
    return float(gaps[shortest].mean() if even else np.median(gaps)), bool(even)


def in_steps(times: Array, state: State) -> Array:
    steps = times / state["step"]
    whole = state["even"] & (np.abs(steps - np.rint(steps)) < 1e-4)
    return np.where(whole, np.rint(steps), np.round(steps, _DECIMALS)) + 0.0


class AutoRegression(Series):
    """Stationary, with the correlation ρ^Δt: the Ornstein-Uhlenbeck process at uneven times."""

    functions = ("ar1",)

    @property
    def kernel(self) -> Callback:
        return _ar1_kernel

    @property
    def sd(self) -> Parameter:
        return Parameter(f"sd({self.name})", Sd(), FIRST_LOG_SD, GROUP_SD, (self._no_variance, ""))

    def description(self) -> str:
        return "followed a stationary first-order autoregression"

    def parameters(self) -> list[Parameter]:
        signed = self.state["even"]
        start = f"Boundary: the correlation of {prefix(self.part)}{self.name} is"
        group = ":".join(node.source for node in self._read.grouping)
        low = (
            f"{start} 0. Effects at neighbouring times are unrelated, so independent ones do as "
            f"well: (1|{':'.join(node.source for node in self.indices)})."
        )
        if signed:
            low = (
                f"{start} -1. The effects alternate, so a term for odd and even times does as well."
            )
        high = f"{start} 1. The effects do not change over time, so " + (
            f"(1|{group}) does as well." if group else "the term can go."
        )
        name = f"{prefix(self.part)}rho({self.name})"
        scale = Autocorrelation(self.state["step"], signed)
        prior = Law("beta", shape=2.0, other_shape=2.0)
        return [Parameter(name, scale, math.atanh(0.5) * signed, prior, (low, high))]

    def precision(self, sites: Array) -> Precision:
        return ar1_precision(sites, self.state["even"])


class RandomWalk(Series):
    """It leaves 0 one step before its series' first time, and also walks back from that time."""

    functions = ("rw",)

    @property
    def sd(self) -> Parameter:
        # Over its whole length a walk may go further than groups usually differ.
        prior = Law("half_student_t", scale=2.5, shape=4.0)
        return Parameter(f"sd({self.name})", Sd(), FIRST_LOG_SD, prior, (self._no_variance, ""))

    def description(self) -> str:
        return "followed a random walk"

    def sds(self, sites: Array) -> Array:
        return np.sqrt((1 + np.abs(sites[1])) * self.state["step"])

    def precision(self, sites: Array) -> Precision:
        earlier, later = _neighbours(sites)
        backward = sites[1, later] <= 0
        children = np.where(backward, earlier, later)
        parents = np.where(backward, later, earlier)
        variances = 1 + np.abs(sites[1])
        # Two sites on either side of a start that is not among them share its one step.
        shared = np.where(sites[1, children] * sites[1, parents] < 0, 1, variances[parents])
        product = variances[children] * variances[parents]
        inverse = product / (product - shared**2)
        a = shared / np.sqrt(product)
        values = np.column_stack([inverse, a * a * inverse, -a * inverse, np.log(inverse)])
        links = np.arange(len(children))
        return _chain(children, parents, links, sites.shape[1], np.r_[1.0, 0.0, values.ravel()])
