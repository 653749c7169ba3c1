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

    Any part may have random effects such as "(1|site)", smooths such as "s(x)" and "te(x, z)", the
    series "ar1(time|group)" and "rw(time|group)", and in space "field(x, y)" and
    "bym2(area, graph=W)". Rows with a missing value are dropped and counted.

    Parameters
    ----------
    formula : str
        The count part, as in "visits ~ age + (1|clinic)".
    data : table
        A pandas or Polars DataFrame, an Arrow table or a dict of columns.
    family : str
        A base with a zero mechanism.

        - Counts: "poisson", "nb", "nb1", "geometric", "comp", "meancomp" or "waring".
        - Successes out of `trials`: "binomial" or "betabinomial".
        - The same with inflation: "zip", "zinb", "zinb1", "zigeometric", "zicomp", "zimeancomp",
          "ziwaring", "zib" or "zibb". With a hurdle or without zeros: as in "hurdle-nb" and
          "truncated-nb".
        - Amounts: "tweedie", "gamma" or "lognormal". Shares: "ordbeta" or "beta". For zeros, as in
          "hurdle-gamma".
    zero : str, optional
        The formula for the probability of a structural zero, or in a hurdle of any zero, as in
        "~ age". By default an intercept.
    dispersion : str, optional
        The formula for φ. By default an intercept.
    zero_link : {"logit", "probit", "cloglog"}
        The link of the zero part.
    trials : str, optional
        The column of attempts, for a binomial family.
    exposure : str, optional
        The column of time or area at risk. Its logarithm is an offset of the count part.
    weights : str, optional
        The column of frequencies: how many times each row occurred.
    priors : str or dict
        "default", "regularising", "vague" or "flat"; or laws by part and term. A law is text, such
        as "normal(0, 1, lower=0)" or "horseshoe()", or a distribution of PreliZ or PyMC.
    series_terms : int, optional
        Cuts the COM-Poisson series at this length. By default all of it is summed.
    link : {"logit", "probit", "cloglog"}, optional
        The link of a binomial count part.
    sampling_weights : str, optional
        The column of a survey's weights. The errors are then the sandwich.
    cluster : str or list of str, optional
        Sets of rows that are not independent: a column, "stratum:psu" or a list. Every table, test
        and plot then uses the clustered sandwich, and resampling draws whole clusters.
    structures : dict, optional
        The matrices and graphs that a formula names, as A in "(1|gr(species, cov=A))". A matrix is
        a DataFrame with the groups' labels on both axes, and a graph may be a table of pairs.
    censored : str, optional
        A column of "left", "right" or "none"; or the response, if it holds marks such as "10+".
    upper : str, optional
        The column of upper ends, where the response is the lower end of a range.
    truncated : (float, float), optional
        The least and the most that can be observed. None is no limit.
    power : float, optional
        Fixes a Tweedie's power.
    strata : str or list of str, optional
        A survey's strata.
    fpc : str, optional
        The column with each stratum's number of units in the population, or the fraction sampled.
    subset : str, optional
        A condition such as "age >= 60". The other rows stay in a survey's design.

    Examples
    --------
    >>> data = zb.load_dataset("salamanders")
    >>> model = zb.Model("count ~ mined + (1|site)", data, "zinb", zero="~ mined")
    >>> model.fit("ml").ratios().round(2)[["estimate", "meaning"]]
                      estimate                          meaning
    part  term
    count mined[yes]      0.23                       rate ratio
    zero  mined[yes]      9.49  odds ratio of a structural zero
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
        """A copy of the rows that the model uses.

        Examples
        --------
        >>> model = zb.Model("articles ~ female + mentor", zb.load_dataset("articles"), "nb")
        >>> len(model.data)
        915
        """
        return self._spec.used.copy()

    @property
    def priors(self) -> pd.Series:
        """The prior of each parameter, in the data's own units.

        Examples
        --------
        >>> model = zb.Model("articles ~ female + mentor", zb.load_dataset("articles"), "nb")
        >>> model.priors["dispersion", "Intercept"]
        "normal(0, 2) at the covariates' means"
        """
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

        Returns
        -------
        Model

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
        """Fit the model. A method ignores the settings that it has no use for.

        Parameters
        ----------
        method : str, optional
            "nuts", "metropolis" and "laplace" give draws. "ml", "em", "map" and "reml" give a
            point; REML's sds are less biased with few groups. The default is "nuts". Sampling
            weights, clusters and flat priors allow no draws: the default is then "ml", or "map" if
            the model names priors that it can use.
        draws, tune : int
            The kept and the warm-up draws of each chain.
        chains : int
            How many chains.
        seed : int, optional
            Makes the draws repeatable. Without it, `run["seed"]` has the one that was chosen.
        nodes : int, optional
            Quadrature nodes for each random effect. 1 is the Laplace approximation, and the default
            finds enough.
        target_accept : float, optional
            NUTS's acceptance rate. By default it rises by itself while a few divergences remain.
        progress : bool, optional
            By default it shows in terminals and notebooks.
        thin : int
            Each chain runs this many times as long, and keeps one draw in so many.

        Returns
        -------
        PosteriorFit or PointFit
            Whatever is doubtful about it is in its `warnings`.

        Examples
        --------
        >>> model = zb.Model("articles ~ female + mentor", zb.load_dataset("articles"), "nb")
        >>> model.fit("ml").converged
        True
        >>> model.fit(seed=1).run["divergences"]
        0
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

        Returns
        -------
        pymc.Model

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

        Parameters
        ----------
        truth : dict or Series
            Values by part, as in {"count": [1, 0.5], "dispersion": {"phi": 2}}, or a summary's
            column of estimates.
        replications : int
            How many data sets.
        method : {"ml", "map"}
            How each is fitted.
        nodes, seed, progress
            As in `fit`.
        executor : Executor or Dask client, optional
            Where the refits run. By default, a long job uses all local cores.
        level : float
            Of the intervals.

        Returns
        -------
        DataFrame
            For each parameter: `true`, `median`, `average`, `sd`, `bias`, `rmse`, `coverage`, and
            the numbers of fits that are on a `boundary`, are `infinite` or `failed`. Those on a
            boundary enter the median, and no other figure.

        Examples
        --------
        >>> model = zb.Model("y ~ x", {"x": [0, 1] * 50, "y": [1] * 100}, "poisson")
        >>> model.study({"count": [1, 0.5]}, 50, seed=1)["average"].round(1).tolist()
        [1.0, 0.5]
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
        """The model, on the cases of this fit.

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
        >>> fit.model.update(family="zinb").fit("ml").run["family"]
        'zinb'
        """
        return Model._around(self._state.spec)


class PointFit(PointInferenceMethods, PointInfluenceMethods, Fit):
    """The maximum of the likelihood ("ml", "em", "reml") or of the posterior ("map").

    Attributes
    ----------
    method : str
        How it was fitted.
    warnings : list of str
        What is wrong with it, each with a remedy.

    Examples
    --------
    >>> data = zb.load_dataset("articles")
    >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
    >>> fit.method, fit.warnings
    ('ml', [])
    """


class PosteriorFit(DrawMethods, Fit):
    """Draws from the posterior, by "nuts", "metropolis" or "laplace".

    Attributes
    ----------
    method : str
        How it was fitted.
    warnings : list of str
        What is wrong with it, each with a remedy.

    Examples
    --------
    >>> model = zb.Model("articles ~ female + mentor", zb.load_dataset("articles"), "nb")
    >>> fit = model.fit("laplace", seed=1)
    >>> fit.method, fit.warnings
    ('laplace', [])
    """


def fit_of(state: State) -> PointFit | PosteriorFit:
    return PointFit(state) if isinstance(state, Optimum) else PosteriorFit(state)


def load(path: str | PathLike) -> PointFit | PosteriorFit:
    """The fit that `fit.save` wrote. No code from the file is run.

    Parameters
    ----------
    path : str or path
        A file of this release or of any earlier one.

    Returns
    -------
    PointFit or PosteriorFit

    Examples
    --------
    >>> data = zb.load_dataset("articles")
    >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
    >>> fit.save("fit.nc")
    >>> zb.load("fit.nc").summary().equals(fit.summary())
    True
    """
    from zibayes.storage import saving

    return fit_of(saving.load(path))


def require_groups(model: Model, column: str) -> None:
    """For a caller that will need this column's levels only after a slow fit."""
    model._spec.units(column)
