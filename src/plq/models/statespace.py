"""Linear state space models given by their matrices."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from inspect import signature
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from plq.arrays import Array, as_finite, as_floats, as_positive
from plq.data.timeline import Timeline
from plq.errors import InputError
from plq.models.covariance import check_covariance, lower_factor
from plq.models.model import Model, Parameter, Unit
from plq.models.noise import Noise
from plq.models.simulation import simulate
from plq.models.starts import STATIONARY, check_stable, finite_part, start_rows, stationary_cov
from plq.models.system import Inputs, System
from plq.penalties import Penalty, StudentT

# The axes of each argument after time: n states, m channels, or ? for any size.
_AXES = {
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


class _NoSumError(InputError, TypeError):
    """A `TypeError` too, as for any operands that cannot be added."""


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
        Of the state at the first reading. With no covariance the start is exactly diffuse, and
        `np.inf` on the diagonal makes it so for those states alone. "stationary" is the covariance
        at which the first G and Q would settle, and the mean is then by default the one at which
        the first G and c would.
    """

    ties_columns = True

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
        initial_cov: ArrayLike | str | None = None,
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
        self.initial_cov = _checked_start(initial_cov, self.transition)
        for noise in ("process", "measurement"):
            if {f"{noise}_cov", f"{noise}_factor"} <= self.arrays().keys():
                raise InputError(f"give {noise}_cov or {noise}_factor, not both")
        self.sizes()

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
        self.check_can_simulate()
        return simulate(
            self, self.initial_mean, length, (measurement, process, prior), random_state
        )

    def check_can_simulate(self) -> None:
        for noise in ("process", "measurement"):
            if not {f"{noise}_cov", f"{noise}_factor"} & self.arrays().keys():
                raise InputError(
                    f"simulate has no data to choose the {noise} noise from; "
                    f"give the model {noise}_cov or {noise}_factor"
                )

    def arrays(self) -> dict[str, Array]:
        """Return the arrays that were given."""
        return {name: a for name in _AXES if isinstance(a := getattr(self, name), np.ndarray)}

    def arguments(self) -> dict[str, Any]:
        """Return the arrays, and a start that was given by name."""
        is_named = isinstance(self.initial_cov, str)
        return {**self.arrays(), **({"initial_cov": STATIONARY} if is_named else {})}

    def parameters(self) -> dict[str, Parameter]:
        """Return its arguments, and "intensity", which is a factor on Q or else on the identity."""
        scales = ("process_cov", "measurement_cov")
        return {"intensity": Parameter(None, Unit.SCALE, bool(self.open_scales()))} | {
            name: Parameter(getattr(self, name), Unit.SCALE if name in scales else Unit.OTHER)
            for name in signature(type(self)).parameters
        }

    def with_parameters(self, changes: Mapping[str, Any]) -> StateSpace:
        given = {name: parameter.value for name, parameter in self.parameters().items()}
        for name, value in changes.items():
            noise, _, form = name.partition("_")
            if form in ("cov", "factor") and noise != "initial":  # either takes the place of both
                given[f"{noise}_cov"] = given[f"{noise}_factor"] = None
            given[name] = value
        if (intensity := given.pop("intensity")) is not None:
            intensity = as_positive(intensity, "intensity", or_zero=True)
            if (factor := given["process_factor"]) is not None:
                given["process_factor"] = np.multiply(intensity**0.5, factor)
            else:
                cov = given["process_cov"]
                given["process_cov"] = np.multiply(intensity, 1.0 if cov is None else cov)
        return type(self)(**given)

    def varying(self) -> list[str]:
        return [name for name, array in self.arrays().items() if array.ndim > len(_AXES[name])]

    def channels(self) -> int | None:
        return self.sizes().get("m")

    def state_count(self, channels: int) -> int:
        return self.sizes(channels)["n"]

    def why_undetermined(self, label: str, state: int) -> str:
        return (
            f"the observations in {label} cannot determine state {state} of the model; "
            "observe it, remove it, or give initial_cov"
        )

    def why_no_forecast(self, timeline: Timeline) -> str | None:
        if any(not name.startswith("measurement") for name in self.varying()):
            return "the matrices vary in time: extend them, with NaN in y"
        if len(timeline.steps) > 1 or not timeline.steps[0]:
            return "on uneven times a StateSpace needs rows of NaN added to y"
        return None

    def sizes(self, channels: int | None = None) -> dict[str, int]:
        """Return those of n and m that the arrays fix, having checked that they agree."""
        found = {} if channels is None else {"m": (channels, "y")}
        alias = {"m": "n"} if self.observation.ndim == 0 else {}  # an identity is square
        found = {alias.get(axis, axis): origin for axis, origin in found.items()}
        for name, value in self.arrays().items():
            axes = _AXES[name]
            for axis, size in zip(axes, value.shape[-len(axes) :], strict=False):
                expected, source = found.setdefault(alias.get(axis, axis), (size, name))
                if axis != "?" and size != expected:
                    raise InputError(
                        f"{name} has shape {value.shape}, but {source} makes the number of "
                        f"{_AXIS_NAMES[axis]} {expected}"
                    )
        return {axis: found[key][0] for axis in "nm" if (key := alias.get(axis, axis)) in found}

    def in_time(self, name: str, timeline: Timeline, sizes: dict[str, int]) -> Any:
        """Return an argument with a time axis, in the order of time, or None if it was left out."""
        value, axes = getattr(self, name), _AXES[name]
        if value is None:
            return np.zeros((1, sizes[axes])) if len(axes) == 1 else None
        if value.ndim == 0:
            entries = np.full(sizes[axes[0]], value)
            return (entries if len(axes) == 1 else np.diag(entries))[None]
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

    def discretise(self, timeline: Timeline, channels: int) -> System:
        sizes = self.sizes(channels)
        names = [name for name in _AXES if not name.startswith(("measurement", "initial_cov"))]
        G, H, Q, S, c, d, (mean,) = (self.in_time(n, timeline, sizes) for n in names)
        identity = np.eye(sizes["n"])[None]
        if S is None:
            S = identity if Q is None else lower_factor(Q)
        if isinstance(self.initial_cov, str):
            cov = stationary_cov(G[0], S[0] @ S[0].T)
            if self.initial_mean is None and c[0].any():
                mean = np.linalg.solve(identity[0] - G[0], c[0])
        elif self.initial_cov is None:
            cov = np.diag(np.full(sizes["n"], np.inf))
        else:
            (cov,) = self.in_time("initial_cov", timeline, sizes)
        S0, penalised = start_rows(cov)
        return System(
            G=G,
            S=S.transpose(0, 2, 1),
            c=c,
            H=H,
            d=d,
            mean=np.where(np.diagonal(cov) == np.inf, 0.0, mean),
            S0=S0,
            inputs=(Inputs(S.shape[2]),),
            penalised=penalised,
        )

    def stated_noise(self, timeline: Timeline, channels: int) -> Noise | None:
        sizes = self.sizes(channels)
        R, T = (self.in_time(f"measurement_{kind}", timeline, sizes) for kind in ("cov", "factor"))
        return None if R is None and T is None else Noise(cov=R, factor=T)

    def open_scales(self) -> tuple[int, ...]:
        return (0,) if self.process_cov is None and self.process_factor is None else ()

    def unit_size(self, step: float) -> float:
        return float(np.abs(self.observation).max()) or 1.0

    def with_scales(self, scales: Sequence[float]) -> StateSpace:
        model = copy.copy(self)
        for scale in scales:
            model.process_cov = np.array(scale**2)
        return model

    def __add__(self, other: object) -> Any:
        if not isinstance(other, Model):
            return NotImplemented
        raise _NoSumError(
            f"a {type(self).__name__} is a whole model, so + cannot join it to another. Write "
            "the other part as further states, or use components alone, as in plq.Trend() + "
            "plq.Steps(). For jumps in its own states, give smooth process='l1'"
        )

    __radd__ = __add__

    def __repr__(self) -> str:
        values = {name: parameter.value for name, parameter in self.parameters().items()}
        shown = (f"{name}={_show(value)}" for name, value in values.items() if value is not None)
        return f"{type(self).__name__}({', '.join(shown)})"


