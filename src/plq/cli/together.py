"""``--together``: one estimation for all the series of a file."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from plq.cli.job import SeriesJob, arguments_of
from plq.data.covariates import with_covariates
from plq.data.series import Series
from plq.errors import InputError, PLQError
from plq.series.fit import Fit
from plq.series.pixels import jobs_of
from plq.series.together import estimate_together
from plq.solver.interior_point import MAX_ITER, TOL


def fitted_together(jobs: Sequence[SeriesJob], workers: int | None, client: Any) -> list[SeriesJob]:
    """Give the jobs their fits. Angles and tracks are left to run alone."""
    done, planned, given = list(jobs), {}, {"tol": TOL, "max_iter": MAX_ITER}
    # Series with the same times share work if they follow each other.
    for i, job in sorted(enumerate(jobs), key=lambda pair: pair[1].key.group):
        if not (job.longitude or job.keywords.get("wrap")):
            try:
                own, _ = arguments_of(job)
                series = Series.of(job.readings, job.times)
                series = with_covariates(series, job.regressors, own.get("holidays"))
                planned[i], given = (series, jobs_of(series, own)[0]), given | own
            except PLQError as error:
                done[i] = replace(job, fitted=error)
    if len(planned) < 2:
        errors = (job.fitted for job in done if isinstance(job.fitted, PLQError))
        few = InputError("--together needs two or more series that are neither angles nor tracks")
        raise next(errors, few)
    parts, names = [part for _, part in planned.values()], [jobs[i].title for i in planned]
    results = estimate_together(parts, names, given, workers, client)
    for (i, (series, _)), part, result in zip(planned.items(), *results, strict=True):
        fitted = result if isinstance(result, PLQError) else Fit(series, [part], [result])
        done[i] = replace(jobs[i], fitted=fitted)
    return done
