"""The priors as PyMC variables, in the user's units."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.distributions.transforms import Interval, Transform, log

from zibayes.bayes.naming import Names
from zibayes.bayes.prior_density import Prior
from zibayes.bayes.prior_draws import drawn_values
from zibayes.bayes.shrinkage import Shrinkage
from zibayes.families.laws import BOUNDED, SHRINKING, Law
from zibayes.likelihood.layout import Array

# Each draws a whole vector at once, so calling back into Python costs nothing.
warnings.filterwarnings("ignore", r"Numba will use object mode to run \w*_(coef|z|sd|link)_rv")
warnings.filterwarnings("ignore", r"Numba will use object mode to run CustomDist_\w*(coef|z|sd)")


class Decorrelate(Transform):
    """Samplers move in coordinates of about unit spread, whatever the user's units."""

    name = "decorrelated"
    ndim_supp = 1

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix

    def backward(self, value: Any, *inputs: Any) -> Any:
        return pt.dot(value, self.matrix.T)

    def forward(self, value: Any, *inputs: Any) -> Any:
        return pt.dot(value, np.linalg.inv(self.matrix).T)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.zeros_like(value[..., 0]) + np.linalg.slogdet(self.matrix)[1]


class Elementwise(Transform):
    """A transform of numbers, for a variable that PyMC treats as one vector."""

    ndim_supp = 1

    def __init__(self, transform: Any) -> None:
        self.transform = transform
        self.name = transform.name

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self.transform.backward(value, *inputs)

    def forward(self, value: Any, *inputs: Any) -> Any:
        return self.transform.forward(value, *inputs)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return self.transform.log_jac_det(value, *inputs).sum(axis=-1)


class Unbind(Transform):
    """For x such that each element of matrix @ x lies between its law's ends.

    The variable's last input has a length for each element, which for a shrunk slope is its sd.
    """

    name = "unbound"
    ndim_supp = 1

    def __init__(self, laws: Sequence[Law], matrix: Array) -> None:
        self.matrix = matrix
        self.ends = np.array([law.ends for law in laws])

    def _map(self, value: Any, lengths: Any, forward: bool) -> tuple[Any, Any]:
        """With the log of the backward map's determinant, which is right only for that map."""
        found = value / lengths if forward else value * lengths
        log_slope = pt.zeros_like(value[..., 0]) + pt.log(lengths).sum(axis=-1)
        for j in np.flatnonzero(np.isfinite(self.ends).any(axis=1)):
            low, high = self.ends[j]
            own = value[..., j]
            length = lengths[..., j]
            if np.isfinite(high - low):
                rate = pt.minimum(4 * length / (high - low), 1)
                share = pt.sigmoid(rate * own)
                new = pt.log((own - low) / (high - own)) / rate
                new = new if forward else low + (high - low) * share
                log_slope += pt.log((high - low) * rate * share * pt.sigmoid(-rate * own) / length)
            else:
                end, sign = (low, 1) if np.isfinite(low) else (high, -1)
                new = pt.log(sign * (own - end) / length)
                new = new if forward else end + sign * length * pt.exp(own)
                log_slope += own
            found = found[..., j].set(new)
        return found, log_slope

    def backward(self, value: Any, *inputs: Any) -> Any:
        return pt.dot(self._map(value, inputs[-1], False)[0], np.linalg.inv(self.matrix).T)

    def forward(self, value: Any, *inputs: Any) -> Any:
        return self._map(pt.dot(value, self.matrix.T), inputs[-1], True)[0]

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return self._map(value, inputs[-1], False)[1] - np.linalg.slogdet(self.matrix)[1]


def _family(laws: Sequence[Law]) -> tuple[Any, dict[str, Any]]:
    """Of laws of one kind, without their bounds. Correlations are on (0, 1) here."""
    mu, sigma, a, b = np.array([(law.location, law.scale, *law.shapes) for law in laws]).T
    families: dict[str, tuple[Any, dict[str, Any]]] = {
        "flat": (pm.Flat, {}),
        "normal": (pm.Normal, {"mu": mu, "sigma": sigma}),
        "student_t": (pm.StudentT, {"nu": a, "mu": mu, "sigma": sigma}),
        "half_normal": (pm.HalfNormal, {"sigma": sigma}),
        "half_student_t": (pm.HalfStudentT, {"nu": a, "sigma": sigma}),
        "exponential": (pm.Exponential, {"lam": 1 / sigma}),
        "laplace": (pm.Laplace, {"mu": mu, "b": sigma}),
        "logistic": (pm.Logistic, {"mu": mu, "s": sigma}),
        "gumbel": (pm.Gumbel, {"mu": mu, "beta": sigma}),
        "skew_normal": (pm.SkewNormal, {"mu": mu, "sigma": sigma, "alpha": a}),
        "uniform": (pm.Uniform, {"lower": mu, "upper": mu + sigma}),
        "gamma": (pm.Gamma, {"alpha": a, "beta": 1 / sigma}),
        "inverse_gamma": (pm.InverseGamma, {"alpha": a, "beta": sigma}),
        "inverse_exponential": (pm.InverseGamma, {"alpha": a, "beta": sigma}),
        "lognormal": (pm.LogNormal, {"mu": np.log(sigma), "sigma": a}),
        "weibull": (pm.Weibull, {"alpha": a, "beta": sigma}),
    }
    return families.get(laws[0].kind, (pm.Beta, {"alpha": a, "beta": b}))


