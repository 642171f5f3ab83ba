"""Tasks on threads, a process pool and a Dask cluster."""

import multiprocessing
import os
import subprocess
import sys
import threading
import warnings
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client
from numpy.testing import assert_allclose

import plq
from clusters import local_cluster
from plq.series import execution
from plq.series.execution import run_all, run_each
from plq.solver.threads import spare_threads

pytestmark = pytest.mark.slow

GIVEN = {"model": plq.Trend(2, 0.01), "sigma": 1.0}


@pytest.fixture(scope="module")
def client():
    with local_cluster(2) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture
def series():
    rng = np.random.default_rng(0)
    return [rng.standard_normal(size).cumsum() for size in range(40, 52)]


def assert_each_as_alone(signals, series):
    for signal, y in zip(signals, series, strict=True):
        assert_allclose(signal, plq.smooth(y, **GIVEN).signal, atol=1e-9)


@pytest.mark.parametrize("workers", [None, 1, 3])
@pytest.mark.parametrize("count", [0, 1, 20])
def test_results_keep_their_order(workers, count):
    assert run_all(abs, range(0, -count, -1), workers=workers) == list(range(count))


def test_one_worker_or_one_task_runs_inline():
    here = threading.get_ident()
    assert run_all(lambda _: threading.get_ident(), "ab", workers=1) == [here, here]
    assert run_all(lambda _: threading.get_ident(), "a", workers=4) == [here]


def test_threads_run_at_once_and_do_not_outlive_the_call():
    barrier = threading.Barrier(3, timeout=30)
    assert sorted(run_all(lambda _: barrier.wait(), "abc", workers=3)) == [0, 1, 2]
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("plq")]


@pytest.mark.parametrize("workers", [0, -1, 1.5, True, "2"])
def test_bad_workers_are_refused(workers):
    with pytest.raises(plq.InputError, match="workers must be a whole number of at least 1"):
        run_all(abs, [1], workers=workers)


@pytest.mark.parametrize("executor", ["dask", 4, ProcessPoolExecutor])
def test_what_is_no_executor_is_refused(executor):
    with pytest.raises(plq.InputError, match="executor must be a Dask client or"):
        run_all(abs, [1], executor=executor)


def test_an_interrupt_cancels_what_is_pending():
    futures = [Future() for _ in range(4)]
    futures[0].set_exception(KeyboardInterrupt())
    waiting = iter(futures)

    class Stalled(ThreadPoolExecutor):
        def submit(self, *_):
            return next(waiting)

    with pytest.raises(KeyboardInterrupt):
        run_all(abs, range(4), executor=Stalled())
    assert [future.cancelled() for future in futures] == [False, True, True, True]


def test_dask_is_not_imported_without_need():
    code = (
        "import sys; from plq.series.execution import run_all; run_all(abs, [1, 2]);"
        "assert not {'dask', 'distributed'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_process_pool_smooths_and_stays_open(series):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_each_as_alone(plq.smooth(series, **GIVEN, executor=pool).signal, series)
        assert run_all(abs, [-1], executor=pool) == [1]


def test_a_cluster_smooths_all_but_a_bad_series(client, series):
    with pytest.warns(plq.ConvergenceWarning, match="1 of the series failed"):
        fits = plq.smooth([*series, np.full(9, np.nan)], **GIVEN, executor=client)
    assert list(fits.errors) == [len(series)]
    assert_each_as_alone(fits.signal[:-1], series)


def test_a_cluster_runs_equal_tasks_separately_and_as_they_are(client):
    assert len(set(run_all(os.urandom, [16] * 4, executor=client))) == 4
    assert run_all(len, [(abs, -1)], executor=client) == [2]


def test_a_worker_killed_midway_loses_nothing(client, series, tmp_path):
    grave, given = tmp_path / "grave", GIVEN

    def smooth_or_die(y):
        if len(y) == 46 and not grave.exists():
            grave.write_text(str(os.getpid()))
            os.kill(os.getpid(), 9)
        return plq.smooth(y, **given).signal

    workers = client.run(os.getpid).values()
    assert_each_as_alone(run_all(smooth_or_die, series, executor=client), series)
    assert int(grave.read_text()) in workers


def held(client):
    client.nthreads()  # a release is queued on the client's loop, and this comes after it
    return len(client.futures)


def test_a_result_that_was_read_is_released(client):
    each = run_each(abs, [-1, -2, -3], executor=client)
    assert [next(each), next(each)] == [1, 2]
    assert held(client) == 1
    each.close()
    assert not held(client)


def test_an_error_releases_every_task(client):
    with pytest.raises(TypeError) as kept:  # its traceback holds the frames
        run_all(abs, ["a", -2, -3], executor=client)
    assert kept.traceback and not held(client)


def test_a_cluster_without_workers_says_so_and_goes_on_when_one_comes(monkeypatch):
    monkeypatch.setattr(execution, "_PATIENCE", 0.05)
    with local_cluster(0) as cluster, Client(cluster, set_as_default=False) as client:
        told = []
        monkeypatch.setattr(
            warnings, "showwarning", lambda m, *_: (told.append(m), cluster.scale(1))
        )
        warnings.filterwarnings("always", ".*no workers")
        assert run_all(abs, [-1, -2], executor=client) == [1, 2]
        expected = f"{cluster.scheduler_address} has no workers; waiting for one to run 2 of 2"
    assert sum(expected in str(message) for message in told) == 1


@pytest.mark.parametrize("scheduler", ["synchronous", "processes", "cluster"])
def test_a_lazy_cube_on_any_scheduler(client, scheduler):
    y = np.random.default_rng(0).normal(size=(2, 40, 2))
    eager = plq.smooth(y, axis=1, **GIVEN)
    fit = plq.smooth(da.from_array(y, (1, 9, 2)), axis=1, **GIVEN)
    where = {"scheduler": client} if scheduler == "cluster" else {"scheduler": scheduler}
    with dask.config.set(num_workers=1):
        found = dask.compute(fit.signal, fit.interval()[0], **where)
    assert_allclose(found, [eager.signal, eager.interval()[0]], atol=1e-9)


def test_one_worker_means_one_thread_within_a_solve_too():
    assert run_all(lambda _: spare_threads(), [0], workers=1) == [1]
