"""The numbers that follow from an estimate."""
