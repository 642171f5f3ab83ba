"""The scale on which a series is smoothed, and the way back to the units of y."""

import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from plq.arrays import Array
from plq.data.series import Series
from plq.errors import InfeasibleError, InputError

#: A sum of derivatives of the working signal: the factor on each, by its order.
Weights = dict[int, Array]


class Transform:
    """A map from y's units to the working scale. This one changes nothing."""

    #: Whether a difference on the working scale is a factor in y's units.
    is_relative = False
    #: What a summary writes after a size, and then after the size of the noise.
    unit, remark = "", " in the data's units"

    def forward(self, values: Array) -> Array:
        """Return values on the working scale, with NaN for those that have no place on it."""
        return values

    def working(self, series: Series) -> Array:
        """Like `forward`, for a map that has a use for the times."""
        return self.forward(series.values)

    def continued(self, series: Series, guide: Array) -> Array:
        """Like `working`, for a window whose angles must go on from those of a guide."""
        return self.working(series)

    def turned_to(self, values: Array, guide: Array) -> Array:
        """Add the whole turns that bring each angle nearest to a guide, where there is one."""
        return values

    def inverse(self, values: Array) -> Array:
        """Return values in y's units."""
        return values

    def around(self, centre: Array, half: Array) -> list[Array]:
        """Return in y's units the ends of a band that is given on the working scale."""
        return [self.inverse(centre + side * half) for side in (-1, 1)]

    def difference(self, readings: Array, signal: Array) -> Array:
        """Return the residuals, in y's units."""
        return readings - signal

    def distance(self, values: Array, expected: Array) -> Array:
        """Return how far apart, in y's units, readings and a fit on the working scale are."""
        return np.abs(values - expected)

    def flags(self, working: Any) -> Any:
        """Return flags or a mask like y from those on the working scale."""
        return working

    def period_of(self, column: int) -> float | None:
        """Return the period of a column of y, if it is an angle."""
        return None

    def signs(self, values: Array) -> Array:
        """Return each column's evidence, which adds up over readings, that angles have a sign."""
        return np.zeros(values.shape[1])

    def for_signs(self, signs: Array) -> Self:
        """Return the map that gives angles back in the range for which there is such evidence."""
        return self

    def check(self, series: Series) -> None:
        """Raise if a reading has no place on the working scale."""

    def check_window(self, series: Series) -> None:
        """Like `check`, for the latest readings of a stream."""
        self.check(series)

    def bounds(self, low: Array, high: Array) -> tuple[Array, Array] | None:
        """Return bounds on the working scale, or None if they stay as they are."""
        return None

    def derivative(self, working: Callable[[int], Array], order: int) -> Array:
        """Return a derivative in y's units, from those of any order on the working scale."""
        return working(order)

    def derivative_variance(
        self, working: Callable[[int], Array], order: int, variance: Callable[[Weights], Array]
    ) -> Array:
        """Return the variance of `derivative`, which is linear in each working column's."""
        deviation = np.sqrt(variance({order: np.ones_like(working(order))}))

        def share(axis: Array) -> Array:
            return self.derivative(lambda n: deviation * axis if n else working(0), order) ** 2

        return np.asarray(sum(map(share, np.eye(deviation.shape[1]))))

    def velocity(self, working: Callable[[int], Array]) -> Array:
        """Return the metres in unit time, to the north and to the east."""
        raise InputError("speed and course need the model plq.Track(); see derivative()")

    def shares(self, terms: list[Array]) -> list[Array]:
        """Return what each term adds, in y's units, to the sum of those before it."""
        return terms

    def change(self, reached: Array, shift: Array) -> Array:
        """Return the size in y's units of a shift that ends at some working value."""
        return shift


class _Log(Transform):
    is_relative, remark = True, " (it grows with the level, so a log scale was used)"

    def forward(self, values: Array) -> Array:
        return np.log(np.where(values > 0, values, np.nan))

    def inverse(self, values: Array) -> Array:
        with np.errstate(over="ignore"):  # a far band may have no upper end
            return np.exp(values)

    def distance(self, values: Array, expected: Array) -> Array:
        return np.abs(self.inverse(values) - self.inverse(expected))

    def check(self, series: Series) -> None:
        if (unusable := series.values <= 0).any():
            value = series.values[unusable][0]
            raise InputError(
                f"transform 'log' needs readings above 0, but {series.label} has {value:g}; "
                "give reject to leave such readings out as outliers, or transform 'none'"
            )

    def bounds(self, low: Array, high: Array) -> tuple[Array, Array]:
        if (high <= 0).any():
            raise InfeasibleError(
                "on a log scale the signal is above 0, so an upper bound must be too"
            )
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(low, 0.0)), np.log(high)

    def derivative(self, working: Callable[[int], Array], order: int) -> Array:
        """Apply Leibniz's rule to f' = g' f, where f = exp g."""
        g = [working(n) for n in range(order + 1)]
        f = [self.inverse(g[0])]
        for n in range(order):
            f.append(np.sum([math.comb(n, k) * g[k + 1] * f[n - k] for k in range(n + 1)], axis=0))
        return f[order]

    def derivative_variance(
        self, working: Callable[[int], Array], order: int, variance: Callable[[Weights], Array]
    ) -> Array:
        """The delta method: a small change h in g changes f by h f, to which Leibniz applies."""
        f = [self.derivative(working, n) for n in range(order + 1)]
        return variance({k: math.comb(order, k) * f[order - k] for k in range(order + 1)})

    def shares(self, terms: list[Array]) -> list[Array]:
        return list(np.diff(self.inverse(np.cumsum(terms, axis=0)), axis=0, prepend=0.0))

    def change(self, reached: Array, shift: Array) -> Array:
        return self.inverse(reached) - self.inverse(reached - shift)


class _Rate(_Log):
    """The model of counts is that of their log rate. The counts themselves stay as they are."""

    def forward(self, values: Array) -> Array:
        return np.where(values >= 0, values, np.nan)

    def distance(self, values: Array, expected: Array) -> Array:
        return np.abs(values - self.inverse(expected))

    def check(self, series: Series) -> None:
        if (unusable := series.values < 0).any():
            raise InputError(
                f"measurement 'poisson' needs counts of 0 or more, but {series.label} has "
                f"{series.values[unusable][0]:g}; give reject to leave such readings out"
            )


IDENTITY, RATE = Transform(), _Rate()
TRANSFORMS = {"none": IDENTITY, "log": _Log()}


def as_transform_name(value: Any, argument: str) -> str:
    """Check the name of a transform."""
    if not (isinstance(value, str) and value in TRANSFORMS):
        raise InputError(f"{argument} must be {' or '.join(map(repr, TRANSFORMS))}, got {value!r}")
    return str(value)
