"""Which of a candidate's terms count as noise. Readings cannot tell, so this is a convention."""

from plq.selection.candidate import Candidate
from plq.selection.terms import OpenTerm

#: Noise forgets so many times sooner than the rest moves, and so many times within the series.
_SOONER, _OFTEN = 8.0, 50.0
#: In steps: a series of days of minutes. What is signal in it must stay so as the series grows.
_LONG = 16_000
#: In steps. A smooth term that remembers for longer traces a shape, and is signal.
_LONGEST_SMOOTH = 2.0


def quick_terms(candidate: Candidate) -> list[OpenTerm]:
    """Return the found terms whose correlation time is much shorter than that of all the others."""
    terms = sorted(candidate.found_terms, key=lambda each: each.correlation_time)
    steps = min(candidate.readings.steps, _LONG)
    for count in range(len(terms) - 1, 0, -1):
        limit = min(terms[count].correlation_time / _SOONER, steps / _OFTEN)
        limits = (limit if t.term.size == 1 else min(limit, _LONGEST_SMOOTH) for t in terms)
        if all(t.correlation_time <= own for t, own in zip(terms[:count], limits, strict=False)):
            return terms[:count]
    return []
