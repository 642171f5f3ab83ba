"""The back end for problems that form a chain in time."""
