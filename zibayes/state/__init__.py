"""What was fitted and what came out, as typed records: all that an analysis needs."""

from zibayes.state.optimum import Optimum
from zibayes.state.posterior import Posterior
from zibayes.state.specification import Specification
from zibayes.support.errors import InputError

__all__ = ["Described", "Holder", "Optimum", "Posterior", "State", "specification_of", "state_of"]

State = Optimum | Posterior


class Described:
    """A specification in the hands of a user, as a model."""

    _spec: Specification


class Holder:
    """A state in the hands of a user, whose own methods are added by `api`."""

    _state: State


def specification_of(model: Described) -> Specification:
    return model._spec


def state_of(fit: Holder | State) -> State:
    if isinstance(fit, Holder):
        return fit._state
    if not isinstance(fit, State):
        raise InputError(
            f"This takes a fit, but it got a {type(fit).__name__}. Pass what model.fit() or "
            "zb.load() returns."
        )
    return fit
