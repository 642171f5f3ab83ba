"""Share jobs out, among threads or on the Dask cluster of ``--scheduler``."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext
from typing import Any

from plq.cli.job import JobResult, SeriesJob, run
from plq.cli.status import Status
from plq.cli.terminal import compile_notice, progress, tell
from plq.errors import ConvergenceWarning, InputError, PLQError
from plq.series.execution import run_each

_PATIENCE = 3  # seconds for a scheduler to answer
_NO_MEMORY = "out of memory; smooth fewer rows at a time, or a smaller model"


def run_jobs(jobs: Sequence[SeriesJob], workers: int | None, client: Any) -> list[JobResult]:
    """Return the result of each job, showing progress meanwhile. Jobs together are one file's."""
    with warnings.catch_warnings(), compile_notice(), progress("smoothing", len(jobs)) as results:
        # Threads share the filters, so one job's end would lift the filter of another.
        warnings.simplefilter("ignore", ConvergenceWarning)
        if any(job.is_together for job in jobs):
            from plq.cli.together import fitted_together

            with nullcontext() if client is None else _cluster_failures(client):
                jobs = fitted_together(jobs, workers, client)
        _run_into(results, jobs, workers, client)
        for i, result in enumerate(results if len(jobs) > 1 and workers != 1 else ()):
            if result.problem == _NO_MEMORY:  # the jobs beside it may have taken it all
                alone: list[JobResult] = []
                _run_into(alone, [jobs[i]], workers, client)
                results[i] = alone[0]
    return results


def _run_into(
    results: list[JobResult], jobs: Sequence[SeriesJob], workers: int | None, client: Any
) -> None:
    each = run_each(_run_within_memory, jobs, workers=workers, executor=client)
    with nullcontext() if client is None else _cluster_failures(client), closing(each):
        results.extend(each)


def _run_within_memory(job: SeriesJob) -> JobResult:
    try:
        return run(job)
    except MemoryError:
        return JobResult(Status.BAD_INPUT, _NO_MEMORY)


@contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """Lend a client of the scheduler at this address, or None if there is no address."""
    if address is None:
        yield None
        return
    with _client(address) as client:
        if not client.nthreads():
            tell(f"warning: the cluster at {address} has no workers; waiting for one")
        yield client


@contextmanager
def _cluster_failures(client: Any) -> Iterator[None]:
    """Explain a lost scheduler, a job that kills every worker, or a cluster without plq."""
    from distributed import CancelledError, KilledWorker

    try:
        yield
    except Exception as error:  # older Dask has no class for the error of a closed client
        failures = (CancelledError, KilledWorker, ImportError, RuntimeError)
        if client.status == "running" and not isinstance(error, failures):
            raise
        reason = str(error).partition("\n")[0]
        raise PLQError(
            f"--scheduler: the cluster gave up ({reason}); check in its logs that it still runs, "
            "and that it has enough memory and this version of plq"
        ) from None


def _client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask; pip install "dask[distributed]"') from None
    remedy = "give the address that 'dask scheduler' prints, such as tcp://HOST:8786"
    if not address.rpartition(":")[2].isdigit():
        raise InputError(f"--scheduler: {address!r} has no port; {remedy}")
    try:
        return Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"--scheduler: cannot reach {address} ({error}); {remedy}") from None
