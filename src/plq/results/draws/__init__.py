"""Whole signals drawn from the density proportional to exp(-objective)."""
