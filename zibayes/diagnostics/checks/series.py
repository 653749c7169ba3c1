"""Which cases follow each other in time."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from zibayes.diagnostics.randomness import value_ranks
from zibayes.likelihood.layout import Array
from zibayes.prediction.curves import timeline_of
from zibayes.state.clusters import joined_columns
from zibayes.state.specification import Specification
from zibayes.support.arguments import as_list
from zibayes.support.errors import InputError

SeriesNames = str | Sequence[str] | None

# Times in the average series. A factor that changes with time leaves none of any length.
_SHORTEST = 1.5
# A column outside the model could make times unique by chance, but not in series this long.
_SHORTEST_OUTSIDE = 3
_MOST_OTHER_COLUMNS = 200


class TimeSeries(NamedTuple):
    """For each case: its series, and the rank of its time. `factors` name the series."""

    time: str
    factors: tuple[str, ...]
    series: Array
    times: Array

    @property
    def moments(self) -> Array:
        """For each case, the rank of its series and time together."""
        return _crossed(self.series, self.times)

    @property
    def distinct(self) -> int:
        return int(self.moments.max()) + 1

    @property
    def length(self) -> float:
        return self.distinct / (self.series.max() + 1)

    @property
    def unique(self) -> bool:
        return self.distinct == len(self.times)

    def within(self, name: str, codes: Array) -> "TimeSeries":
        return self._replace(factors=(*self.factors, name), series=_crossed(self.series, codes))


def _crossed(outer: Array, inner: Array) -> Array:
    return np.unique(outer * (inner.max() + 1) + inner, return_inverse=True)[1]


def level_ranks(spec: Specification, name: str) -> Array:
    """Each case's level, numbered in a way that the order of the rows does not change."""
    codes, labels = spec.levels(name)
    if name in spec.frame and isinstance(spec.frame[name].dtype, pd.CategoricalDtype):
        return codes
    return value_ranks(labels)[codes]


def _named(spec: Specification, series: str | Sequence[str]) -> Iterator[str]:
    for name in as_list(series):
        yield from joined_columns(
            name if isinstance(name, str) else spec.column(name), spec.frame.columns
        )


def _other_columns(spec: Specification) -> Iterator[tuple[str, Array]]:
    frame, rows = spec.frame, spec.problem.design.rows
    for place, name in enumerate(frame.columns[:_MOST_OTHER_COLUMNS]):
        values = frame.iloc[rows, place]
        if name != spec.designer.response and values.notna().all():
            yield str(name), value_ranks(values)


def _splits(
    found: TimeSeries, factors: Iterable[tuple[str, Array]], shortest: float
) -> list[TimeSeries]:
    # Counting levels first spares two sorts for each column of measurements.
    few = (one for one in factors if (one[1].max() + 1) * shortest <= len(found.times))
    splits = (found.within(name, codes) for name, codes in few)
    return [one for one in splits if one.length >= shortest]


def _inferred(spec: Specification, found: TimeSeries) -> TimeSeries:
    """Split by the model's factors until times are unique, or else by one other column."""
    names = [*sorted(spec.problem.layout.groups), *filter(None, [spec.cluster])]
    groups = [(name, level_ranks(spec, name)) for name in names]
    factors = groups + [(name, level_ranks(spec, name)) for name in sorted(spec.designer.levels)]
    while not found.unique:
        splits = _splits(found, factors, _SHORTEST)
        best = max(splits, key=lambda one: (one.distinct, one.length), default=found)
        if best.distinct == found.distinct:
            break
        found = best
    if not found.unique:
        splits = _splits(found, _other_columns(spec), _SHORTEST_OUTSIDE)
        found = max(
            (one for one in splits if one.unique), key=lambda one: one.length, default=found
        )
    if found.factors:
        return found
    return min(_splits(found, groups, _SHORTEST), key=lambda one: one.length, default=found)


def _model_times(spec: Specification, time: str) -> Array | None:
    """Each case's rank in a column that the model reads as times, which may be text."""
    for block, design in zip(spec.problem.layout.blocks, spec.problem.design.effects, strict=True):
        if block.indices[:1] == [time] and (timeline := timeline_of(block)):
            return value_ranks(timeline.times[design.codes])
    return None


def time_series(spec: Specification, time: str, series: SeriesNames) -> TimeSeries:
    """The series that were named; or else those in which no time occurs twice."""
    time = spec.column(time)
    values = spec.frame[time].iloc[spec.problem.design.rows]
    if (times := _model_times(spec, time)) is None:
        if pd.api.types.infer_dtype(values) in ("string", "mixed", "mixed-integer"):
            raise InputError(
                f"Column {time!r} is text, which gives no order in time. Make it numbers or dates."
            )
        times = level_ranks(spec, time)
    found = TimeSeries(time, (), np.zeros(len(values), dtype=np.int64), times)
    if series is None:
        return _inferred(spec, found)
    for name in _named(spec, series):
        found = found.within(name, level_ranks(spec, name))
    return found
