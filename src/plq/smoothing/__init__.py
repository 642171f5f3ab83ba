"""Smoothing a series: from users' arguments to a chain problem, and from its solution to a Fit."""
