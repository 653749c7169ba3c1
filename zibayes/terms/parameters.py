"""A term's parameters, and the scales between their entries of θ and what a summary shows."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from zibayes.families.laws import Law

Array = np.ndarray

# The penalised-complexity prior that gives an sd above 3 a chance of 5% (Simpson et al., 2017).
SPATIAL_SD = Law("exponential", scale=1.0)


class Scale(ABC):
    """A monotone map from the real line. Priors can be set for all parameters of one `role`."""

    role: ClassVar[str]

    @abstractmethod
    def natural(self, link: Any, library: Any = np) -> Any:
        """`library` is NumPy, or PyTensor for the PyMC model."""

    @abstractmethod
    def link(self, value: Array) -> Array: ...

    def slope(self, link: Array) -> Array:
        """The size of the map's derivative."""
        return np.abs(self.natural(link + 1e-5) - self.natural(link - 1e-5)) / 2e-5


class Sd(Scale):
    role = "sd"

    def natural(self, link: Any, library: Any = np) -> Any:
        return library.exp(link)

    def link(self, value: Array) -> Array:
        return np.log(value)

    def slope(self, link: Array) -> Array:
        return np.exp(link)


class Range(Sd):
    role = "range"


class Correlation(Scale):
    role = "correlation"

    def natural(self, link: Any, library: Any = np) -> Any:
        return library.tanh(link)

    def link(self, value: Array) -> Array:
        return np.arctanh(value)

    def slope(self, link: Array) -> Array:
        return 1 - np.tanh(link) ** 2


@dataclass(frozen=True)
class Parameter:
    """`start` is its entry of θ. The `prior` of an sd is for a column of root mean square 1.

    `limits` say what it means, and what to do, if the estimate goes to the lower or the upper end.
    A parameter of a precision that has the data's units is `unit` times the exponential of θ.
    """

    name: str
    scale: Scale
    start: float
    prior: Law
    limits: tuple[str, str] = ("", "")
    unit: float = 1.0
