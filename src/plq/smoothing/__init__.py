"""Settings in, estimate out."""
