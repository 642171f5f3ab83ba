"""Series drawn from a linear state space model, with the noises that its penalties describe."""

from typing import Any

import numpy as np

from plq.arrays import Array, as_count
from plq.data.timeline import Timeline
from plq.errors import InputError
from plq.models.covariance import lower_factor
from plq.models.model import Model
from plq.penalties import Penalty, StudentT
from plq.penalties.densities.laws import as_generator, draw
from plq.penalties.names import as_noise, as_penalty


def simulate(
    model: Model, start: Array | None, length: int, penalties: tuple[Any, ...], random_state: Any
) -> tuple[Array, Array]:
    """Return the states and the measurements; see `StateSpace.simulate`."""
    timeline, rng = Timeline(as_count(length, "length")), as_generator(random_state)
    v, w = as_noise(penalties[0], "measurement"), as_noise(penalties[1], "process")
    w_start, channels = as_penalty(penalties[2], "prior"), model.channels() or 1
    try:
        system, noise = model.discretise(timeline, channels), model.stated_noise(timeline, channels)
    except InputError as error:
        raise InputError(f"length={length} does not suit the model: {error}") from None
    assert noise is not None
    T = noise.factor if noise.cov is None else lower_factor(noise.cov)
    assert T is not None

    states = np.empty((length, system.G.shape[1]))
    states[0] = system.mean if start is None else start
    if system.penalised:
        states[:1] += _noise(w_start, system.S0[: system.penalised].T[None], 1, rng)
    states[1:] = system.c + _noise(w, system.S.transpose(0, 2, 1), length - 1, rng)
    for k, G in enumerate(np.broadcast_to(system.G, (length - 1, *system.G.shape[1:]))):
        states[k + 1] += G @ states[k]
    return states, system.signal(states) + _noise(v, T, length, rng)


def _noise(
    penalty: Penalty | StudentT, factor: Array, count: int, rng: np.random.Generator
) -> Array:
    """Return factor_k times a draw from exp(-penalty), for `count` steps."""
    size = factor.shape[2]
    if isinstance(penalty, StudentT):
        draws = rng.standard_t(penalty.df, (count, size))
    else:
        draws = draw(penalty, count, size, rng)
    return (factor @ draws[:, :, None])[:, :, 0]
