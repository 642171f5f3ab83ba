"""Columns that are angles, and pairs of columns that are a track."""

import math
import re
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plq.arrays import Array
from plq.cli.choices import Keywords
from plq.cli.job import MOTION, JobResult, SeriesJob
from plq.cli.settings_file import Key
from plq.cli.terminal import tell
from plq.data.faults import looks_like_a_code
from plq.data.globe import coordinate_in
from plq.errors import InputError
from plq.models.track import Track
from plq.tables.names import is_angle_name, position_of, words
from plq.tables.table import Table

_OTHER_ANGLES = re.compile(r"\b(?:course|cog|hdg|yaw|drct|winddir|windrichtung)\b")
#: Rates, spreads and errors of an angle are plain numbers.
_OF_AN_ANGLE = re.compile(r"\b(?:rate|std|sd|stdev|sigma|err|error|acc|accuracy|spread|var)\d*\b")
#: Smaller numbers are radians only if they cover this share of a turn.
_MOST_OF_A_TURN = 0.8
#: These act on one column of numbers, so beside them a pair is not taken for a track unasked.
_NOT_FOR_TRACKS = ("model", "noise", "sigma", "bounds", "monotone", "transform", "wrap")


def _is_angle(name: str) -> bool:
    is_named = is_angle_name(name) or _OTHER_ANGLES.search(words(name))
    return bool(is_named) and not _OF_AN_ANGLE.search(words(name))


def _without_codes(values: Array, limit: float) -> Array:
    values = values[~np.isnan(values)]
    beyond = np.abs(values) > limit
    return values[~beyond] if all(map(looks_like_a_code, np.unique(values[beyond]))) else values


def plain_period(name: str, readings: Array) -> float | None:
    """Return the period of a column whose name and range both make it an angle."""
    if not _is_angle(name) or not (values := _without_codes(readings, 360.0)).size:
        return None
    low, high = values.min(), values.max()
    if max(-low, high) > 1.001 * math.tau:
        return 360.0 if (low >= 0 and high <= 360) or (low >= -180 and high <= 180) else None
    is_turn = _MOST_OF_A_TURN < (high - low) / math.tau < 1.001
    return math.tau if is_turn and (values != values.round()).any() else None


def with_plain_angle(job: SeriesJob, readings: Array) -> SeriesJob:
    """Return the job with `wrap`, if its column is plainly an angle and nothing says otherwise."""
    given = job.keywords
    is_ruled_out = given.get("transform") == "log" or given.get("measurement") == "poisson"
    if is_ruled_out or given.keys() & {"wrap", "model", "bounds", "monotone"}:
        return job
    period = plain_period(job.key.column, readings)
    return job if period is None else replace(job, keywords=given | {"wrap": period})


def with_geometry(jobs: list[SeriesJob], table: Table, arguments: Namespace) -> list[SeriesJob]:
    """Join the two jobs of each track, give angles their period, and say what was assumed."""
    by_key, pairs = {job.key: job for job in jobs}, _pairs(jobs, table, arguments)
    columns = {name: column.to_numpy() for name, column in table.values.items()}
    named = [name for name in columns if _is_angle(name)]
    is_for_named = arguments.wrap is not None and named and not arguments.column
    joined, notes = [], {}
    for job in jobs:
        name = job.key.column
        if name in pairs:
            other = by_key[Key(pairs[name], job.key.group)]
            joined.append(_as_track(job, other, has_motion=arguments.track is not None))
        elif name not in pairs.values():
            if is_for_named and name not in named:
                job = replace(job, keywords={k: v for k, v in job.keywords.items() if k != "wrap"})
            joined.append(own := with_plain_angle(job, columns[name]))
            if own is not job:
                notes[name] = angle_note(own)
            elif name in named and "wrap" not in job.keywords and _leaps(columns[name]):
                notes[name] = (
                    f"warning: {name} is smoothed as plain numbers; angles need --wrap 360"
                )
    for note in notes.values():
        tell(note)
    return joined


def angle_note(job: SeriesJob) -> str:
    """Say that a column was taken for an angle."""
    unit = "degrees" if job.keywords["wrap"] == 360 else "radians"
    return f"{job.key.column}: taken for an angle in {unit}; --wrap none takes it as plain numbers"


