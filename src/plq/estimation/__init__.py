"""Given the terms of a model, its most likely parameters."""
