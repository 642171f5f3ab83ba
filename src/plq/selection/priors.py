"""What the search believes before it sees the readings. Costs are in deviance: -2 log of the odds.

Sizes count in the readings' range and times in typical steps, so no choice depends on units.
"""

import math

# Structure
#: The odds are 7 to 1 against each further term, which may be tried in about 7 forms.
TERM_COST = 4.0
#: Between orders that predict alike, the smoother has the better derivative.
ORDER_GAIN = 1.5
#: On a narrow range logarithms change nothing but the units of sigma.
LOG_COST = 2.0
#: By the innovations' degrees of freedom: each step to heavier tails is e times less likely.
DOF_COSTS = {math.inf: 0.0, 20.0: 2.0, 8.0: 4.0, 4.0: 6.0}
#: A shift of the whole range is 2.5 deviations.
SHIFT_VARIANCE = 0.4**2

# Parameters. These deviations of a logarithm settle what a short series leaves open, and no more.
NARROW, WIDE, VAGUE = 1.0, 1.5, 4.0
SIZES = 1e-9, 30.0
#: A smooth signal has about this deviation, and a slow rough one half of it.
SIGNAL_SIZE = 0.25
#: Where the search for a short correlation time starts.
QUICK_STEPS = 3.0
#: Of the logarithm of counts' deviation over Poisson's.
DISPERSION_SPREAD = 2.0

# Seasons
#: The harmonics' variances fall off as one of these powers of their number.
HARMONIC_POWERS = 0.0, 1.0, 2.0, 4.0, 7.0
#: The chances that a harmonic lies far below, on and far above that law: in a pattern with most of
#: its harmonics, and in one with few.
HARMONIC_SHARES = (0.1, 0.85, 0.05), (0.75, 0.2, 0.05)
#: In log evidence: within a pattern, about one harmonic in five is too faint to keep.
ABSENT_HARMONIC = 0.25
#: The highest of N lines exceeds log N by this much in one series of noise in a hundred.
BEYOND_CHANCE = 4.6
