"""Fixed-lag smoothing of readings as they arrive."""

from plq.smoothing.stream.interface import Point, Stream

__all__ = ["Point", "Stream"]
