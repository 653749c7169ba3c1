"""One model over many responses."""

from collections.abc import Mapping, Sequence
from html import escape
from os import PathLike
from typing import Any, get_args

import numpy as np
import pandas as pd

from zibayes.api.model import DrawMethod, Model, PointFit, PointMethod, PosteriorFit
from zibayes.families import find_family
from zibayes.screening import wording
from zibayes.screening.batch import Job, Method, Settings
from zibayes.screening.counts import matched
from zibayes.screening.design import SharedModel, unused_name
from zibayes.screening.run import Screened, run
from zibayes.screening.sizes import LIBRARY_SIZES, robust_sizes, totals
from zibayes.state.clusters import Cluster
from zibayes.support import display
from zibayes.support.arguments import LEVEL, chosen_seed, tail_shares
from zibayes.support.compiled import announce_compilation
from zibayes.support.errors import InputError, require_between, require_choice, require_whole, warn
from zibayes.support.parallel import Executor, Workers
from zibayes.support.progress import wanted
from zibayes.support.text import paragraph, table_text

_SHOWN = 10


class Screen:
    """The results of `screen`. It prints its leading discoveries.

    Attributes
    ----------
    table : DataFrame
        A row for each response, in the order of the counts.

        - `estimate`, `std_error`: the coefficient on the link scale, as in the fit's summary.
        - `lower`, `upper`: its interval, widened where the family understates the error.
        - `p_value`, `q_value`: the test, and Benjamini and Hochberg's false-discovery rate.
        - `status`: "ok", "no zeros", "absent from ...", or why there is no result.
        - `case`, `survives`: for a discovery, the sample that it rests on most, and whether it is
          still one without that sample.
        - `term`: the coefficient that is shown. Of several, it is the clearest.
        - `positive`, `mean`: the number of counts above 0, and the mean count.
    warnings : list of str
        What is doubtful about the run, each with a remedy.

    Examples
    --------
    >>> mites = zb.load_dataset("mites")
    >>> found = zb.screen(mites.loc[:, "Brachy":], "~ topography", mites, "nb")
    >>> print(*found.table.loc["TVEL", ["status", "positive"]])
    ok 39
    """

    def __init__(self, state: Screened) -> None:
        self._state = state
        self.table: pd.DataFrame = state.table.copy()
        self.warnings: list[str] = state.warnings

    def fit(
        self, response: object, method: DrawMethod | PointMethod = "ml", *, seed: int | None = None
    ) -> PointFit | PosteriorFit:
        """One response as an ordinary fit, with all its checks, means and plots.

        Parameters
        ----------
        response : label
            A row of `table`. One without zeros is fitted without the zero part.
        method, seed
            As in `Model.fit`.

        Returns
        -------
        PointFit or PosteriorFit

        Examples
        --------
        >>> mites = zb.load_dataset("mites")
        >>> found = zb.screen(mites.loc[:, "Brachy":], "~ topography", mites, "nb")
        >>> found.fit("TVEL").run["formulas"]["count"]
        'TVEL ~ topography'
        """
        counts = self._state.counts
        place = counts.place_of(response)
        values = counts.values(slice(place, place + 1))[0]
        spec = self._state.job.model.specification(counts.names[place], values)
        return Model._around(spec).fit(method, seed=seed)

    def report(self, path: str | PathLike) -> None:
        """Write one self-contained HTML page: the discoveries, two plots and the methods.

        Parameters
        ----------
        path : str or path
            The file, which ends in .html.

        Examples
        --------
        >>> mites = zb.load_dataset("mites")
        >>> zb.screen(mites.loc[:, "Brachy":], "~ topography", mites, "nb").report("mites.html")
        """
        from zibayes.report.screen import write_screen_report

        write_screen_report(self._state, path)

    def _leading(self) -> pd.DataFrame:
        names = ["estimate", "lower", "upper", "q_value", "case", "survives"]
        table = self._state.discoveries.head(_SHOWN)[names].astype(object)
        return table.apply(lambda column: column.map(lambda one: display.cell(column.name, one)))

    def _notes(self) -> list[str]:
        state = self._state
        statuses = [f"{name} {count:,}" for name, count in wording.status_counts(state).items()]
        more = f" The first {_SHOWN} follow." * (len(state.discoveries) > _SHOWN)
        return [f"Status: {'; '.join(statuses)}.", wording.conclusion(state) + more]

    def __repr__(self) -> str:
        blocks = [display.lines_text(wording.header_lines(self._state))]
        blocks.append("\n".join(map(paragraph, self._notes())))
        if len(table := self._leading()):
            rows = [[str(name), *cells] for name, *cells in table.itertuples()]
            blocks.append(table_text(["response", *table.columns], rows))
        return "\n\n".join(filter(None, [*blocks, display.warnings_text(self.warnings)]))

    def _repr_html_(self) -> str:
        table = self._leading()
        parts = [display.lines_html(wording.header_lines(self._state))]
        parts += [f"<p>{escape(note)}</p>" for note in self._notes()]
        parts += [table.to_html(border=0)] * bool(len(table))
        parts += [display.warnings_html(self.warnings)]
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def screen(
    counts: Any,
    formula: str,
    data: Any = None,
    family: str = "zinb",
    *,
    test: str | Sequence[str] | None = None,
    zero: str | None = None,
    dispersion: str | None = None,
    exposure: str | None = None,
    library_size: str | None = None,
    trials: str | None = None,
    weights: str | None = None,
    cluster: Cluster | None = None,
    structures: Mapping[str, Any] | None = None,
    method: Method = "scores",
    permutations: int = 9999,
    min_positive: int = 3,
    fdr: float = 0.05,
    level: float = LEVEL,
    seed: int | None = 0,
    checkpoint: str | PathLike | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Screen:
    """Fit one design to every taxon, gene or species by maximum likelihood, and test one term.

    Parameters
    ----------
    counts : DataFrame, array, SciPy sparse matrix or AnnData
        With samples in rows. They are matched to `data` by label, or by position if they have none.
    formula : str
        The count part without a response, as in "~ treatment + (1|subject)".
    data : DataFrame, optional
        The samples, labelled by the index or by a column. For an AnnData it is `obs` by default.
    family : str
        As in `Model`.
    test : str or list of str, optional
        A term or a coefficient, such as "treatment" or "zero:treatment". Several are tested
        jointly. It can be left out if the formula has one plain term.
    zero, dispersion, exposure, trials, weights, cluster, structures
        As in `Model`.
    library_size : {"total", "robust"}, optional
        Take the exposure from the counts: each sample's total, or a weighted total that withstands
        zeros and dominant responses. For a binomial family the total gives the trials.
    method : {"scores", "permutation", "wald"}
        The test. The first two hold their level under a wrong family, and Wald's does not.
    permutations : int
        The most that a response gets.
    min_positive : int
        A response with fewer counts above 0 is neither fitted nor counted among the tests.
    fdr : float
        A response whose q-value is at most this is a discovery.
    level : float
        Of the intervals.
    seed : int or None
        Of the permutations.
    checkpoint : str or path, optional
        A file for the finished work. The same call then goes on where an interrupted one stopped.
    executor : Executor or Dask client, optional
        By default, a long run uses all local cores.
    progress : bool, optional
        By default it shows in terminals and notebooks.

    Returns
    -------
    Screen

    Examples
    --------
    >>> mites = zb.load_dataset("mites")
    >>> species = mites.loc[:, "Brachy":]
    >>> found = zb.screen(species, "~ water + topography", mites, "nb", test="topography")
    >>> found.table.shape
    (35, 12)
    """
    require_choice("method", method, get_args(Method))
    require_whole("permutations", permutations, 19)
    require_whole("min_positive", min_positive, 1)
    require_between("fdr", fdr, 0, 1)
    tail_shares(level)
    workers, chosen = Workers(executor, progress), find_family(family)
    table, frame = matched(counts, data)
    columns = {"exposure": exposure, "trials": trials}
    if library_size is not None:
        require_choice("library size", library_size, LIBRARY_SIZES)
        role = "trials" if chosen.base.needs_trials and library_size == "total" else "exposure"
        if columns[role] is not None:
            raise InputError(f"library_size= and {role}= both give the {role}. Leave one out.")
        sizes = totals(table) if library_size == "total" else robust_sizes(table)
        columns[role] = unused_name("library_size", frame.columns)
        # A sample with no counts at all says nothing about shares.
        frame[columns[role]] = np.where(sizes > 0, sizes, np.nan)
    others = {"zero": zero, "dispersion": dispersion}
    formulas = {"count": formula} | {k: text for k, text in others.items() if text is not None}
    shared = {"weights": weights, "cluster": cluster, "structures": structures, **columns}
    model = SharedModel.build(frame, chosen, formulas, test, **shared)
    numbers = int(permutations), int(min_positive), float(fdr), float(level), chosen_seed(seed)
    with announce_compilation(wanted(progress)):
        job = Job(model, table.rows, Settings(method, *numbers))
        state = run(job, table, workers, checkpoint, library_size)
    warn(state.warnings)
    return Screen(state)
