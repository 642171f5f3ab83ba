"""The term that stands for those that the data are to choose."""

from dataclasses import dataclass
from typing import ClassVar, NoReturn

from plq.errors import InputError
from plq.models.components import Component


@dataclass(frozen=True)
class Auto(Component):
    """Whatever else the data need: a trend, seasons, shifts of level, noise terms and a scale.

    The other terms of the model stay, and the search starts from them. ``Auto()`` alone is the
    automatic fit. The fit's `settings` hold what was found in its place.
    """

    name = "auto"
    units: ClassVar = {}
    is_automatic = True

    def is_open(self) -> bool:
        return True

    @property
    def scale(self) -> None:
        return None

    def _refuse(self, *_: object) -> NoReturn:
        raise InputError("Auto() has no matrices; fit it with plq.smooth, and use fit.settings")

    with_scale = transition = unit_factor = _refuse  # type: ignore[assignment]
