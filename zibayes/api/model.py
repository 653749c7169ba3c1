"""The model, and the fits that it makes, whose methods are in this package by subject."""

from collections.abc import Mapping
from functools import cached_property
from os import PathLike
from typing import Any, Literal, cast, get_args, overload

import pandas as pd

from zibayes.api.checks import CheckMethods
from zibayes.api.draws import DrawMethods
from zibayes.api.inference import InferenceMethods, PointInferenceMethods
from zibayes.api.influence import InfluenceMethods, PointInfluenceMethods
from zibayes.api.prediction import PredictionMethods
from zibayes.bayes.priors import Priors
from zibayes.bayes.samplers import Sampling
from zibayes.data.frames import as_frame
from zibayes.diagnostics.checks.prior_predictive import simulate_prior
from zibayes.families import find_family
from zibayes.inference.study import Study, Truth, true_theta
from zibayes.likelihood.integration.grids import MOST_NODES
from zibayes.likelihood.row_sums import Likelihood
from zibayes.likelihood.search import starts
from zibayes.state import Described, Optimum, Posterior, State
from zibayes.state.clusters import Cluster
from zibayes.state.details import model_details
from zibayes.state.optimum import objective_of
from zibayes.state.rebuilding import other_family, rebuilt
from zibayes.state.resolution import resolved
from zibayes.state.specification import Specification
from zibayes.support import display
from zibayes.support.arguments import LEVEL, chosen_seed, tail_shares
from zibayes.support.compiled import announce_compilation
from zibayes.support.errors import InputError, require_between, require_choice, require_whole
from zibayes.support.parallel import Executor, Workers
from zibayes.support.progress import wanted

PointMethod = Literal["ml", "em", "map", "reml"]
DrawMethod = Literal["nuts", "metropolis", "laplace"]
POINT_METHODS = get_args(PointMethod)
METHODS = (*get_args(DrawMethod), *POINT_METHODS)
_MOST_STORED_VALUES = 500_000_000


