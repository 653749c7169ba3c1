"""Many independent refits: here, on all local cores, on any executor, or on a Dask cluster.

A task's result depends on its item and the payload alone, so it is the same wherever it runs.
"""

import multiprocessing
import os
import signal
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from contextlib import AbstractContextManager, closing, contextmanager
from contextvars import copy_context
from dataclasses import dataclass
from functools import cache, partial
from itertools import chain, islice
from threading import Thread, current_thread, main_thread
from typing import Any, Protocol, TypeVar

import numpy as np

from zibayes.support.errors import InputError
from zibayes.support.progress import progress_bar

Item = TypeVar("Item")
Result = TypeVar("Result")
Task = Callable[[Any, Any], Any]

# Starting worker processes takes a few seconds, so they pay only for longer jobs.
_TRIAL_SECONDS = 1.0
_WORTH_WORKERS_SECONDS = 12.0
_CHUNKS = 100
# A chunk that has started cannot be cancelled, so none may be long.
_LONGEST_CHUNK = 20
_THREAD_NAME = "zibayes"
_WATCH_SECONDS = 0.2


def task_rng(seed: int, number: int) -> np.random.Generator:
    return np.random.default_rng([seed, number])


def _run_chunk(task: Task, payload: Any, items: Sequence[Any]) -> list[Any]:
    return [task(payload, item) for item in items]


def _unpack(packed: bytes) -> Any:
    import pickle

    return pickle.loads(packed)


def cores() -> int:
    """How many this process may use: one, if it is a worker already."""
    if multiprocessing.parent_process() is not None:
        return 1
    if chosen := os.environ.get("ZIBAYES_CORES"):
        if not chosen.strip().isdecimal():
            raise InputError(f"ZIBAYES_CORES must be a whole number, but it is {chosen!r}.")
        return max(int(chosen), 1)
    return _machine_cores()


@cache
def _machine_cores() -> int:
    import loky

    return loky.cpu_count()


def in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """For compiled work, which lets go of Python's lock. Only a few items are held at a time."""
    source, results = iter(items), []
    first = list(islice(source, 2))
    if len(first) < 2 or cores() < 2 or current_thread().name.startswith(_THREAD_NAME):
        return [function(item) for item in chain(first, source)]
    with ThreadPoolExecutor(cores(), _THREAD_NAME) as pool:
        running: deque[Future[Result]] = deque()
        for item in chain(first, source):
            running.append(pool.submit(copy_context().run, function, item))
            if len(running) > cores():
                results.append(running.popleft().result())
        return results + [future.result() for future in running]


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager:
    """For threads that multiply small matrices, where BLAS's own would only compete with them."""
    return _blas().limit(limits=1, user_api="blas")


def _end_with(parent: int) -> None:
    """In a worker: a parent that is killed cannot stop its workers, so they watch it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        Thread(target=watch, daemon=True).start()


@contextmanager
def _starting_quietly() -> Iterator[None]:
    """Processes started here leave Ctrl-C to their parent, and tidy up after it without a word."""
    filters = os.environ.get("PYTHONWARNINGS")
    handler = signal.getsignal(signal.SIGINT) if current_thread() is main_thread() else None
    os.environ["PYTHONWARNINGS"] = ",".join(filter(None, [filters, "ignore:resource_tracker"]))
    try:
        if handler is not None:
            signal.signal(signal.SIGINT, signal.SIG_IGN)
        yield
    finally:
        if handler is not None:
            signal.signal(signal.SIGINT, handler)
        del os.environ["PYTHONWARNINGS"]
        if filters is not None:
            os.environ["PYTHONWARNINGS"] = filters


def _local_workers() -> Any:
    import loky

    if cores() < 2:
        return None
    with _starting_quietly():
        executor = loky.get_reusable_executor(
            cores(),
            initializer=_end_with,
            initargs=(os.getpid(),),
            env={"OPENBLAS_NUM_THREADS": "1"},
        )
        # The first task starts the processes.
        executor.submit(int)
    return executor


class Executor(Protocol):
    """A concurrent.futures executor, or a Dask client."""

    def submit(self, function: Callable, /, *arguments: Any, **keywords: Any) -> Any: ...


@dataclass(frozen=True)
class Workers:
    """Without an `executor`, the size of the job decides where it runs."""

    executor: Executor | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise InputError(
                "executor= takes a concurrent.futures executor or a Dask client, but it got "
                f"{self.executor!r}. Leave it out to use the local cores."
            )

    def run(self, title: str, task: Task, payload: Any, items: Sequence[Any]) -> list[Any]:
        results: list[Any] = [None] * len(items)
        finished = closing(self.as_finished(task, payload, items))
        with progress_bar(title, len(items), self.progress) as advance, finished as found:
            for place, result in found:
                results[place] = result
                advance(1)
        return results

    def as_finished(
        self,
        task: Task,
        payload: Any,
        items: Sequence[Any],
        worth_seconds: float | None = None,
        threads: bool = False,
    ) -> Generator[tuple[int, Any], None, None]:
        """Each item's place and result. Local workers start if `worth_seconds` of work are left.

        Until then the work is shared among `threads`, for a task that is mostly compiled.
        """
        executor: Any = self.executor
        worth_seconds = worth_seconds or _WORTH_WORKERS_SECONDS
        done = 0
        started = time.monotonic()
        while executor is None and done < len(items):
            some = items[done : done + (cores() if threads and done else 1)]
            found = in_threads(partial(task, payload), some)
            yield from enumerate(found, done)
            done += len(some)
            if done == 1:
                # The first task may have included compilation.
                started = time.monotonic()
                continue
            spent = time.monotonic() - started
            if spent > _TRIAL_SECONDS and spent * (len(items) - done) / (done - 1) > worth_seconds:
                executor = _local_workers()
        if done < len(items):
            yield from _spread(executor, task, payload, items, done, own=self.executor is None)


def _spread(
    executor: Any, task: Task, payload: Any, items: Sequence[Any], first: int, own: bool
) -> Iterator[tuple[int, Any]]:
    size = min(-(-(len(items) - first) // _CHUNKS), _LONGEST_CHUNK)
    client = getattr(executor, "_client", executor)
    submit: Callable = executor.submit
    finished: Callable = as_completed
    if type(client).__module__.startswith("distributed"):
        import pickle

        import distributed

        # As a task's result the data travel once to each worker, and unlike scattered data they
        # can be made again when a worker dies.
        submit = partial(client.submit, pure=False)
        payload = submit(_unpack, pickle.dumps(payload))
        finished = partial(distributed.as_completed, loop=client.loop)
    futures = {}
    try:
        for low in range(first, len(items), size):
            futures[submit(_run_chunk, task, payload, list(items[low : low + size]))] = low
        for future in finished(list(futures)):
            yield from enumerate(future.result(), futures[future])
    except BaseException as error:
        if own and isinstance(error, KeyboardInterrupt | GeneratorExit):
            # This fails the waiting futures, and loky cannot fail one that is cancelled.
            executor.shutdown(wait=False, kill_workers=True)
        else:
            for future in futures:
                future.cancel()
        raise
