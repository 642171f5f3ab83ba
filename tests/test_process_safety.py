"""plq inside other people's processes: threads, forks, read-only installs and Ctrl-C."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from textwrap import dedent

import numpy as np
import pytest

import plq

pytestmark = pytest.mark.slow

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs fork and POSIX signals")

PRELUDE = """
import numpy as np
import plq

y = np.random.default_rng(0).standard_t(2, (8, 200)).cumsum(axis=1)
"""


def run(script, **environment):
    """Run a script in a fresh interpreter, and return what it prints."""
    command = [sys.executable, "-c", PRELUDE + dedent(script)]
    done = subprocess.run(
        command, env=os.environ | environment, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_threads_that_share_inputs_get_what_one_thread_gets():
    rng = np.random.default_rng(0)
    y, A = rng.standard_t(2, (4, 600)).cumsum(axis=1), rng.standard_normal((600, 10))
    model, loss = plq.Trend(2, 0.1) + plq.Steps(2.0), plq.huber()

    def work(row):
        fit = plq.smooth(row, model, sigma=1.0, measurement=loss)
        solution = plq.minimize([plq.Term(loss, A, row), plq.Term("l1")])
        return np.r_[fit.signal, fit.interval()[0], plq.smooth(row[:100]).signal, solution.x]

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(work, [*y, *y]))
    np.testing.assert_allclose(together, 2 * [work(row) for row in y], atol=1e-9)


def test_a_read_only_install_is_first_imported_and_compiled_from_several_threads(tmp_path):
    package, blocked = tmp_path / "plq", tmp_path / "file"
    shutil.copytree(Path(plq.__file__).parent, package, ignore=lambda *_: ["__pycache__"])
    # A file in the place of each cache folder stops root too, which permissions would not.
    for source in list(package.rglob("__init__.py")):
        (source.parent / "__pycache__").touch()
    blocked.touch()
    before = sorted(tmp_path.rglob("*"))
    script = """
        from concurrent.futures import ThreadPoolExecutor

        def work(i):
            if i % 2:
                return plq.minimize(plq.Term("l2", np.ones((200, 1)), y[i])).x[0]
            return plq.smooth(y[i], plq.Trend(1, 1.0), sigma=1, measurement="l2").signal.mean()

        with ThreadPoolExecutor(8) as pool:
            np.testing.assert_allclose(list(pool.map(work, range(8))), y.mean(axis=1))
        print(plq.__file__)
    """
    folders = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    assert run(script, PYTHONPATH=str(tmp_path), **folders) == str(package / "__init__.py")
    assert sorted(tmp_path.rglob("*")) == before


@posix_only
def test_a_forked_child_smooths_after_its_parent_used_threads():
    script = """
        import multiprocessing

        def work(workers):
            return plq.smooth(y.T, plq.Trend(2, 0.1), sigma=1, workers=workers).signal

        expected = work(2)
        with multiprocessing.get_context("fork").Pool(2) as pool:
            print([np.array_equal(signal, expected) for signal in pool.map(work, [1, 2])])
    """
    assert run(script) == "[True, True]"


@posix_only
@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_stops_a_long_solve_and_leaves_plq_usable(workers):
    # Every iteration is slowed and counted, and the third sends the signal.
    script = f"""
        import itertools, os, signal, threading, time
        from plq.solver.stopping import Progress

        def solve():
            return plq.smooth(y[:2].T, plq.Trend(2, 0.1), sigma=1, measurement="l1",
                              workers={workers})

        def slowly(self, errors):
            if next(count) == 2:
                os.kill(os.getpid(), signal.SIGINT)
            time.sleep(0.1)
            record(self, errors)

        signal.signal(signal.SIGINT, signal.default_int_handler)
        expected, record, count = solve(), Progress.record, itertools.count()
        Progress.record = slowly
        try:
            solve()
        except KeyboardInterrupt:
            for thread in set(threading.enumerate()) - {{threading.main_thread()}}:
                thread.join()
            Progress.record = record
            assert next(count) < expected.iterations, "the solves went on to their end"
            print(np.array_equal(solve().signal, expected.signal))
    """
    assert run(script) == "True"
