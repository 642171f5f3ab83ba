"""What to do with some columns of y."""

from dataclasses import dataclass
from typing import Any, Literal

from plq.arrays import Array
from plq.data.series import Series
from plq.models.components import Component, Structure
from plq.models.model import Model
from plq.models.noise import Noise
from plq.models.noisy import check_noise, with_noise
from plq.observations.families import GAUSSIAN, Family
from plq.observations.scales import Transform
from plq.penalties import Penalty, StudentT, huber, l2
from plq.smoothing.restrictions import Restrictions
from plq.solver.interior_point import MAX_ITER, TOL

_UNRESTRICTED, _HUBER, _L2 = Restrictions(), huber(), l2()


@dataclass(frozen=True, eq=False)
class Settings:
    """What to do with some columns that are smoothed together. None means: to be chosen."""

    model: Model | None = None
    sigma: Array | None = None  # (N, m) in the order of time; either axis may have length 1
    measurement: Penalty | StudentT | None = None
    process: Penalty | StudentT | None = None
    prior: Penalty | None = None
    reject: float | None = None
    tol: float = TOL
    max_iter: int = MAX_ITER
    restrictions: Restrictions = _UNRESTRICTED
    transform: str | None = None  # the model and sigma are on its scale
    timescale: float | None = None  # a wish that selection turns into a model, and then clears
    max_gap: float | None = None
    noise: Structure | Literal["white"] | None = None  # terms that are fitted, but are not signal
    faults: str | None = None
    valid: Array | None = None  # (2, m), the low and high ends in y's units; m may be 1
    min_outlier: Array | None = None  # (m,), likewise
    is_local: bool = False  # sigma="local"; `sigma` is then None
    family: Family = GAUSSIAN

    def __post_init__(self) -> None:
        if self.noise is not None:
            check_noise(self.model, self.noise_terms)

    def changed(self, **changes: Any) -> "Settings":
        """Do what `dataclasses.replace` does, in a tenth of the time."""
        settings = object.__new__(Settings)
        object.__setattr__(settings, "__dict__", self.__dict__ | changes)
        settings.__post_init__()
        return settings

    @property
    def mapping(self) -> Transform:
        """The way to the working scale and back."""
        return self.family.mapping(self.transform)

    @property
    def is_automatic(self) -> bool:
        """Whether terms are to be found in the data."""
        return self.model is None or self.model.is_automatic

    @property
    def own_terms(self) -> tuple[Component, ...]:
        """The model's terms, other than `Auto`."""
        return tuple(t for t in self.model.terms if not t.is_automatic) if self.model else ()

    @property
    def noise_terms(self) -> tuple[Component, ...]:
        return () if self.noise is None or isinstance(self.noise, str) else self.noise.terms

    @property
    def whole_model(self) -> Model:
        """The model of the chain: that of the signal, and the noise terms."""
        assert self.model is not None
        return with_noise(self.model, self.noise_terms)

    def with_default_penalties(self) -> "Settings":
        """Fill in the penalties that go with a given model."""
        return self.changed(
            measurement=self.measurement or self.family.penalty,
            process=self.process or _L2,
            prior=self.prior or _L2,
        )

    @property
    def is_heavy(self) -> bool:
        """Whether a noise follows Student's t."""
        return isinstance(self.measurement, StudentT) or isinstance(self.process, StudentT)

    def convex(self) -> "Settings":
        """Return the settings with Huber's penalty in place of Student's t."""
        return self.changed(measurement=convex(self.measurement), process=convex(self.process))

    def white_noise(self, series: Series) -> Noise | None:
        """Return the measurement noise, or None if it is still to be chosen."""
        if self.sigma is not None:
            return Noise(sigma=self.sigma)
        model, channels = self.model, series.values.shape[1]
        return None if model is None else model.stated_noise(series.timeline, channels)

    def with_sigma(self, sigma: Array) -> "Settings":
        """Return the settings with these numbers for sigma, in place of a local one too."""
        return self.changed(sigma=sigma, is_local=False)

    def lacks_sigma(self, series: Series) -> bool:
        """Say whether the level of the white noise is left to choose."""
        return self.sigma is None and not self.is_local and self.white_noise(series) is None

    def is_open(self, series: Series) -> bool:
        """Say whether the model or the noise is left to choose."""
        if self.model is None or self.model.is_open():
            return True
        if self.noise is not None and any(term.is_open() for term in self.noise_terms):
            return True
        return self.lacks_sigma(series)


def convex(penalty: Penalty | StudentT | None) -> Penalty | None:
    """Return the penalty, or the convex one from which reweighting starts."""
    return _HUBER if isinstance(penalty, StudentT) else penalty
