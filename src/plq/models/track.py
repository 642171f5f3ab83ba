"""A point that moves on the globe."""

from dataclasses import dataclass
from typing import ClassVar

from plq.models.components import Component
from plq.models.model import Parameter
from plq.models.trend import Trend


@dataclass(frozen=True, repr=False)
class Track(Trend):
    """Latitude and longitude, in degrees and in that order, as one point on the globe.

    `sigma` is in metres, along each of north and east. The states are the position and the velocity
    along each of three axes through the Earth's centre, so no place on the globe is special.

    Parameters
    ----------
    intensity : float, optional
        The variance that the velocity gains in unit time, in metres and the units of t. Larger
        values follow the fixes more closely. By default it is chosen from the data.
    damping : float, time delta or text, optional
        The time in which the velocity fades by e, and so how long the point coasts into a gap. By
        default it is chosen from the data.
    """

    order: ClassVar[int] = 2  # type: ignore[misc]
    name = "track"
    ties_columns = is_on_globe = True

    def parameters(self) -> dict[str, Parameter]:
        return Component.parameters(self)

    def channels(self) -> int:
        return 2

    def why_undetermined(self, label: str, state: int) -> str:
        return f"{label} has no fix with both a latitude and a longitude"
