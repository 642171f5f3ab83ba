"""Convex sets, which serve as the U of ``plq.Penalty(U, M, b, B)``."""

from plq.penalties.balls import Ball, Ellipsoid
from plq.penalties.cones import Lorentz, Orthant, Sector, Semidefinite
from plq.penalties.sets import Box, Polyhedron, Product

__all__ = [
    "Ball",
    "Box",
    "Ellipsoid",
    "Lorentz",
    "Orthant",
    "Polyhedron",
    "Product",
    "Sector",
    "Semidefinite",
]
