"""scikit-learn estimators with any PLQ loss and penalty."""

try:
    import sklearn  # noqa: F401
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "plq.estimators needs scikit-learn; install it with: pip install scikit-learn",
        name="sklearn",
    ) from error

from plq.estimators.classifier import PLQClassifier
from plq.estimators.regressor import PLQRegressor

__all__ = ["PLQClassifier", "PLQRegressor"]
