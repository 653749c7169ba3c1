import os
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import active_children, get_context
from multiprocessing.connection import wait

import numpy as np
import pandas as pd
import pytest
from samples import counts, model_of

from zibayes.support import parallel


def results(executor):
    fit = model_of("zinb", counts("zinb", 120)).fit("ml")
    grouped = model_of("zip", counts("zip", 60, sd=0.8), "y ~ x + (1|g)").fit("ml")
    return [
        fit.bootstrap(40, seed=1, executor=executor).replicates,
        fit.bootstrap(40, parametric=True, seed=1, executor=executor).table,
        fit.jackknife(executor=executor).table,
        fit.influence(exact=True, executor=executor),
        fit.model.study(fit.summary()["estimate"], 20, seed=1, executor=executor),
        grouped.bootstrap(10, seed=1, executor=executor).replicates,
    ]


def assert_as_serial(executor):
    for ours, serial in zip(results(executor), results(None), strict=True):
        pd.testing.assert_frame_equal(ours, serial, check_exact=True)


def test_threads_and_processes_give_the_serial_results():
    for executor in (ThreadPoolExecutor(3), ProcessPoolExecutor(2, get_context("spawn"))):
        with executor:
            assert_as_serial(executor)


def test_a_long_job_moves_to_the_local_cores(monkeypatch):
    monkeypatch.setenv("ZIBAYES_CORES", "2")
    monkeypatch.setattr(parallel, "_TRIAL_SECONDS", 0)
    monkeypatch.setattr(parallel, "_WORTH_WORKERS_SECONDS", 0)
    found = parallel.Workers().run("", lambda base, n: (base + n, os.getpid()), 10, range(50))
    assert [value for value, _ in found] == list(range(10, 60))
    assert found[0][1] == os.getpid() != found[-1][1]


@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
def test_ctrl_c_ends_the_local_workers_in_the_middle_of_their_tasks(monkeypatch):
    monkeypatch.setenv("ZIBAYES_CORES", "2")
    monkeypatch.setattr(parallel, "_TRIAL_SECONDS", 0)
    monkeypatch.setattr(parallel, "_WORTH_WORKERS_SECONDS", 0)
    workers = []

    def interrupted(futures):
        while not any(future.running() for future in futures):
            time.sleep(0.01)
        workers.extend(active_children())
        raise KeyboardInterrupt

    monkeypatch.setattr(parallel, "as_completed", interrupted)
    with pytest.raises(KeyboardInterrupt):
        parallel.Workers().run("", lambda _, n: time.sleep(0.01 if n < 2 else 600), 0, range(40))
    assert workers
    for worker in workers:
        assert wait([worker.sentinel], timeout=60)


@pytest.fixture
def client():
    distributed = pytest.importorskip("distributed")
    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(
            n_workers=2, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **settings
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.slow
def test_a_dask_cluster_gives_the_serial_results(client):
    assert_as_serial(client)
    assert_as_serial(client.get_executor())


@pytest.mark.slow
def test_data_travel_once_to_each_worker(client):
    def task(data, number):
        time.sleep(0.05)
        return os.getpid(), id(data)

    copies = set(parallel.Workers(client).run("", task, {"x": np.arange(10**5)}, range(100)))
    assert len(copies) == len({pid for pid, _ in copies}) == 2


@pytest.mark.slow
def test_a_worker_may_die_midway(client):
    fit, killed = model_of("zinb").fit("ml"), []
    victim = next(iter(client.run(os.getpid).values()))

    def finished_tasks(dask_scheduler):
        return sum(task.state == "memory" for task in dask_scheduler.tasks.values())

    def kill_when_under_way():
        while (done := client.run_on_scheduler(finished_tasks)) < 10:
            time.sleep(0.02)
        os.kill(victim, signal.SIGKILL)
        killed.append(done)

    threading.Thread(target=kill_when_under_way, daemon=True).start()
    survived = fit.bootstrap(8000, seed=1, executor=client)
    assert 10 <= killed[0] < 100
    pd.testing.assert_frame_equal(
        survived.replicates, fit.bootstrap(8000, seed=1).replicates, check_exact=True
    )
