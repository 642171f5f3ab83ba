"""How well, and how fast, ``plq.smooth(y)`` does with no settings."""
