"""What was fitted and what came out, as typed records: all that an analysis needs."""

from typing import TYPE_CHECKING

from zibayes.state.optimum import Optimum
from zibayes.state.posterior import Posterior
from zibayes.state.specification import Specification
from zibayes.support.errors import InputError

__all__ = [
    "Described",
    "Holder",
    "Optimum",
    "Posterior",
    "State",
    "results_of",
    "specification_of",
    "state_of",
]

State = Optimum | Posterior


class Described:
    """A specification in the hands of a user, as a model."""

    _spec: Specification


class Holder:
    """A state in the hands of a user, whose own methods are added by `api`."""

    _results: State
    _state: State

    def _with_data(self) -> State:
        if self._results.kept is not None:
            raise InputError(
                "This needs the data, and the fit was saved without them. It offers summary(), "
                "ratios(), predict(data) and score(data). For more, save it with data=True."
            )
        return self._results

    # Hidden from the type checker, so that a point and draws can each narrow its type.
    if not TYPE_CHECKING:
        _state = property(_with_data)


def specification_of(model: Described) -> Specification:
    return model._spec


def results_of(fit: Holder) -> State:
    """Even of a fit that was saved without its data."""
    return fit._results


def state_of(fit: Holder | State) -> State:
    if isinstance(fit, Holder):
        return fit._state
    if not isinstance(fit, State):
        raise InputError(
            f"This takes a fit, but it got a {type(fit).__name__}. Pass what model.fit() or "
            "zb.load() returns."
        )
    return fit
