"""Data in, settings out: candidates and their scores."""
