"""Likelihood, leave-one-out and covariances of a linear Gaussian chain."""
