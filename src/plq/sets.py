"""Sets that serve as the U of ``plq.Penalty(U, M, b, B)``."""

from plq.penalties.sets import Box, Polyhedron

__all__ = ["Box", "Polyhedron"]