def _show(value: Any) -> str:
    if callable(value):
        return str(getattr(value, "__name__", type(value).__name__))
    return repr(np.asarray(value).tolist()) if np.size(value) <= 4 else f"<array {value.shape}>"


def _optional(name: str, value: ArrayLike | None) -> Array | None:
    return None if value is None else _checked(name, value)


def _checked_start(value: ArrayLike | str | None, transition: Array) -> Array | str | None:
    """Return a private copy of `initial_cov`."""
    if isinstance(value, str):
        if value != STATIONARY:
            raise InputError(f"initial_cov must be a covariance or 'stationary', got {value!r}")
        check_stable(transition)
        return STATIONARY
    if value is None:
        return None
    cov = as_floats(value, "initial_cov").copy()
    cov = cov[None] if cov.shape == (1,) else cov
    if cov.shape in ((), cov.shape[:1] * 2):
        is_diffuse = (cov == np.inf) & (np.eye(len(cov), dtype=bool) if cov.ndim else True)
        if not (np.isfinite(cov) | is_diffuse).all():
            raise InputError(
                "initial_cov must be finite, but for np.inf on its diagonal, as in "
                "np.diag([np.inf, 1.0]); it has NaN or another infinity"
            )
        _checked("initial_cov", finite_part(cov))
        return cov
    raise InputError(f"initial_cov must be a number or a square 2-D array, got shape {cov.shape}")


def _checked(name: str, value: ArrayLike) -> Array:
    """Return a private copy of an argument, whose number of axes has been checked."""
    array, rank = as_finite(value, name).copy(), len(_AXES[name])
    if rank == 2 and array.ndim == 1 and (name == "observation" or array.size == 1):
        array = array[None]
    if rank == 1 and array.ndim == 3 and array.shape[2] == 1:
        array = array[:, :, 0]
    allowed = (0, rank) if name.startswith("initial") else (0, rank, rank + 1)
    if array.ndim not in allowed or 0 in array.shape[-rank:]:
        shapes = " or ".join(f"{count}-D" for count in allowed[1:])
        raise InputError(f"{name} must be a number or a {shapes} array, got shape {array.shape}")
    if _AXES[name] in ("nn", "mm") and array.ndim and array.shape[-1] != array.shape[-2]:
        raise InputError(f"{name} must be square, got shape {array.shape}")
    if name.endswith("_cov"):
        check_covariance(array.reshape(-1, *(array.shape[-2:] or (1, 1))), name)
    return array
