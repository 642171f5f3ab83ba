"""What the property tests share: Hypothesis settings, series, and the forms an array may take.

PLQ_EXAMPLES=500 pytest tests/properties searches harder than the usual run.
"""

import os

import numpy as np
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st

seeded = settings(
    max_examples=int(os.environ.get("PLQ_EXAMPLES", "15")),
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.explicit, Phase.generate],  # a seed shrinks to nothing simpler
    suppress_health_check=[HealthCheck.too_slow],
)

seeds = st.integers(0, 2**32 - 1)
magnitudes = st.floats(-9, 9).map(lambda exponent: 10.0**exponent)


def dirty_series(seed):
    """A wave with heavy-tailed noise, at uneven times."""
    rng = np.random.default_rng(seed)
    t = np.cumsum(rng.uniform(0.2, 1.8, rng.integers(8, 70)))
    return 3 * np.sin(t / 6) + 0.3 * rng.standard_t(2, len(t)), t


def read_only(array):
    array = array.astype(float)
    array.flags.writeable = False
    return array


#: Each holds small whole numbers that are not negative, exactly.
FORMS = {
    "double": lambda array: array.astype(float),
    "int64": lambda array: array.astype(np.int64),
    "uint8": lambda array: array.astype(np.uint8),
    "float32": lambda array: array.astype(np.float32),
    "big-endian": lambda array: array.astype(">f8"),
    "read-only": read_only,
    "strided": lambda array: np.repeat(array.astype(float), 2, axis=-1)[..., ::2],
    "reversed": lambda array: array[::-1].astype(float)[::-1],
    "by columns": lambda array: np.asfortranarray(array, float),
}


def check_forms(solve, arrays):
    """`solve` gives the same for every form of the arrays, and leaves them as they were."""
    expected = solve(**{name: array.astype(float) for name, array in arrays.items()})
    for label, form in FORMS.items():
        given = {name: form(array) for name, array in arrays.items()}
        np.testing.assert_allclose(solve(**given), expected, atol=1e-6, err_msg=label)
        for name, array in given.items():
            np.testing.assert_array_equal(array, arrays[name], err_msg=f"{label} {name}")
            assert array.flags.writeable == (label != "read-only")
