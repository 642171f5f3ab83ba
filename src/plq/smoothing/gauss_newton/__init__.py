"""Smoothing under a nonlinear model: the convex-composite Gauss-Newton method."""
