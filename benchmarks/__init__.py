"""Timings of plq beside its peers. Run ``python -m benchmarks.speed --help``."""
