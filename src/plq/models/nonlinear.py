"""State space models given by functions, and their linearisations."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from plq.arrays import Array, as_count, as_finite, as_floats, first_row
from plq.data.timeline import Timeline
from plq.errors import InputError
from plq.models.differences import jacobians
from plq.models.model import Model
from plq.models.statespace import StateSpace
from plq.models.system import System

Function = Callable[..., ArrayLike]


class UndefinedError(InputError):
    """A model's function, or its Jacobian, is not finite at some states."""


class NonlinearStateSpace(StateSpace):
    """The model x_{k+1} = f(x_k) + S_k w_k, y_k = h(x_k) + T_k v_k.

    `smooth` finds a local minimum for it by the Gauss-Newton method. Each function is called with
    the states of the whole series, one a row, and must treat each row by itself. One that has a
    second required argument also gets the rows' times, as numbers; dates count in seconds from the
    first. A third gets the transition's time steps.

    Parameters
    ----------
    transition : callable or array_like
        f, from shape (N - 1, n) to (N - 1, n), with rows in the order of time. Or a matrix.
    observation : callable or array_like
        h, from shape (N, n) to (N, m) or (N,), with rows in the order of y. Or a matrix.
    process_cov, measurement_cov, process_factor, measurement_factor : array_like, optional
        As for `StateSpace`.
    transition_jacobian, observation_jacobian : callable, optional
        Called like f and h, they return shapes (N - 1, n, n) and (N, m, n), with the states last.
        By default they come from finite differences.
    initial_mean, initial_cov : array_like, shapes (n,) and (n, n), optional
        As for `StateSpace`. The mean is also the first guess of the states, even with no
        covariance. "stationary" needs a matrix for the transition.
    start : array_like, shape (N, n) or (n,), optional
        The states from which to descend, in the order of y. By default several starts are tried.
    state_size : int, optional
        n, where no array shows it. It is 1 otherwise.
    """

    is_linear = False

    def __init__(
        self,
        transition: Function | ArrayLike,
        observation: Function | ArrayLike,
        process_cov: ArrayLike | None = None,
        measurement_cov: ArrayLike | None = None,
        *,
        transition_jacobian: Function | None = None,
        observation_jacobian: Function | None = None,
        process_factor: ArrayLike | None = None,
        measurement_factor: ArrayLike | None = None,
        initial_mean: ArrayLike | None = None,
        initial_cov: ArrayLike | str | None = None,
        start: ArrayLike | None = None,
        state_size: int | None = None,
    ) -> None:
        maps = {"transition": transition, "observation": observation}
        self._functions = {name: value for name, value in maps.items() if callable(value)}
        self.transition_jacobian = self._checked_jacobian("transition", transition_jacobian)
        self.observation_jacobian = self._checked_jacobian("observation", observation_jacobian)
        self.start = None if start is None else _checked_start(start)
        self.state_size = None if state_size is None else as_count(state_size, "state_size")
        if callable(transition) and isinstance(initial_cov, str):
            raise InputError(
                f"initial_cov={initial_cov!r} needs a matrix for the transition; with a function, "
                "give the covariance itself, or leave it out for a diffuse start"
            )
        super().__init__(
            np.eye(1) if callable(transition) else transition,
            np.eye(1) if callable(observation) else observation,
            process_cov,
            measurement_cov,
            process_factor=process_factor,
            measurement_factor=measurement_factor,
            initial_mean=initial_mean,
            initial_cov=initial_cov,
        )
        vars(self).update(self._functions)  # in place of the matrices that stood in for them

    def _checked_jacobian(self, name: str, jacobian: Function | None) -> Function | None:
        if jacobian is not None and not (callable(jacobian) and name in self._functions):
            raise InputError(
                f"{name}_jacobian must be a function, and goes with a function for {name}; "
                f"give a linear map's matrix as {name} itself"
            )
        return jacobian

    def arrays(self) -> dict[str, Array]:
        return {k: value for k, value in super().arrays().items() if k not in self._functions}

    def sizes(self, channels: int | None = None) -> dict[str, int]:
        arrays = copy.copy(self)
        vars(arrays).update(dict.fromkeys(self._functions, np.eye(1)))
        sizes = StateSpace.sizes(arrays, channels)
        stated = {"state_size": self.state_size}
        if self.start is not None:
            stated["start"] = self.start.shape[1]
        for name, size in stated.items():
            if size is not None and sizes.setdefault("n", size) != size:
                raise InputError(
                    f"{name} makes the number of states {size}, but the other arguments make it "
                    f"{sizes['n']}; start has a row for each reading and a column for each state"
                )
        return sizes

    def discretise(self, timeline: Timeline, channels: int) -> System:
        raise InputError("a NonlinearStateSpace has no matrices of its own; use it with plq.smooth")

    def why_no_forecast(self, timeline: Timeline) -> str:
        return "a NonlinearStateSpace needs rows of NaN added to y"

    def check_can_simulate(self) -> None:
        raise InputError(
            "simulate needs a linear StateSpace; for a nonlinear model, step its functions "
            "yourself and draw the noise with penalty.density().rvs()"
        )


