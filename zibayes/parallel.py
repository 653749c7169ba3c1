"""Many independent refits: here, on all local cores, on any executor, or on a Dask cluster.

A task's result depends on its number and the payload alone, so it is the same wherever it runs.
"""

import multiprocessing
import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import as_completed
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from zibayes.errors import InputError
from zibayes.progress import progress_bar

Task = Callable[[Any, int], Any]

# Starting worker processes takes a few seconds, so they pay only for longer jobs.
_TRIAL_SECONDS = 1.0
_WORTH_WORKERS_SECONDS = 12.0
_CHUNKS = 100


def task_rng(seed: int, number: int) -> np.random.Generator:
    return np.random.default_rng([seed, number])


def _run_chunk(task: Task, payload: Any, numbers: Sequence[int]) -> list[Any]:
    return [task(payload, number) for number in numbers]


def _unpack(packed: bytes) -> Any:
    import pickle

    return pickle.loads(packed)


def _local_workers() -> Any:
    import loky

    inside_worker = multiprocessing.parent_process() is not None
    cores = int(os.environ.get("ZIBAYES_CORES") or loky.cpu_count())
    if inside_worker or cores < 2:
        return None
    return loky.get_reusable_executor(cores, env={"OPENBLAS_NUM_THREADS": "1"})


@dataclass(frozen=True)
class Workers:
    """`executor` is a concurrent.futures executor, a Dask client, or None to decide by the job."""

    executor: Any = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise InputError(
                "executor= takes a concurrent.futures executor or a Dask client, but it got "
                f"{self.executor!r}. Leave it out to use the local cores."
            )

    def run(self, title: str, task: Task, payload: Any, numbers: Sequence[int]) -> list[Any]:
        results: list[Any] = []
        executor, started = self.executor, time.monotonic()
        with progress_bar(title, len(numbers), self.progress) as advance:
            while executor is None and len(results) < len(numbers):
                results.append(task(payload, numbers[len(results)]))
                advance(1)
                if len(results) == 1:
                    # The first task may have included compilation.
                    started = time.monotonic()
                    continue
                spent = time.monotonic() - started
                left = spent * (len(numbers) - len(results)) / (len(results) - 1)
                if spent > _TRIAL_SECONDS and left > _WORTH_WORKERS_SECONDS:
                    executor = _local_workers()
            if rest := list(numbers[len(results) :]):
                results += _spread(executor, task, payload, rest, advance)
        return results


def _spread(
    executor: Any, task: Task, payload: Any, numbers: list[int], advance: Callable[[int], None]
) -> list[Any]:
    size = -(-len(numbers) // _CHUNKS)
    chunks = [numbers[low : low + size] for low in range(0, len(numbers), size)]
    client = getattr(executor, "_client", executor)
    finished: Callable = as_completed
    if type(client).__module__.startswith("distributed"):
        import pickle

        import distributed

        # As a task's result the data travel once to each worker, and unlike scattered data they
        # can be made again when a worker dies.
        payload = client.submit(_unpack, pickle.dumps(payload), pure=False)
        futures = [client.submit(_run_chunk, task, payload, chunk, pure=False) for chunk in chunks]
        finished = partial(distributed.as_completed, loop=client.loop)
    else:
        futures = [executor.submit(_run_chunk, task, payload, chunk) for chunk in chunks]
    results = {}
    try:
        for future in finished(futures):
            results[future] = future.result()
            advance(len(results[future]))
    except BaseException:
        for future in futures:
            future.cancel()
        raise
    return [result for future in futures for result in results[future]]