def _leaps(values: Array) -> bool:
    return bool((np.abs(np.diff(values[~np.isnan(values)])) > 270).any())


def named_track(arguments: Namespace, names: list[str]) -> dict[str, str]:
    """Return the longitude that --track names, by the name of its latitude."""
    if arguments.track in (None, ["none", "none"]):
        return {}
    first, second = (names[position_of(each, names, "--track")] for each in arguments.track)
    if first == second or [(coordinate_in(x) or [None])[0] for x in (first, second)] == [1, 0]:
        raise InputError(f"--track takes a latitude and then a longitude, got {first}, {second}")
    return {first: second}


def _pairs(jobs: list[SeriesJob], table: Table, arguments: Namespace) -> dict[str, str]:
    """Return the name of each track's longitude, by that of its latitude."""
    names = list(table.values)
    if arguments.track:
        return named_track(arguments, names)
    keywords = {job.key.column: job.keywords for job in jobs}
    given = [name for name in names if isinstance(keywords[name].get("model"), Track)]
    places, pairs = {coordinate_in(name): name for name in names}, {}
    for (axis, rest), name in ((place, name) for place, name in places.items() if place):
        if axis or (other := places.get((1, rest))) is None:
            continue
        if name in given:
            pairs[name] = other
        elif _is_plain_track(table, name, other) and not _is_ruled_out(keywords[name]):
            pairs[name] = other
            tell(
                f"{name} and {other}: taken for a track on the globe; --track none smooths them "
                "apart, and --track with their names adds speed and course"
            )
    if given and not pairs:
        raise InputError("the model is a track, so name its columns: --track LAT LON")
    return pairs


def _is_ruled_out(keywords: dict[str, object]) -> bool:
    """A sigma for each row is taken as each fix's accuracy, but one number may be in degrees."""
    given = [name for name in _NOT_FOR_TRACKS if name in keywords]
    return any(not isinstance(keywords[name], np.ndarray) for name in given)


def _is_plain_track(table: Table, latitude: str, longitude: str) -> bool:
    """Nearly all of the values must be degrees. The rest are codes for no fix."""
    fixes = table.values[[latitude, longitude]].dropna().to_numpy()
    return len(fixes) > 0 and bool((np.abs(fixes) <= [90, 360]).all(axis=1).mean() > 0.9)


def track_keywords(latitude: Keywords, longitude: Keywords) -> Keywords:
    """Join the arguments of a track's two columns."""
    keywords = {"model": Track()} | latitude
    if not isinstance(keywords["model"], Track):
        raise InputError('--track takes no other model than "track(intensity, damping)"')
    keywords.pop("wrap", None)
    if "valid" in keywords or "valid" in longitude:
        keywords["valid"] = [own.get("valid") for own in (latitude, longitude)]
    return keywords


def _as_track(latitude: SeriesJob, longitude: SeriesJob, has_motion: bool) -> SeriesJob:
    return replace(
        latitude,
        readings=np.column_stack([latitude.readings, longitude.readings]),
        keywords=track_keywords(latitude.keywords, longitude.keywords),
        longitude=longitude.key.column,
        has_motion=has_motion,
    )


def by_column(
    jobs: Sequence[SeriesJob], results: Sequence[JobResult]
) -> tuple[list[SeriesJob], list[JobResult]]:
    """Undo the joining of tracks. Speed and course go with the longitude, to follow it."""
    pairs = []
    for job, result in zip(jobs, results, strict=True):
        if job.longitude is None:
            pairs.append((job, result))
            continue
        for j, name in enumerate((job.key.column, job.longitude)):
            at_readings, at_new_times = (
                {k: x if k in MOTION else x[:, j] for k, x in own.items() if j or k not in MOTION}
                for own in (result.at_readings, result.at_new_times)
            )
            key = job.key._replace(column=name)
            own = replace(job, key=key, readings=job.readings[:, j], longitude=None)
            shared = replace(result, at_readings=at_readings, at_new_times=at_new_times)
            settings = {k: x[j] if isinstance(x, list) else x for k, x in result.settings.items()}
            pairs.append((own, replace(shared, settings=settings, events=result.events[j : j + 1])))
    return [job for job, _ in pairs], [result for _, result in pairs]