def _checked_start(start: ArrayLike) -> Array:
    states = as_finite(start, "start").copy()
    if states.ndim > 2 or not states.size:
        raise InputError(f"start must have shape (N, n) or (n,), got shape {states.shape}")
    return np.atleast_2d(states)


class Path(NamedTuple):
    """States in the order of time, and what the model's functions make of them."""

    states: Array  # (N, n)
    successors: Array  # (N - 1, n)
    signal: Array  # (N, m)


class Angles(NamedTuple):
    """Readings that are angles, and how to give other angles the turns that lie nearest to some."""

    readings: Array
    turned_to: Callable[[Array, Array], Array]


class Functions:
    """A nonlinear model's functions on one timeline. Rows go in and out in the order of time."""

    def __init__(
        self, model: Model | None, timeline: Timeline, channels: int, angles: Angles | None = None
    ) -> None:
        assert isinstance(model, NonlinearStateSpace)
        self._angles = angles
        self._model, self._timeline = model, timeline
        sizes = model.sizes(channels)
        self._is_size_known, self.sizes = "n" in sizes, {"n": 1, "m": channels} | sizes
        self._widths = {"transition": self.sizes["n"], "observation": channels}
        are_numbers = timeline.given is not None and not timeline.has_dates
        times = timeline.sort(timeline.given).astype(float) if are_numbers else timeline.times
        self._extras = {
            "transition": (times[:-1], np.diff(timeline.times)),
            "observation": (timeline.unsort(times),),
        }

    def start(self) -> Array | None:
        """Return the states that the user gave to start from."""
        start, length = self._model.start, self._timeline.length
        if start is None:
            return None
        if len(start) not in (1, length):
            raise InputError(f"start has {len(start)} rows, but y has {length}")
        return np.array(self._timeline.sort(np.broadcast_to(start, (length, start.shape[1]))))

    def mean(self) -> Array:
        """Return the initial mean, or zero, as one row."""
        return self._model.in_time("initial_mean", self._timeline, self.sizes)

    def path(self, states: Array) -> Path:
        """Evaluate both functions, or raise `UndefinedError`."""
        successors = self._value("transition", states[:-1])
        signal = self._value("observation", states)
        self._check_finite("transition", successors, states)
        self._check_finite("observation", signal, states)
        if self._angles:
            signal = self._angles.turned_to(signal, self._angles.readings)
        return Path(states, successors, signal)

    def at_step(self, name: str, step: int, state: Array) -> Array:
        """Return one function's value at one time and state, or raise `UndefinedError`."""
        states = np.tile(state, (self._timeline.length - (name == "transition"), 1))
        value = self._value(name, states)[step]
        if not np.isfinite(value).all():
            raise UndefinedError(f"{name} is NaN or infinite at the state {state.tolist()}")
        return np.asarray(value)

    def jacobians(self, path: Path, units: Array) -> tuple[Array, Array]:
        """Return G and H along a path. `units` is a change in each state that matters, or 0."""
        G = self._jacobian("transition", path.states[:-1], path.successors, units)
        return G, self._jacobian("observation", path.states, path.signal, units)

    def linearised(self, path: Path, G: Array, H: Array) -> StateSpace:
        """Return the linear model with those slopes that agrees with this one along the path."""
        x, unsort = path.states, self._timeline.unsort
        arguments: dict[str, Any] = self._model.arguments() | {
            "observation": unsort(H),
            "observation_offset": unsort(path.signal - times_rows(H, x)),
        }
        if not isinstance(self._model.initial_cov, str):  # which needs G even if no step is taken
            offset = path.successors - times_rows(G, x[:-1])
            arguments |= {"transition": G, "transition_offset": offset}
        return StateSpace(**arguments)

    def _matrices(self, name: str, count: int) -> Array:
        stack = self._model.in_time(name, self._timeline, self.sizes)
        return np.broadcast_to(stack, (count, *stack.shape[1:]))

    def _value(self, name: str, x: Array) -> Array:
        if name not in self._model._functions:
            return times_rows(self._matrices(name, len(x)), x)
        return self._call(name, x, (len(x), self._widths[name]))

    def _value_near(self, name: str, x: Array, near: Array) -> Array:
        """A difference across the cut of an angle must not count a whole turn."""
        values = self._value(name, x)
        return (
            self._angles.turned_to(values, near)
            if self._angles and name == "observation"
            else values
        )

    def _jacobian(self, name: str, x: Array, values: Array, units: Array) -> Array:
        shape = (*values.shape, self.sizes["n"])
        if name not in self._model._functions:
            return self._matrices(name, len(x))
        if getattr(self._model, f"{name}_jacobian") is not None or not len(x):
            label, result = f"{name}_jacobian", self._call(f"{name}_jacobian", x, shape)
        else:
            label = f"the derivative of {name}"
            result = jacobians(
                lambda moved: self._value_near(name, moved, values), x, values, units
            )
        self._check_finite(label, result, x)
        return result

    def _call(self, name: str, x: Array, shape: tuple[int, ...]) -> Array:
        """Call a user's function on copies, and check the shape of its result."""
        if not len(x):
            return np.empty(shape)
        function, owner = getattr(self._model, name), name.removesuffix("_jacobian")
        order = self._timeline if owner == "observation" else Timeline(len(x))
        arguments = (order.unsort(x), *self._extras[owner])[: _required_arguments(function)]
        try:
            with np.errstate(all="ignore"):  # a trial step may leave the function's domain
                result = function(*(argument.copy() for argument in arguments))
        except (IndexError, TypeError, ValueError) as error:
            raise InputError(
                f"{name} failed on states of shape {x.shape}: {error}. {self._convention()}"
            ) from error
        values = as_floats(result, f"the result of {name}")
        if np.squeeze(values).shape != tuple(size for size in shape if size != 1):
            raise InputError(
                f"{name} must return shape {shape} for states of shape {x.shape}, but returned "
                f"{values.shape}. {self._convention()}"
            )
        return np.array(order.sort(values.reshape(shape)))

    def _convention(self) -> str:
        remedy = "" if self._is_size_known else "; give state_size if there is more than one state"
        return f"It gets all times at once, one a row, so state i is x[:, i]{remedy}"

    def _check_finite(self, label: str, values: Array, states: Array) -> None:
        if not np.isfinite(values).all():
            step = first_row(~np.isfinite(values))
            raise UndefinedError(
                f"{label} is NaN or infinite in row {self._timeline.row(step)}, at the state "
                f"{states[step].tolist()}; give the model a start at which it is finite"
            )


def _required_arguments(function: Function) -> int:
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # some built-in functions have no signature
        return 1
    positional = (p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD))
    return max(sum(p.default is p.empty for p in positional), 1)


def times_rows(matrices: Array, vectors: Array) -> Array:
    """Multiply each row by its matrix. Either stack may have length 1."""
    return np.asarray(np.einsum("kij,kj->ki", matrices, vectors))
