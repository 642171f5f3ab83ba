"""How readings relate to a signal: as plain numbers, counts, angles or fixes on the globe."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from plq.arrays import Array, Mask
from plq.data.counts import LEAST_LOG_RATE, count_band, count_scores, working_values
from plq.data.globe import coordinate_in
from plq.data.series import Series
from plq.errors import InputError
from plq.models.noise import Noise
from plq.observations.circles import GLOBE, Circle
from plq.observations.flags import OUTLIER_LEVEL
from plq.observations.scales import RATE, TRANSFORMS, Transform
from plq.penalties import Penalty, StudentT, huber, l2, vector_huber

_NO_ORDER = "angles and tracks have no order, so they take no bounds or monotone"


@dataclass(frozen=True)
class Family:
    """A signal with noise added: Gaussian, but for what the measurement penalty makes of it.

    `values` and `expected` are on the working scale, with a row for each time.
    """

    #: The measurement penalty that goes with a given model.
    penalty: ClassVar[Penalty] = huber()
    #: How many columns of y make one reading.
    width: ClassVar[int] = 1
    #: Whether the level of the noise may be measured around each reading.
    may_vary_sigma: ClassVar[bool] = True
    #: What a summary calls the gradual part of the signal: with a timescale, and without.
    nouns: ClassVar[tuple[str, str]] = "a trend", ""

    @property
    def keywords(self) -> dict[str, Any]:
        """The arguments of `smooth` that ask for this family."""
        return {}

    @property
    def periods(self) -> tuple[float | None, ...]:
        """The periods that were given for angles."""
        return ()

    def mapping(self, transform: str | None) -> Transform:
        """Return the way to the working scale and back. A transform that was not chosen is none."""
        return TRANSFORMS[transform or "none"]

    def default_sigma(self) -> Array | None:
        """Return the sigma that goes with a given model, or None if it must be chosen."""
        return None

    def checked_sigma(self, series: Series, sigma: Array | None, listed: bool) -> Array | None:
        """Check a user's y and sigma. `listed` says that settings differ by column."""
        return sigma

    def check_order(self) -> None:
        """Raise unless the signal can be bounded or monotone."""

    def check_loglikelihood(self) -> None:
        """Raise unless the readings have a Gaussian likelihood."""

    def has_timescale(self, process: Penalty | StudentT | None) -> bool:
        """Say whether one period tells how quickly the signal moves under a process penalty."""
        return True

    def whole(self, table: Any) -> Any:
        """Return the greatest of the entries that belong to each reading."""
        return table

    def corrected(self, given: Array, values: Array) -> Array:
        """Return readings to which a user has added something, in the range of those given."""
        return values

    def readings(self, values: Array, expected: Array) -> Array:
        """Return the Gaussian readings that stand for the true ones near a fit."""
        return values

    def scores(self, values: Array, expected: Array, noise: Noise, sigma: Array | None) -> Array:
        """Return the readings less the expected, in sigmas; NaN for missing and exact ones."""
        deviations = noise.deviations()
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(deviations > 0, (values - expected) / deviations, np.nan)

    def distances(self, scores: Array) -> Array:
        """Return how far each reading is from the expected."""
        return np.abs(scores)

    def plausible(self, values: Array, inliers: Mask) -> Mask:
        """Return the readings to begin with, given those that are near a running median."""
        return inliers

    def reading_band(
        self, centre: Array, variance: Array, sigma: Array | None, level: float
    ) -> list[Array] | None:
        """Return the band for a new reading, or None if the residuals must show its reach."""
        return None


@dataclass(frozen=True)
class Poisson(Family):
    """Counts. The model is that of the log rate, and sigma is their deviation over Poisson's."""

    penalty = l2()
    may_vary_sigma = False

    @property
    def keywords(self) -> dict[str, Any]:
        return {"measurement": "poisson"}

    def mapping(self, transform: str | None) -> Transform:
        return RATE

    def default_sigma(self) -> Array:
        return np.ones((1, 1))

    def check_loglikelihood(self) -> None:
        raise InputError(
            "loglikelihood is Gaussian, but this fit takes the readings as Poisson counts; fit "
            "with measurement='l2' to have one"
        )

    def readings(self, values: Array, expected: Array) -> Array:
        return working_values(values, np.maximum(expected, LEAST_LOG_RATE))

    def scores(self, values: Array, expected: Array, noise: Noise, sigma: Array | None) -> Array:
        assert sigma is not None
        return count_scores(values, np.exp(np.maximum(expected, LEAST_LOG_RATE)), sigma)

    def plausible(self, values: Array, inliers: Mask) -> Mask:
        """A few events stand out from a median of none."""
        return inliers | (values <= OUTLIER_LEVEL**2)

    def reading_band(
        self, centre: Array, variance: Array, sigma: Array | None, level: float
    ) -> list[Array]:
        assert sigma is not None
        return count_band(np.maximum(centre, LEAST_LOG_RATE), variance, sigma, level)


@dataclass(frozen=True)
class Circular(Family):
    """Angles. A model's channels may have a period each, with None for what is no angle."""

    period: float | tuple[float | None, ...]

    @property
    def keywords(self) -> dict[str, Any]:
        return {"wrap": self.period}

    @property
    def periods(self) -> tuple[float | None, ...]:
        return self.period if isinstance(self.period, tuple) else (self.period,)

    def mapping(self, transform: str | None) -> Transform:
        return Circle(np.array(self.periods, float))

    def corrected(self, given: Array, values: Array) -> Array:
        circle = self.mapping(None)
        return np.where(
            values == given, given, circle.for_signs(circle.signs(given)).inverse(values)
        )

    def check_order(self) -> None:
        raise InputError(_NO_ORDER)


@dataclass(frozen=True)
class Geographic(Family):
    """Fixes on the globe, which a `Track` asks for. Each is judged as one point."""

    #: On the distance to a fix. Gaussian noise in a plane is within this seven times in eight.
    penalty = vector_huber(2.0)
    width = 2
    may_vary_sigma = False
    nouns = "a path", "a path on the globe"

    def mapping(self, transform: str | None) -> Transform:
        return GLOBE

    def checked_sigma(self, series: Series, sigma: Array | None, listed: bool) -> Array | None:
        names = list(series.container.names)
        if (width := series.values.shape[1]) != 2:
            raise InputError(f"Track needs two columns, latitude and longitude, but y has {width}")
        if listed:
            raise InputError(
                "Track takes its two columns as one point, so no setting can be a list"
            )
        if [(coordinate_in(name) or [None])[0] for name in names] == [1, 0]:
            raise InputError(f"Track needs latitude first, but the columns of y are {names}")
        if sigma is not None and (sigma != sigma[:, :1])[..., -1].any():
            raise InputError("a Track's sigma is in metres: give one number, or one for each fix")
        return None if sigma is None else sigma[:, :1]

    def check_order(self) -> None:
        raise InputError(_NO_ORDER)

    def check_loglikelihood(self) -> None:
        raise InputError(
            "a Track has no loglikelihood, since it is fitted to points in space and not to their "
            "latitudes and longitudes; compare settings with plq.tune"
        )

    def has_timescale(self, process: Penalty | StudentT | None) -> bool:
        """If it stops and goes, how quickly it moves depends on how far."""
        return process == l2()

    def whole(self, table: Any) -> Any:
        return table.max(axis=1, keepdims=True)

    def distances(self, scores: Array) -> Array:
        return np.asarray(np.linalg.norm(scores, axis=1, keepdims=True))


GAUSSIAN, POISSON, GEOGRAPHIC = Family(), Poisson(), Geographic()