def _distribution(laws: Sequence[Law], shape: Any = None) -> Any:
    family, parameters = _family(laws)
    return family.dist(**parameters, shape=len(laws) if shape is None else shape)


def _by_kind(laws: Sequence[Law]) -> list[tuple[list[int], list[Law]]]:
    kinds = dict.fromkeys(law.kind for law in laws)
    groups = [[j for j, law in enumerate(laws) if law.kind == kind] for kind in kinds]
    return [(places, [laws[j] for j in places]) for places in groups]


def _vector(
    name: str, laws: Sequence[Law], matrix: Array, shift: float, start: Array, **options: Any
) -> Any:
    """A variable x for which the elements of matrix @ x + shift have these basic laws."""
    groups = _by_kind(laws)
    order = np.concatenate([places for places, _ in groups])
    inverse = np.linalg.inv(matrix[order])

    def draw(size: Any) -> Any:
        batch = () if rv_size_is_none(size) else tuple(size)
        parts = [_distribution(members, (*batch, len(members))) for _, members in groups]
        return pt.dot(pt.concatenate(parts, axis=-1) - shift, inverse.T)

    def logp(value: Any) -> Any:
        total = np.linalg.slogdet(matrix)[1]
        for places, members in groups:
            values = pt.dot(value, matrix[places].T) + shift
            total += pm.logp(_distribution(members), values).sum(axis=-1)
        return total

    # Not `initval`: PyMC cannot copy a model that has one, as compute_log_likelihood must.
    def support_point(variable: Any, size: Any) -> Any:
        return pt.as_tensor_variable(start)

    return pm.CustomDist(
        name, dist=draw, logp=logp, support_point=support_point, signature="->(n)", **options
    )


def _any_vector(
    name: str, laws: Sequence[Law], matrix: Array, lengths: Any, start: Array, dims: str
) -> Any:
    """The same for any laws. `lengths` is as `Unbind` has it."""
    shrunk = np.array([law.kind in SHRINKING for law in laws])
    low, high = np.transpose([law.ends for law in laws])
    constant = np.linalg.slogdet(matrix)[1]
    constant -= sum(np.log(law.mass) for law in laws if not (law.is_basic or law.settings))
    first = np.where(shrunk, 0, matrix @ start)
    for j in np.flatnonzero((first <= low) | (first >= high)).tolist():
        first[j] = laws[j].natural(laws[j].quantile(np.array(0.5)))

    def logp(value: Any, lengths: Any) -> Any:
        values = pt.dot(value, matrix.T)
        total = constant
        for places, members in _by_kind(laws):
            own = members[0].kind in SHRINKING
            law = pm.Normal.dist(0, lengths[..., places]) if own else _distribution(members)
            total += pm.logp(law, values[..., places]).sum(axis=-1)
        return pt.switch(pt.all((values >= low) & (values <= high), axis=-1), total, -np.inf)

    def random(lengths: Array, rng: np.random.Generator, size: Any) -> Array:
        shape = (*(lengths.shape[:-1] if size is None else size), len(laws))
        values = drawn_values(list(laws), int(np.prod(shape[:-1])), rng)
        values = np.transpose([law.natural(one) for law, one in zip(laws, values.T, strict=True)])
        return (values.reshape(shape) * np.where(shrunk, lengths, 1)) @ np.linalg.inv(matrix).T

    def support_point(variable: Any, size: Any, lengths: Any) -> Any:
        return pt.as_tensor_variable(np.linalg.solve(matrix, first))

    return pm.CustomDist(
        name,
        lengths,
        logp=logp,
        random=random,
        support_point=support_point,
        signature="(n)->(n)",
        default_transform=Unbind(laws, matrix),
        dims=dims,
    )


