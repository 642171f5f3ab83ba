"""Users' linear operators: SciPy's, PyLops' and any other with their methods."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from plq.arrays import Array
from plq.errors import InputError
from plq.solver.linear.operators import Operator
from plq.solver.linear.probing import local_entries

# An operator of up to 8 MB is written out, since a factorisation is quicker and surer.
_MOST_WRITTEN = 1 << 20
# Loose enough for products in single precision, and far below what a wrong transpose gives.
_TRANSPOSE_ERROR = 1e-4


def is_operator(matrix: Any) -> bool:
    """Say whether the matrix is known by its products."""
    return hasattr(matrix, "matvec") and hasattr(matrix, "shape")


def check_operator(operator: Any) -> None:
    """Refuse an operator unless it is real and linear, and `rmatvec` is its transpose."""
    if len(operator.shape) != 2:
        raise InputError(f"matrix must have two axes, got shape {operator.shape}")
    rng = np.random.default_rng(0)
    y, x = (rng.standard_normal(length) for length in operator.shape)
    forward, backward = _products(operator)
    image = forward(x)
    try:
        back = backward(y)
    except NotImplementedError:
        raise InputError("matrix is an operator with no rmatvec; give it its transpose") from None
    if not (np.isfinite(image).all() and np.isfinite(back).all()):
        raise InputError("matrix is an operator whose products hold NaN or infinite values")
    size = np.linalg.norm(image) + np.linalg.norm(back)
    if abs(y @ image - x @ back) > _TRANSPOSE_ERROR * size:
        raise InputError(
            "matrix must be a linear operator whose rmatvec is the transpose of its matvec, but "
            f"for random x and y, y @ matvec(x) is {y @ image:.6g} and x @ rmatvec(y) is "
            f"{x @ back:.6g}"
        )


def solver_form(operator: Any) -> Any:
    """Return a small operator as a plain matrix, and any other as an `Operator`."""
    rows, size = map(int, operator.shape)
    forward, backward = _products(operator)
    if rows * size <= _MOST_WRITTEN:
        if size <= rows:
            return sparse.csr_array(_images(forward, size, rows).T)
        return sparse.csr_array(_images(backward, rows, size))
    known = local_entries(forward, size)
    opaque = np.full(rows, known is None)
    known = sparse.csr_array((rows, size)) if known is None else known
    return Operator(forward, backward, known, opaque)


def _images(product: Callable[[Array], Array], count: int, length: int) -> Array:
    """Return the product with each unit vector, as rows."""
    return np.array([product(np.eye(1, count, i)[0]) for i in range(count)]).reshape(count, length)


def _products(operator: Any) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
    """Return the two products, which share no memory with the user's code."""

    def product(name: str, length: int) -> Callable[[Array], Array]:
        def apply(vector: Array) -> Array:
            if not hasattr(operator, name):
                raise NotImplementedError
            try:
                result = np.asarray(getattr(operator, name)(vector.copy()))
            except ValueError as error:
                raise InputError(
                    f"matrix.{name} failed on {len(vector)} values: {error}"
                ) from error
            if np.iscomplexobj(result):
                raise InputError(
                    f"matrix must be real, but its {name} returns complex values; stack the real "
                    "and imaginary parts as rows"
                )
            if result.size != length:
                raise InputError(f"matrix.{name} must return {length} values, got {result.size}")
            return result.astype(np.float64).ravel()

        return apply

    return product("matvec", operator.shape[0]), product("rmatvec", operator.shape[1])
