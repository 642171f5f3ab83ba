"""A model together with terms that are fitted like its own, but count as noise."""

from dataclasses import dataclass, replace

import numpy as np

from plq.data.timeline import Timeline
from plq.errors import InputError
from plq.models.components import Component, ComponentSum, Structure
from plq.models.model import Model
from plq.models.patterns import Seasons
from plq.models.system import Inputs, SignalPart, System
from plq.penalties import l2

_GAUSSIAN = l2()


@dataclass(frozen=True, repr=False)
class NoisySum(ComponentSum):
    """A sum whose first `signal_count` terms are the signal. The others are Gaussian noise.

    Each channel's states end with those of its noise. The noise's inputs come after the signal's
    of all channels, so that a penalty on vectors still finds those side by side.
    """

    signal_count: int

    def discretise(self, timeline: Timeline, channels: int) -> System:
        system = super().discretise(timeline, channels)
        is_noise = np.tile(np.arange(len(self.parts)) >= self.signal_count, channels)
        states = np.repeat(is_noise, [term.size for term in self.parts] * channels)
        inputs = np.repeat(is_noise, [run.size for run in system.inputs])
        starts = np.repeat(is_noise, [len(term.unit_start()) for term in self.parts] * channels)
        S0, pattern = system.S0.copy(), system.pattern
        S0[: len(starts)] = S0[np.argsort(starts, kind="stable")]
        runs = [
            Inputs(run.size, _GAUSSIAN, is_noise=True) if noisy else run
            for run, noisy in zip(system.inputs, is_noise, strict=True)
        ]
        if isinstance(pattern, Seasons):
            pattern = pattern.before(self.signal_count)
        return replace(
            system,
            S=np.take(system.S, np.argsort(inputs, kind="stable"), axis=1),
            S0=S0,
            inputs=tuple(sorted(runs, key=lambda run: run.is_noise)),
            noise_starts=int(starts.sum()),
            signal_part=SignalPart(~states, system.H * ~states, system.d, pattern),
        )


def with_noise(model: Model, noise: tuple[Component, ...]) -> Model:
    """Return the model of the signal and the noise terms together."""
    return NoisySum(model.terms + noise, len(model.terms)) if noise else model


def check_noise(model: Model | None, noise: tuple[Component, ...]) -> None:
    """Raise unless the terms can be told from the signal, and added to its model."""
    for term in noise:
        if term.degrees or not term.continuous_terms():
            raise InputError(
                f"noise takes terms that stay around 0, such as Matern and Seasonal, but got "
                f"{type(term).__name__}; add that to the model"
            )
    if noise and not isinstance(model, Structure | None):
        raise InputError(
            f"noise needs a model made of components; give a {type(model).__name__} further "
            "states for its correlated noise"
        )
