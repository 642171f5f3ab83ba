"""How well, and how fast, ``plq.smooth(y)`` fills gaps, forecasts and finds seasons."""
