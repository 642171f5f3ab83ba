"""Series drawn from a linear state space model, with the noises that its penalties describe."""

from typing import Any

import numpy as np

from plq.arrays import Array, as_count
from plq.errors import InputError
from plq.models.covariance import lower_factor
from plq.models.nonlinear import NonlinearStateSpace
from plq.models.statespace import StateSpace
from plq.models.timeline import Timeline
from plq.penalties import Penalty, StudentT
from plq.penalties.densities.laws import as_generator, draw
from plq.penalties.names import as_noise, as_penalty


def simulate(
    model: StateSpace,
    length: int,
    measurement: object,
    process: object,
    prior: object,
    random_state: Any,
) -> tuple[Array, Array]:
    """Return the states and the measurements; see `StateSpace.simulate`."""
    _check_is_complete(model)
    timeline, rng = Timeline(as_count(length, "length")), as_generator(random_state)
    v, w = as_noise(measurement, "measurement"), as_noise(process, "process")
    w_start, channels = as_penalty(prior, "prior"), model._sizes().get("m", 1)
    try:
        system, (R, T) = model._system(timeline, channels), model._noise(timeline, channels)
    except InputError as error:
        raise InputError(f"length={length} does not suit the model: {error}") from None
    T = T if R is None else lower_factor(R)
    assert T is not None

    states = np.empty((length, system.G.shape[1]))
    states[0] = 0.0 if model.initial_mean is None else model.initial_mean
    if not system.diffuse:
        states[:1] += _noise(w_start, system.S0.T[None], 1, rng)
    states[1:] = system.c + _noise(w, system.S.transpose(0, 2, 1), length - 1, rng)
    for k, G in enumerate(np.broadcast_to(system.G, (length - 1, *system.G.shape[1:]))):
        states[k + 1] += G @ states[k]
    return states, system.signal(states) + _noise(v, T, length, rng)


def _check_is_complete(model: StateSpace) -> None:
    if isinstance(model, NonlinearStateSpace):
        raise InputError(
            "simulate needs a linear StateSpace; for a nonlinear model, step its functions "
            "yourself and draw the noise with penalty.density().rvs()"
        )
    for noise in ("process", "measurement"):
        if not {f"{noise}_cov", f"{noise}_factor"} & model._given().keys():
            raise InputError(
                f"simulate has no data to choose the {noise} noise from; "
                f"give the model {noise}_cov or {noise}_factor"
            )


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
