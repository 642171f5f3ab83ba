"""The errors and warnings that plq raises."""

__all__ = [
    "ConvergenceWarning",
    "InfeasibleError",
    "InputError",
    "PLQError",
    "UnboundedError",
    "UnobservableError",
]


class PLQError(ValueError):
    """Base class of every error that plq raises."""


class InputError(PLQError):
    """An argument has the wrong type, shape or value."""


class InfeasibleError(PLQError):
    """No point meets all the constraints."""


class UnboundedError(PLQError):
    """The objective decreases without limit."""


class UnobservableError(PLQError):
    """The data do not determine some part of the unknowns."""


class ConvergenceWarning(UserWarning):
    """The solver stopped short of its tolerance and returned its best iterate."""