def _shrunk_sds(shrinkage: Shrinkage) -> Any:
    """Of the standardised slopes."""
    variables: list[Any] = []
    for name, law in shrinkage.variables.items():
        family, parameters = _family([law])
        parameters = {key: float(one[0]) for key, one in parameters.items()}
        if law.kind == "student_t":
            family = pm.HalfCauchy
            parameters = {"beta": law.scale}
        dims = None if variables else f"{shrinkage.part}_shrunk_term"
        variables.append(family(name, **parameters, dims=dims))
    local, shared, *slab = variables
    if slab:
        return 1 / pt.sqrt(1 / (shared * local) ** 2 + 1 / slab[0])
    return shrinkage.settings["scale"] * pt.sqrt(shared / (1 - shared) * local / local.sum())


def coefficients(part: str, prior: Prior, start: Array) -> Any:
    """The unpenalised ones of a part, which begin at the θ `start`."""
    layout = prior.layout
    span = layout.unpenalised[part]
    laws = prior.laws[span]
    matrix = prior.of_user[span, span]
    name = f"{part}_coef"
    first = layout.to_user(start)[span]
    if all(law.is_basic for law in laws):
        transform = Decorrelate(layout.transform[span, span])
        return _vector(
            name, laws, matrix, 0.0, first, dims=f"{part}_term", default_transform=transform
        )
    lengths = pt.as_tensor_variable(np.linalg.norm(prior.matrix[span], axis=1))
    for one in prior.shrinkages:
        if one.part == part:
            lengths = lengths[one.places - span.start].set(one.scales * _shrunk_sds(one))
    return _any_vector(name, laws, matrix, lengths, first, f"{part}_term")


def _on_link_scale(name: str, laws: Sequence[Law], start: Array, **options: Any) -> Any:
    """Parameters of a precision, on their link scales."""

    def unbounded(law: Law, value: Any) -> Any:
        if law.kind in BOUNDED:
            return pt.arctanh(2 * value - 1)
        return pt.log(value) if law.of_sd else value

    def draw(size: Any) -> Any:
        batch = () if rv_size_is_none(size) else tuple(size)
        return pt.concatenate(
            [unbounded(law, _distribution([law], (*batch, 1))) for law in laws], -1
        )

    def logp(value: Any) -> Any:
        total = 0.0
        for j, law in enumerate(laws):
            link = value[..., j : j + 1]
            own = link
            log_slope = 0.0
            if law.kind in BOUNDED:
                own = pt.sigmoid(2 * link)
                log_slope = pt.log(2 * own * pt.sigmoid(-2 * link))
            elif law.of_sd:
                own = pt.exp(link)
                log_slope = link
            total += (pm.logp(_distribution([law]), own) + log_slope).sum(axis=-1)
        return total

    def support_point(variable: Any, size: Any) -> Any:
        return pt.as_tensor_variable(start)

    return pm.CustomDist(
        name, dist=draw, logp=logp, support_point=support_point, signature="->(n)", **options
    )


def variance_parameters(names: Names, prior: Prior) -> dict[int, Any]:
    """By place in θ: an sd, a partial correlation, or any other as θ has it."""
    layout = names.layout
    found: dict[int, Any] = {}
    for role, places in names.places.items():
        laws = [prior.laws[place] for place in places]
        parameters = [layout.parameters[place - layout.fixed] for place in places]
        dims = f"{role}_term"
        if role == "sd":
            name = "centred_sd" if layout.centred else "sd"
            identity = np.eye(len(laws))
            start = np.exp([one.start for one in parameters]) / layout.scales[places]
            if all(law.is_basic for law in laws):
                variable = _vector(
                    name, laws, identity, 0.0, start, dims=dims, default_transform=Elementwise(log)
                )
            else:
                variable = _any_vector(name, laws, identity, start, start, dims)
        elif role == "correlation":
            variable = _vector(
                "partial_correlation",
                laws,
                np.eye(len(laws)) / 2,
                0.5,
                dims=dims,
                default_transform=Elementwise(Interval(-1, 1)),
                start=np.zeros(len(laws)),
            )
        else:
            start = np.array([one.start for one in parameters]) + layout.shift[places]
            variable = _on_link_scale(f"{role}_link", laws, start, dims=dims)
            natural = [one.scale.natural(variable[j], pt) for j, one in enumerate(parameters)]
            pm.Deterministic(role, pt.stack(natural), dims=dims)
            variable = variable - layout.shift[places]
        found |= {place: variable[j] for j, place in enumerate(places)}
    return found
