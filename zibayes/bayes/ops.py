"""The row kernel as PyTensor operations, so that PyMC and Newton's method share one likelihood."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op
from pytensor.tensor.random.op import RandomVariable

from zibayes.bayes.libraries import python_op_for_numba
from zibayes.bayes.linked_rows import linked_rows
from zibayes.families import family_of
from zibayes.terms.base import Structure

# A family's `full_key`.
Key = tuple

_CDF_STEP = 1e-5

# Draws are made for a whole array at once, so calling back into Python costs nothing.
warnings.filterwarnings("ignore", "Numba will use object mode to run CountRV")


class RowOp(Op):
    """From vectors y and trials and a matrix of predictors, to values and derivatives.

    The values are log-probabilities, or with `cumulative` the log CDF. The derivatives are a
    kernel's, up to `order`.
    """

    __props__ = ("key", "order", "cumulative")

    def __init__(self, key: Key, order: int = 1, cumulative: bool = False) -> None:
        self.key, self.order, self.cumulative = key, order, cumulative
        self._family = family_of(key)

    def make_node(self, *inputs: Any) -> Any:
        inputs = tuple(pt.as_tensor_variable(one).astype("float64") for one in inputs)
        return Apply(self, inputs, [pt.dvector(), pt.dmatrix()])

    def _log_cdf(self, y: Any, trials: Any, predictors: Any) -> Any:
        below, above = self._family.tails(y, trials, predictors)
        return np.where(below < 0.5, np.log(below), np.log1p(-above))

    @np.errstate(all="ignore")
    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        y, trials, predictors = inputs
        if not self.cumulative:
            results = self._family.derivatives(y, trials, predictors, self.order)
            outputs[0][0], outputs[1][0] = results[0].copy(), results[1:].copy()
            return
        moves = _CDF_STEP * np.eye(len(predictors))[:, :, None]
        ends = [[self._log_cdf(y, trials, predictors + s * m) for m in moves] for s in (1, -1)]
        outputs[0][0] = self._log_cdf(y, trials, predictors)
        outputs[1][0] = np.nan_to_num(np.subtract(ends[0], ends[1]) / (2 * _CDF_STEP))

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[False, False], [False, False], [True, True]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        by_value, by_gradient = cotangents
        terms = []
        if not isinstance(by_value.type, DisconnectedType):
            terms.append(outputs[1][: self._family.width] * by_value)
        if not isinstance(by_gradient.type, DisconnectedType):
            if self.cumulative or self.order > 1:
                raise NotImplementedError("Derivatives of this order are not available.")
            hessian = RowOp(self.key, 2)(*inputs)[1][self._family.hessian - 1]
            terms.append((hessian * by_gradient[None]).sum(axis=1))
        return [DisconnectedType()(), DisconnectedType()(), sum(terms)]

    # PyTensor 2's name for it.
    if not hasattr(Op, "pullback"):
        L_op = pullback


class PrecisionOp(Op):
    """From a structure's parameters, to the values of its precision and their derivatives."""

    __props__ = ("structure",)

    def __init__(self, structure: Structure) -> None:
        self.structure = structure

    def make_node(self, parameters: Any) -> Any:
        inputs = [pt.as_tensor_variable(parameters).astype("float64")]
        return Apply(self, inputs, [pt.dvector(), pt.dmatrix()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        values = self.structure.values(inputs[0])
        outputs[0][0] = values[0].copy()
        outputs[1][0] = values[1:].copy()

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if not isinstance(cotangents[1].type, DisconnectedType):
            raise NotImplementedError("Derivatives of this order are not available.")
        return [pt.dot(outputs[1], cotangents[0])]

    if not hasattr(Op, "pullback"):
        L_op = pullback


def _row_function(op: RowOp) -> tuple[Callable, str] | None:
    return None if op.cumulative else linked_rows(op.key, op.order)


python_op_for_numba(RowOp, _row_function)
python_op_for_numba(PrecisionOp)


class CountRV(RandomVariable):
    """Draws from a family, given its three predictors and the trials.

    Then come those of its scalars; and if it is censored, each row's interval, or 0 for none.
    """

    __props__ = (*RandomVariable.__props__, "key")

    def __init__(self, key: Key, **properties: Any) -> None:
        self.key, family = key, family_of(key)
        signature = ",".join(["()"] * (family.width + 1 + family.is_censored)) + "->()"
        dtype = np.dtype(family.dtype).name
        usual = {"name": f"zibayes_{key[0]}", "signature": signature, "dtype": dtype}
        super().__init__(**usual | properties)
        self._print_name = (key[0], rf"\operatorname{{{key[0]}}}")

    def rng_fn(self, rng: Any, *arguments: Any) -> Any:
        family, (*given, size) = family_of(self.key), arguments
        shape = np.broadcast(*given).shape if size is None else tuple(size)
        own = [*given[:3], *given[4 : family.width + 1]]
        predictors = np.array([np.broadcast_to(one, shape) for one in own], float)
        if np.isnan(predictors).any():
            raise ValueError(f"A parameter of the {self.key[0]} distribution is out of its range.")
        return family.draw(rng, given[3], predictors)
