"""Refusing a model whose matrices would fill the memory."""

from plq.errors import InputError

# In bytes: what a model may take if it has more unknowns than there are rows, and at all.
_SPARE_MEMORY, _ANY_MEMORY = 1.5e9, 2.5e11
# How many square matrices a solve holds in the states, besides one for each row, and in the
# coefficients.
_OF_STATES, _OF_COEFFICIENTS = 8, 4


def check_memory(model: object, states: int, waves: int, rows: int, channels: int) -> None:
    """Raise if so many states and coefficients of waves are too many for a series."""
    need = 8 * channels**2 * ((rows + _OF_STATES) * states**2 + _OF_COEFFICIENTS * waves**2)
    if need > (_SPARE_MEMORY if states + waves > rows else _ANY_MEMORY):
        raise InputError(
            f"{model!r} has {states + waves:,} states and coefficients, which would take "
            f"{need / 1e9:,.1f} GB or more; give fewer harmonics, or leave their number to be "
            "chosen. Each harmonic takes two, and a series can determine only one for each row"
        )
