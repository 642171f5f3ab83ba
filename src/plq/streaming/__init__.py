"""Fixed-lag smoothing of readings as they arrive."""
