"""What a fit says: bands, events, other times, its summary and its picture."""
