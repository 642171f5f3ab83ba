"""Student's t, whose tails are heavier than those of any convex penalty."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from plq.arrays import Array, as_floats, as_positive


@dataclass(frozen=True, repr=False)
class StudentT:
    """What `student_t` returns. It is not convex, so it is no `Penalty` and has no calculus."""

    df: float
    dimension = 1

    def __call__(self, y: ArrayLike) -> Array:
        """Evaluate elementwise."""
        return (self.df + 1) / 2 * np.log1p(as_floats(y, "y") ** 2 / self.df)

    def __repr__(self) -> str:
        return f"student_t(df={self.df!r})"


def student_weight(t: StudentT, residuals: Array) -> Array:
    """Return the curvature of the parabola that touches t from above at ± each residual."""
    return (t.df + 1) / (t.df + residuals * residuals)


def student_t(df: float = 4.0) -> StudentT:
    """Return (df + 1) / 2 * log(1 + y² / df), for `smooth`'s measurement or process; df > 0.

    A far outlier has next to no pull under it. It is not a quadratic support function: `smooth`
    finds a local minimum by reweighted convex solves, starting from the Huber fit.
    """
    return StudentT(as_positive(df, "df"))
