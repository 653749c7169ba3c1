"""A whole screen: every response, the false-discovery rate, and what each discovery rests on."""

from contextlib import closing
from dataclasses import dataclass
from os import PathLike

import numpy as np
import pandas as pd

from zibayes.likelihood.layout import Array
from zibayes.screening.batch import Batch, Job, Row
from zibayes.screening.checkpoint import Checkpoint, checkpoint_at
from zibayes.screening.counts import Counts
from zibayes.screening.doubts import doubts_about, require_suitable
from zibayes.support.parallel import Workers, one_blas_thread
from zibayes.support.progress import progress_bar

_MOST_IN_A_BATCH, _CELLS_IN_A_BATCH = 128, 2_000_000
# Calls of a simple kernel in the gradients of one batch, which then takes under a second.
_WORK_IN_A_BATCH = 100_000
_WORTH_WORKERS_SECONDS = 6.0
# Further suspects are refitted only for a p-value within this factor of the discoveries' limit.
_NEAR = 1000


@dataclass(frozen=True)
class Screened:
    """`library_size` is the method that gave the sizes, and `resumed` counts responses."""

    job: Job
    counts: Counts
    table: pd.DataFrame
    warnings: list[str]
    library_size: str | None
    resumed: int

    @property
    def discoveries(self) -> pd.DataFrame:
        found = self.table[self.table["q_value"] <= self.job.settings.fdr]
        return found.sort_values("p_value", kind="stable")


def q_values(p_values: Array) -> Array:
    """Benjamini and Hochberg's (1995), over the p-values that are known."""
    known = np.flatnonzero(~np.isnan(p_values))
    order, found = known[np.argsort(-p_values[known])], np.full(len(p_values), np.nan)
    ranks = np.arange(len(order), 0, -1)
    found[order] = np.minimum.accumulate(p_values[order] * len(order) / ranks)
    return found


def _batch_size(job: Job) -> int:
    """It depends on the model alone, so that a result is the same wherever it is computed."""
    test = job.test.tests[0]
    cells = test.tested.size * (test.others.shape[1] + test.tested.shape[1] + 4)
    effort = job.model.spec.problem.objective().effort
    return int(
        np.clip(min(_CELLS_IN_A_BATCH / cells, _WORK_IN_A_BATCH / effort), 1, _MOST_IN_A_BATCH)
    )


@dataclass
class _Runner:
    job: Job
    counts: Counts
    workers: Workers
    checkpoint: Checkpoint
    resumed: int = 0

    def rows(self, title: str, places: Array, left_out: list[int] | None = None) -> list[Row]:
        size, names = _batch_size(self.job), self.counts.names.tolist()
        spans = {f"{title} {low}": slice(low, low + size) for low in range(0, len(places), size)}
        found = {key: self.checkpoint.known[key] for key in spans if key in self.checkpoint.known}
        waiting = [key for key in spans if key not in found]
        done = sum(map(len, found.values()))
        self.resumed += done if left_out is None else 0
        batches = [
            Batch(
                [names[j] for j in places[span]],
                self.counts.columns(span if left_out is None else places[span]),
                left_out and left_out[span],
            )
            for span in map(spans.__getitem__, waiting)
        ]
        # A thread cannot be interrupted, so it gets no long work.
        threads = self.job.estimator.is_compiled and self.job.settings.method != "permutation"
        results = self.workers.as_finished(
            Job.screened, self.job, batches, _WORTH_WORKERS_SECONDS, threads
        )
        with (
            progress_bar(title, len(places) - done, self.workers.progress) as advance,
            closing(results),
        ):
            for number, rows in results:
                found[waiting[number]] = rows
                self.checkpoint.keep(waiting[number], rows)
                advance(len(rows))
        return [row for key in spans for row in found[key]]


def _rests_on(
    runner: _Runner, rows: list[Row], discoveries: Array, limit: float
) -> dict[int, tuple[int, bool]]:
    """For each discovery, a case and whether the p-value stays within the limit without it."""
    pairs = [
        (j, case)
        for j in discoveries.tolist()
        for case in rows[j].suspects[: None if rows[j].p_value > limit / _NEAR else 1]
    ]
    places, cases = np.array([j for j, _ in pairs], dtype=int), [case for _, case in pairs]
    harms: dict[int, list[tuple[float, float, float, int]]] = {}
    for (j, case), other in zip(pairs, runner.rows("Leaving out", places, cases), strict=True):
        p_value = float(np.nan_to_num(other.p_value, nan=1.0))
        shrinkage = float(np.nan_to_num(-other.estimate * np.sign(rows[j].estimate)))
        overturned = p_value > limit or (other.shown == rows[j].shown and shrinkage > 0)
        harms.setdefault(j, []).append((overturned, round(shrinkage, 6), round(p_value, 9), -case))
    return {j: (-max(found)[3], not max(found)[0]) for j, found in harms.items()}


def _table(runner: _Runner, rows: list[Row]) -> pd.DataFrame:
    job, names = runner.job, runner.counts.names
    table = pd.DataFrame(rows, names.rename("response"))
    table["q_value"] = q_values(table["p_value"].to_numpy())
    discoveries = np.flatnonzero(table["q_value"] <= job.settings.fdr)
    limit = job.settings.fdr * len(discoveries) / max(table["p_value"].count(), 1)
    cases, survives = np.full((2, len(rows)), None)
    labels = job.model.design.cases.tolist()
    for j, (case, stays) in _rests_on(runner, rows, discoveries, limit).items():
        cases[j] = labels[case]
        survives[j] = stays
    table["case"] = pd.Series(cases, table.index, object)
    table["survives"] = pd.array(survives, "boolean")
    terms = job.model.tested_names
    table["term"] = [terms[j] for j in table["shown"]]
    figures = ["estimate", "std_error", "lower", "upper", "p_value", "q_value"]
    table = table[[*figures, "status", "case", "survives", "term", "positive", "mean"]]
    table.attrs = {"fdr": job.settings.fdr}
    return table


def run(
    job: Job,
    counts: Counts,
    workers: Workers,
    checkpoint: str | PathLike | None,
    library_size: str | None,
) -> Screened:
    require_suitable(job, counts)
    with checkpoint_at(checkpoint, job, counts) as kept, one_blas_thread():
        runner = _Runner(job, counts, workers, kept)
        rows = runner.rows("Fitting", np.arange(len(counts.names)))
        table = _table(runner, rows)
    doubts = doubts_about(job, table, q_values(np.array([row.p_of_scores for row in rows])))
    return Screened(job, counts, table, doubts, library_size, runner.resumed)
