"""Where each argument's residuals lie in the solver's flat vector."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

from plq.arrays import Array
from plq.errors import InputError
from plq.models.system import Inputs
from plq.penalties import Penalty, l2
from plq.solver.interfaces import Group
from plq.solver.ramps import FREE, Ramp, Ramps, ramp_of

_GAUSSIAN = l2()


class Part(NamedTuple):
    """Residuals that one argument's penalty acts on, within the solver's flat vector."""

    argument: str
    penalty: Penalty
    start: int
    shape: tuple[int, int]  # components, time steps

    def view(self, flat: Array) -> Array:
        return flat[self.start : self.start + self.shape[0] * self.shape[1]].reshape(self.shape)

    def group(self, weights: Array | None = None) -> Group:
        """Put the residuals under their penalty, or else under squares with these weights."""
        if not self.shape[0]:  # a term with no states
            return Group((), self.start, 0)
        if weights is not None:
            return Group.of(l2(), self.start, self.shape, weights)
        if self.penalty.dimension not in (1, None, self.shape[0]):
            raise InputError(
                f"{self.argument} is {self.penalty!r}, which takes vectors of length "
                f"{self.penalty.dimension}, but its residual has length {self.shape[0]}"
            )
        return Group.of(self.penalty, self.start, self.shape)


class Sizes(NamedTuple):
    """The counts that decide where the parts lie. All but the first are of components."""

    length: int
    noisy: int
    rows: int
    inputs: int
    starts: int
    penalised: int  # of the starts
    noise_starts: int  # of those


@lru_cache(maxsize=256)
def laid_out(
    measurement: Penalty, process: Penalty, prior: Penalty, runs: tuple[Inputs, ...], sizes: Sizes
) -> tuple[tuple[Part, ...], Ramps | None]:
    """Return the parts of the measurement, each run of inputs and any prior; and their ramps."""
    parts = (
        Part("measurement", measurement, 0, (sizes.noisy, sizes.length)),
        *_of_inputs(process, runs, sizes),
        *_of_start(prior, sizes),
    )
    return parts, _ramps(parts, sizes.starts)


def _of_inputs(process: Penalty, runs: tuple[Inputs, ...], sizes: Sizes) -> Iterator[Part]:
    own, steps = [run for run in runs if not run.is_noise], sizes.length - 1
    if process.dimension != 1 and not any(run.penalty for run in own):
        runs = (own[0]._replace(size=sum(run.size for run in own)), *runs[len(own) :])
    for run, end in zip(runs, accumulate(run.size for run in runs), strict=True):
        start = sizes.rows * sizes.length + (end - run.size) * steps
        # A vector penalty has no form for a term without states.
        penalty = (run.penalty or process) if run.size else _GAUSSIAN
        yield Part("process", penalty, start, (run.size, steps))


def _of_start(prior: Penalty, sizes: Sizes) -> Iterator[Part]:
    first = sizes.rows * sizes.length + sizes.inputs * (sizes.length - 1)
    gaussian = 0 if prior == _GAUSSIAN else sizes.noise_starts
    if count := sizes.penalised - gaussian:
        yield Part("prior", prior, first, (count, 1))
    if gaussian:
        yield Part("prior", _GAUSSIAN, first + count, (gaussian, 1))


def _ramps(parts: tuple[Part, ...], starts: int) -> Ramps | None:
    found: dict[str, list[Ramp]] = {"measurement": [], "process": [], "prior": []}
    for argument, penalty, _, (size, _) in parts:
        if size:
            if (ramp := ramp_of(penalty)) is None:
                return None
            found[argument] += [ramp] * size
    rows, inputs, start = found.values()
    return Ramps(rows, inputs, start + [FREE] * (starts - len(start)))