class Model(Described):
    """A regression for counts, with a formula for each of its parts.

    `formula` is the count part, as in "visits ~ age + (1|clinic)". `zero` models the probability
    of a structural zero, or in a hurdle of any zero, and `dispersion` models φ; a part left out is
    an intercept. `trials`, `exposure` and `weights` (frequencies) name columns. `priors` is
    "default", "regularising", "vague", "flat", or laws by part and term: each is text, such as
    "normal(0, 1, lower=0)" or "horseshoe()", or a distribution of PreliZ or PyMC.
    `series_terms` cuts the COM-Poisson series at a fixed length. `link` is that of a binomial
    count part. `sampling_weights` names a
    survey's weights: the errors are then the sandwich. `cluster` names sets of rows that are not
    independent, as a column, as "stratum:psu" or as a list: every table, test and plot then uses
    the clustered sandwich, and resampling draws whole clusters. `structures` holds the matrices
    that a formula names, as A in "(1|gr(species, cov=A))": each a DataFrame with the groups' labels
    on both axes. `strata` and `fpc` complete a survey's design, and `subset` is a condition such as
    "age >= 60" that keeps that design. `censored` names a column of "left", "right" or "none", or
    `upper` one of upper ends. `truncated` is the least and the most that can be observed. `power`
    fixes a Tweedie's.

    Any part may have random effects, smooths such as "s(x)" and "te(x, z)", and the series
    "ar1(time|group)" and "rw(time|group)", and in space "field(x, y)" and "bym2(area, graph=W)".

    Examples
    --------
    >>> data = zb.load_dataset("salamanders")
    >>> fit = zb.Model("count ~ mined", data, "nb", cluster="site").fit()
    """

    def __init__(
        self,
        formula: str,
        data: object,
        family: str = "zinb",
        *,
        zero: str | None = None,
        dispersion: str | None = None,
        zero_link: Literal["logit", "probit", "cloglog"] = "logit",
        trials: str | None = None,
        exposure: str | None = None,
        weights: str | None = None,
        priors: Priors = "default",
        series_terms: int | None = None,
        link: Literal["log", "logit", "probit", "cloglog"] | None = None,
        sampling_weights: str | None = None,
        cluster: Cluster | None = None,
        structures: Mapping[str, Any] | None = None,
        censored: str | None = None,
        upper: str | None = None,
        truncated: tuple[float | None, float | None] | None = None,
        power: float | None = None,
        strata: Cluster | None = None,
        fpc: str | None = None,
        subset: str | None = None,
    ) -> None:
        others = {"zero": zero, "dispersion": dispersion}
        formulas = {"count": formula} | {k: text for k, text in others.items() if text is not None}
        self._spec = Specification.build(
            as_frame(data),
            find_family(family, zero_link, series_terms, link, power, truncated),
            formulas,
            priors,
            cluster,
            structures,
            strata,
            fpc,
            subset,
            trials=trials,
            exposure=exposure,
            weights=weights,
            sampling_weights=sampling_weights,
            censored=censored,
            upper=upper,
        )

    @classmethod
    def _around(cls, spec: Specification) -> "Model":
        model = cls.__new__(cls)
        model._spec = spec
        return model

    @cached_property
    def _resolved(self) -> Specification:
        return resolved(self._spec)

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the rows that the model uses."""
        return self._spec.used.copy()

    @property
    def priors(self) -> pd.Series:
        """The prior of each parameter, in the data's own units."""
        return self._spec.prior_table()

    def update(
        self,
        formula: str | None = None,
        family: str | None = None,
        *,
        zero: str | None = None,
        dispersion: str | None = None,
    ) -> "Model":
        """A new model with these changes, and the same data, weights, clusters and priors.

        Parameters
        ----------
        formula, family, zero, dispersion : str, optional
            As in `Model`. What is left out stays as it is, if the family has that part.

        Examples
        --------
        >>> model = zb.Model("articles ~ mentor", zb.load_dataset("articles"), "poisson")
        >>> model.update(family="nb").fit("ml").run["family"]
        'nb'
        """
        given = {"count": formula, "zero": zero, "dispersion": dispersion}
        own = self._spec.family
        changed = {part: text for part, text in given.items() if text is not None}
        chosen = own if family is None else other_family(own, family)
        return Model._around(rebuilt(self._spec, changed, chosen))

    def _checked_nodes(self, method: str, nodes: int | None) -> int | None:
        if nodes is None:
            return None
        require_whole("nodes", nodes, 1, MOST_NODES)
        uses_quadrature = self._spec.problem.layout.blocks and method not in ("nuts", "metropolis")
        return int(nodes) if uses_quadrature else None

    @overload
    def fit(
        self,
        method: None = ...,
        *,
        draws: int = ...,
        tune: int = ...,
        chains: int = ...,
        seed: int | None = ...,
        nodes: int | None = ...,
        target_accept: float | None = ...,
        progress: bool | None = ...,
        thin: int = ...,
    ) -> "PosteriorFit": ...

    @overload
    def fit(
        self,
        method: DrawMethod,
        *,
        draws: int = ...,
        tune: int = ...,
        chains: int = ...,
        seed: int | None = ...,
        nodes: int | None = ...,
        target_accept: float | None = ...,
        progress: bool | None = ...,
        thin: int = ...,
    ) -> "PosteriorFit": ...

    @overload
    def fit(
        self,
        method: PointMethod,
        *,
        draws: int = ...,
        tune: int = ...,
        chains: int = ...,
        seed: int | None = ...,
        nodes: int | None = ...,
        target_accept: float | None = ...,
        progress: bool | None = ...,
        thin: int = ...,
    ) -> "PointFit": ...

    def fit(
        self,
        method: DrawMethod | PointMethod | None = None,
        *,
        draws: int = 1000,
        tune: int = 400,
        chains: int = 4,
        seed: int | None = None,
        nodes: int | None = None,
        target_accept: float | None = None,
        progress: bool | None = None,
        thin: int = 1,
    ) -> "PointFit | PosteriorFit":
        """A PosteriorFit by "nuts", "metropolis" or "laplace"; else a PointFit.

        Its methods are "ml", "em", "map", and "reml", whose sds are less biased with few groups.

        The default is "nuts". Sampling weights, clusters and flat priors allow no draws: the
        default is then "ml", or "map" if the model names priors that it can use.

        `draws` and `tune` are for each chain, which keeps one draw in `thin`, and so runs that many
        times as long. `nodes` is the number of quadrature nodes for each
        random effect: 1 is the Laplace approximation, and the default finds enough. By default
        `target_accept` rises by itself while a few divergences remain, and `progress` shows in
        terminals and notebooks. A method ignores the settings that it has no use for.
        """
        if method is None:
            method = cast(DrawMethod | PointMethod, self._spec.default_method)
        require_choice("method", method, METHODS)
        require_whole("draws", draws, 10)
        require_whole("tune", tune, 10 if method == "nuts" else 0)
        require_whole("chains", chains, 1, 1000)
        require_whole("thin", thin, 1)
        if target_accept is not None:
            require_between("target_accept", target_accept, 0, 1)
        nodes, seed = self._checked_nodes(method, nodes), chosen_seed(seed)
        with announce_compilation(wanted(progress)):
            spec = self._resolved
            if method in POINT_METHODS:
                return PointFit._announced(Optimum.find(spec, method, nodes, progress=progress))
            spec.require_independence(f"The method {method!r}", "Use the method 'ml'")
            layout = spec.problem.layout
            width = layout.size + int(layout.effect_starts[-1])
            thin = 1 if method == "laplace" else int(thin)
            if (int(draws) * thin + int(tune)) * int(chains) * width > _MOST_STORED_VALUES:
                raise InputError(
                    f"{chains:,} chains of {draws * thin + tune:,} draws of {width:,} "
                    "parameters pass "
                    f"the limit of {_MOST_STORED_VALUES:,} values. Ask for fewer draws."
                )
            sampling = Sampling(int(draws), int(tune), int(chains), seed, target_accept, thin)
            return PosteriorFit._announced(
                Posterior.sample(spec, method, nodes, sampling, progress)
            )

    def prior_predictive(self, draws: int = 500, seed: int | None = 0) -> Any:
        """Parameters drawn from the priors, and the responses that they give the model's rows.

        Parameters
        ----------
        draws : int
            The number of simulated data sets, each with latent effects of its own.
        seed : int or None
            None gives other draws each time.

        Returns
        -------
        InferenceData or DataTree
            ArviZ's container, with the groups `prior`, `prior_predictive` and `observed_data`.
            The variables are named as in `fit.idata`, and weighted rows are repeated.

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> model = zb.Model("articles ~ female + mentor", data, priors="regularising")
        >>> model.prior_predictive(200).prior_predictive["articles"].shape
        (1, 200, 915)
        """
        from zibayes.bayes.idata import prior_groups
        from zibayes.bayes.libraries import container

        spec = self._spec
        return container(prior_groups(spec.family, spec.names, *simulate_prior(spec, draws, seed)))

    def to_pymc(self) -> Any:
        """The same model as a plain `pm.Model`, to sample or extend. Weighted rows are repeated.

        Each part has its coefficients in the data's units, as `count_coef`; its columns as the
        `pm.Data` `count_design`; and the Deterministic `count_predictor`, on the link scale.

        Examples
        --------
        >>> model = zb.Model("articles ~ mentor", zb.load_dataset("articles"), "nb").to_pymc()
        >>> model.named_vars_to_dims["count_design"]
        ('case', 'count_term')
        """
        from zibayes.bayes.builder import build_pymc

        spec = self._resolved
        spec.require_independence("A PyMC model", "Use the method 'ml'")
        start = next(starts(Likelihood(spec.family, spec.problem.rows)))
        return build_pymc(spec.family, spec.names, spec.prior, start)

    def study(
        self,
        truth: Truth,
        replications: int = 1000,
        *,
        method: Literal["ml", "map"] = "ml",
        nodes: int | None = None,
        seed: int | None = None,
        executor: Executor | None = None,
        progress: bool | None = None,
        level: float = LEVEL,
    ) -> pd.DataFrame:
        """Simulate counts at the model's covariates, refit, and tabulate how the estimates behave.

        `truth` gives values by part, as in {"count": [1, 0.5], "dispersion": {"phi": 2}}, or is a
        summary's column of estimates. `method` is "ml" or "map". Fits in which a parameter is on a
        boundary are counted apart: they enter its median, and none of its other figures.
        """
        require_choice("method for a study", method, ("ml", "map"))
        require_whole("replications", replications, 2)
        tail_shares(level)
        spec, reported = self._resolved, self._resolved.reported
        spec.require_independence("A simulation study", "Use a fit's bootstrap()")
        if spec.problem.layout.curves:
            raise InputError(
                "A study needs true values, and a smooth has none to give. Simulate from a fit "
                "with simulate() or bootstrap(parametric=True), or write a spline such as ns(x, 4)."
            )
        objective = objective_of(spec, method, self._checked_nodes(method, nodes))
        study = Study(objective, reported, true_theta(truth, reported), chosen_seed(seed), level)
        return study.run(replications, Workers(executor, progress))

    def __repr__(self) -> str:
        return display.header_text(model_details(self._spec))

    def _repr_html_(self) -> str:
        return display.header_html(model_details(self._spec))


class Fit(InferenceMethods, PredictionMethods, CheckMethods, InfluenceMethods):
    """What every fit offers. `Model.fit` and `zb.load` make these."""

    @property
    def model(self) -> Model:
        """The model, on the cases of this fit."""
        return Model._around(self._state.spec)


class PointFit(PointInferenceMethods, PointInfluenceMethods, Fit):
    """The maximum of the likelihood ("ml", "em", "reml") or of the posterior ("map")."""


class PosteriorFit(DrawMethods, Fit):
    """Draws from the posterior, by "nuts", "metropolis" or "laplace"."""


def fit_of(state: State) -> PointFit | PosteriorFit:
    return PointFit(state) if isinstance(state, Optimum) else PosteriorFit(state)


def load(path: str | PathLike) -> PointFit | PosteriorFit:
    """The fit that `fit.save` wrote. No code from the file is run."""
    from zibayes.storage import saving

    return fit_of(saving.load(path))


def require_groups(model: Model, column: str) -> None:
    """For a caller that will need this column's levels only after a slow fit."""
    model._spec.units(column)
