"""The methods that judge a fit by responses that it has not seen."""

from collections.abc import Sequence

import pandas as pd

from zibayes.api.base import FitBase
from zibayes.diagnostics.criteria.validation import CrossValidation, cross_validate
from zibayes.prediction.scores import score
from zibayes.prediction.targets import Groups
from zibayes.prediction.unseen import Unseen
from zibayes.support.arguments import chosen_seed
from zibayes.support.parallel import Executor


class ValidationMethods(FitBase):
    def score(
        self, data: object, *, groups: Groups = "known", unseen: Unseen = "new"
    ) -> pd.DataFrame:
        """How well each new row's response is predicted.

        Parameters
        ----------
        data : table
            New rows with their responses. A row that lacks a value gets NaN.
        groups, unseen
            As in `predict`. By default, the effect of a group that the fit did not see is
            integrated out.

        Returns
        -------
        DataFrame
            By case: `log_score`, the log predictive probability (higher is better); `rps`, the
            ranked probability score in the response's units (lower is better); `p_zero`; and what
            was `observed`. `attrs["zeros"]` has the observed and the expected number of zeros.

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> fit = zb.Model("articles ~ mentor", data[::2], "nb").fit("ml")
        >>> fit.score(data[1::2])[["log_score", "rps"]].mean().round(2).to_dict()
        {'log_score': -1.71, 'rps': 0.9}
        """
        return score(self._results, data, groups, unseen)

    def cross_validate(
        self,
        folds: int = 10,
        *,
        by: str | None = None,
        time: str | None = None,
        seed: int | None = 0,
        executor: Executor | None = None,
        space: Sequence[str] | None = None,
    ) -> CrossValidation:
        """Refit without each fold, and `score` it. `zb.compare` ranks the results.

        Bases, centres, knots and the scales of priors stay those of the whole data.

        Parameters
        ----------
        folds : int
            How many, at most. With one for each row, or level of `by`, it leaves one out.
        by : str, optional
            Keeps each level of this column in one fold, so that its effect is integrated out. By
            default, the model's clusters.
        time : str, optional
            A column of numbers or dates. The later half of its values is cut into blocks, and each
            is forecast from all the times before it.
        seed : int
            Deals the folds. Models of the same data get the same folds from the same seed.
        executor : optional
            A `concurrent.futures` executor or a Dask client. By default, the local cores.
        space : pair of str, optional
            Two columns of coordinates. Each fold is then a compact block of places.

        Returns
        -------
        CrossValidation
            With `rows`, as `score` gives them and with their `fold`; their total log score `elpd`,
            with its `se`; and `warnings`.

        Examples
        --------
        >>> data = zb.load_dataset("salamanders")
        >>> fit = zb.Model("count ~ mined + (1|site)", data, "nb").fit("ml")
        >>> round(float(fit.cross_validate(5, by="site").elpd))
        -893
        """
        return cross_validate(self._state, folds, by, time, chosen_seed(seed), executor, space)
