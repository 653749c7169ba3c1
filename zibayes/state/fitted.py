"""What every fit's state has, whether it is a point or draws."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self, TypeVar

import pandas as pd

from zibayes.likelihood.layout import Array
from zibayes.state.details import Details, model_details
from zibayes.state.prior_conflict import posterior_mode, prior_conflicts
from zibayes.state.resolution import resolution_warnings
from zibayes.state.smoothness import Smoothness
from zibayes.state.specification import Specification
from zibayes.support.display import WITHOUT_PRIORS

Result = TypeVar("Result")


@dataclass(frozen=True)
class Kept:
    """What a fit without its data still knows. `root` is that of a point's usual covariance."""

    run: Details
    warnings: list[str]
    summary: pd.DataFrame
    root: Array


@dataclass(frozen=True, eq=False)
class Fitted(ABC):
    """`nodes` is as the user asked, and `progress` is whether long jobs show a bar."""

    spec: Specification
    method: str
    nodes: int | None
    progress: bool | None = field(default=None, kw_only=True)
    kept: Kept | None = field(default=None, kw_only=True)
    _memory: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    @abstractmethod
    def converged(self) -> bool:
        """Whether the search reached its optimum, or the draws pass their checks."""

    @property
    @abstractmethod
    def centre(self) -> Array:
        """The estimate of θ, or its posterior mean."""

    @cached_property
    def smoothness(self) -> Smoothness:
        return Smoothness.at(self.spec.problem, self.centre)

    @abstractmethod
    def refitted(self, spec: Specification) -> Self:
        """The same method and settings on the same parameters, with other weights."""

    @abstractmethod
    def _findings(self) -> list[str]: ...

    @abstractmethod
    def _method_details(self) -> Details: ...

    def _estimate(self) -> Array:
        """The θ that is reported under the priors."""
        return posterior_mode(self.spec, self.nodes)

    @cached_property
    def warnings(self) -> list[str]:
        """One list for the state's life, to which a later analysis may add."""
        if self.kept is not None:
            return list(self.kept.warnings)
        found = [*self.spec.designer.warnings, *self._findings()]
        found += resolution_warnings(self.spec.problem.layout, self.centre)
        if self.method in WITHOUT_PRIORS:
            return found
        return found + prior_conflicts(self.spec, self.nodes, self._estimate)

    @property
    def run(self) -> Details:
        if self.kept is not None:
            return dict(self.kept.run)
        return model_details(self.spec) | {"method": self.method} | self._method_details()

    def recalled(self, key: Hashable) -> Any:
        return self._memory.get(key)

    def remembered(self, key: Hashable, compute: Callable[[], Result]) -> Result:
        """A costly result, computed once for all the tables, plots and reports that need it."""
        if key not in self._memory:
            self._memory[key] = compute()
        return self._memory[key]
