"""Linear state space models given by their matrices."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from plq.arrays import Array, as_finite
from plq.errors import InputError
from plq.models.covariance import check_covariance, lower_factor
from plq.models.system import Inputs, Model, System
from plq.models.timeline import Timeline
from plq.penalties import Penalty, StudentT

# The axes of each argument after time: n states, m channels, or ? for any size.
ARRAY_AXES = {
    "transition": "nn",
    "observation": "mn",
    "process_cov": "nn",
    "measurement_cov": "mm",
    "process_factor": "n?",
    "measurement_factor": "m?",
    "transition_offset": "n",
    "observation_offset": "m",
    "initial_mean": "n",
    "initial_cov": "nn",
}
_AXIS_NAMES = {"n": "states", "m": "channels"}


class StateSpace(Model):
    """The model x_{k+1} = G_k x_k + c_k + S_k w_k, y_k = H_k x_k + d_k + T_k v_k.

    A number stands for that multiple of the identity and a 2-D array is constant. A 3-D array
    varies in time, with N - 1 entries for the transitions, in the order of time, and N for the
    measurements, in the order of the rows of y. Offsets have one axis less.

    Parameters
    ----------
    transition : array_like, shape (n, n)
        G.
    observation : array_like, shape (m, n) or (n,)
        H. The m channels are the columns of y.
    process_cov, measurement_cov : array_like, shapes (n, n) and (m, m), optional
        Q and R, which may be singular. S and T are their lower Cholesky factors; T is that of the
        observed block where channels are missing. One that is left out is a multiple of the
        identity chosen from the data; for R, `smooth`'s `sigma` gives it.
    process_factor, measurement_factor : array_like, shapes (n, p) and (m, q), optional
        S and T themselves, in place of the covariances.
    transition_offset, observation_offset : array_like, shapes (n,) and (m,), optional
        c and d.
    initial_mean, initial_cov : array_like, shapes (n,) and (n, n), optional
        Of the state at the first reading. With no covariance the start is exactly diffuse.
    """

    def __init__(
        self,
        transition: ArrayLike,
        observation: ArrayLike,
        process_cov: ArrayLike | None = None,
        measurement_cov: ArrayLike | None = None,
        *,
        process_factor: ArrayLike | None = None,
        measurement_factor: ArrayLike | None = None,
        transition_offset: ArrayLike | None = None,
        observation_offset: ArrayLike | None = None,
        initial_mean: ArrayLike | None = None,
        initial_cov: ArrayLike | None = None,
    ) -> None:
        self.transition = _checked("transition", transition)
        self.observation = _checked("observation", observation)
        self.process_cov = _optional("process_cov", process_cov)
        self.measurement_cov = _optional("measurement_cov", measurement_cov)
        self.process_factor = _optional("process_factor", process_factor)
        self.measurement_factor = _optional("measurement_factor", measurement_factor)
        self.transition_offset = _optional("transition_offset", transition_offset)
        self.observation_offset = _optional("observation_offset", observation_offset)
        self.initial_mean = _optional("initial_mean", initial_mean)
        self.initial_cov = _optional("initial_cov", initial_cov)
        for noise in ("process", "measurement"):
            if {f"{noise}_cov", f"{noise}_factor"} <= self._given().keys():
                raise InputError(f"give {noise}_cov or {noise}_factor, not both")
        self._sizes()

    def simulate(
        self,
        length: int,
        *,
        measurement: Penalty | StudentT | str = "l2",
        process: Penalty | StudentT | str = "l2",
        prior: Penalty | str = "l2",
        random_state: Any = None,
    ) -> tuple[Array, Array]:
        """Draw a series from the model, which must state both of its noises.

        Parameters
        ----------
        length : int
            N.
        measurement, process, prior : Penalty or str
            v, w and the start's noise have densities proportional to exp(-penalty), so `smooth`
            with the same penalties is the MAP estimator. The covariances are true ones under
            ``standardized()`` penalties. A diffuse start is at `initial_mean`, or else at zero.
        random_state : int or numpy.random.Generator, optional

        Returns
        -------
        states : ndarray, shape (N, n)
        measurements : ndarray, shape (N, m)
        """
        from plq.models.simulation import simulate

        return simulate(self, length, measurement, process, prior, random_state)

    def _given(self) -> dict[str, Array]:
        return {name: value for name in ARRAY_AXES if (value := getattr(self, name)) is not None}

    def _arguments(self) -> dict[str, Any]:
        """Return the keywords that build this model again."""
        return self._given()

    def _sizes(self, channels: int | None = None) -> dict[str, int]:
        """Return those of n and m that the arrays fix, having checked that they agree."""
        found = {} if channels is None else {"m": (channels, "y")}
        alias = {"m": "n"} if self.observation.ndim == 0 else {}  # an identity is square
        found = {alias.get(axis, axis): origin for axis, origin in found.items()}
        for name, value in self._given().items():
            axes = ARRAY_AXES[name]
            for axis, size in zip(axes, value.shape[-len(axes) :], strict=False):
                expected, source = found.setdefault(alias.get(axis, axis), (size, name))
                if axis != "?" and size != expected:
                    raise InputError(
                        f"{name} has shape {value.shape}, but {source} makes the number of "
                        f"{_AXIS_NAMES[axis]} {expected}"
                    )
        return {axis: found[key][0] for axis in "nm" if (key := alias.get(axis, axis)) in found}

    def _stack(self, name: str, timeline: Timeline, sizes: dict[str, int]) -> Any:
        """Return an argument with a time axis, in the order of time, or None if it was left out."""
        value, axes = getattr(self, name), ARRAY_AXES[name]
        if value is None:
            return np.zeros((1, sizes[axes])) if len(axes) == 1 else None
        if value.ndim == 0:
            size = sizes[axes[0]]
            return value * (np.ones((1, size)) if len(axes) == 1 else np.eye(size)[None])
        if value.ndim == len(axes):
            return value[None]
        per_reading = axes[0] == "m"
        expected = timeline.length - (not per_reading)
        if len(value) != expected:
            raise InputError(
                f"{name} varies in time with {len(value)} entries, but y has {timeline.length} "
                f"rows, so it needs {expected}"
            )
        if not expected:
            return np.zeros((1, *value.shape[1:]))
        return timeline.sort(value) if per_reading else value

    def _system(self, timeline: Timeline, channels: int) -> System:
        sizes = self._sizes(channels)
        names = [name for name in ARRAY_AXES if not name.startswith("measurement")]
        G, H, Q, S, c, d, mean, initial_cov = (self._stack(n, timeline, sizes) for n in names)
        identity = np.eye(sizes["n"])[None]
        if S is None:
            S = identity if Q is None else lower_factor(Q)
        S0 = identity if initial_cov is None else lower_factor(initial_cov)
        return System(
            G=G,
            S=S.transpose(0, 2, 1),
            c=c,
            H=H,
            d=d,
            mean=np.zeros(sizes["n"]) if initial_cov is None else mean[0],
            S0=S0[0].T,
            inputs=(Inputs(S.shape[2]),),
            diffuse=initial_cov is None,
        )

    def _noise(self, timeline: Timeline, channels: int) -> tuple[Array | None, Array | None]:
        """Return R and T with a time axis; at least one of them is None."""
        sizes = self._sizes(channels)
        R, T = (self._stack(f"measurement_{kind}", timeline, sizes) for kind in ("cov", "factor"))
        return R, T

    def _unknowns(self) -> tuple[int, ...]:
        return (0,) if self.process_cov is None and self.process_factor is None else ()

    def _with_scales(self, scales: Sequence[float]) -> "StateSpace":
        model = copy.copy(self)
        for scale in scales:
            model.process_cov = np.array(scale**2)
        return model

    def __repr__(self) -> str:
        shown = (
            f"{name}={value.tolist() if value.size <= 4 else f'<array {value.shape}>'}"
            for name, value in self._given().items()
        )
        return f"StateSpace({', '.join(shown)})"


def _optional(name: str, value: ArrayLike | None) -> Array | None:
    return None if value is None else _checked(name, value)


def _checked(name: str, value: ArrayLike) -> Array:
    """Return a private copy of an argument, whose number of axes has been checked."""
    array, rank = as_finite(value, name).copy(), len(ARRAY_AXES[name])
    if rank == 2 and array.ndim == 1 and (name == "observation" or array.size == 1):
        array = array[None]
    if rank == 1 and array.ndim == 3 and array.shape[2] == 1:
        array = array[:, :, 0]
    allowed = (0, rank) if name.startswith("initial") else (0, rank, rank + 1)
    if array.ndim not in allowed or 0 in array.shape[-rank:]:
        shapes = " or ".join(f"{count}-D" for count in allowed[1:])
        raise InputError(f"{name} must be a number or a {shapes} array, got shape {array.shape}")
    if ARRAY_AXES[name] in ("nn", "mm") and array.ndim and array.shape[-1] != array.shape[-2]:
        raise InputError(f"{name} must be square, got shape {array.shape}")
    if name.endswith("_cov"):
        check_covariance(array.reshape(-1, *(array.shape[-2:] or (1, 1))), name)
    return array
