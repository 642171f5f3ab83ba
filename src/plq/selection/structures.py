"""Proposing stochastic terms. Far from data, each set settles on a level or a fading slope."""

import math
from collections.abc import Iterator

from plq.estimation.unknown import Unknown
from plq.models.trend import Trend
from plq.selection import priors
from plq.selection.candidate import Candidate
from plq.selection.readings import Readings
from plq.selection.terms import (
    CONSTANT,
    OpenTerm,
    matern,
    size_about,
    time_about,
    walk,
    white_noise,
)

#: Costs this close are a tie.
_TIE = 2.0
#: Odds of 50 to 1.
_PLAINLY = 8.0
_NEXT_ORDER = {2: 3, 3: 4, 4: 6}
#: Fewer readings than this cannot tell one kind of correlation from another.
_FEWEST = 100


def first_terms(readings: Readings) -> Iterator[tuple[tuple[OpenTerm, ...], Unknown]]:
    """Yield, each with its white noise: a walk and a slope, a smooth term, and two rough ones."""
    size = size_about(readings.change / 5, priors.WIDE)
    time = time_about(readings.steps, readings, priors.NARROW)
    slope = OpenTerm(Trend(2, damping=1.0), size, time, "damping")
    yield (walk(readings), slope), white_noise(readings, priors.WIDE)
    smooth = matern(2, priors.SIGNAL_SIZE, readings.steps**0.6, readings)
    yield (CONSTANT, smooth), white_noise(readings)
    if len(readings.rows) >= _FEWEST:
        yield (CONSTANT, _slow(readings), _quick(readings)), white_noise(readings)


def _slow(readings: Readings) -> OpenTerm:
    return matern(1, priors.SIGNAL_SIZE / 2, readings.steps / 10, readings)


def _quick(readings: Readings) -> OpenTerm:
    return matern(1, readings.change / 2, priors.QUICK_STEPS, readings)


def other_kinds(best: Candidate) -> Iterator[Candidate]:
    """Propose each of the first sets afresh."""
    for terms, noise in first_terms(best.readings):
        if [each.term for each in terms] != [each.term for each in best.found_terms]:
            noise = noise.at(best.noise.value) if best.may_vary_scale else best.noise
            yield best.with_terms(terms).but(noise=noise).fitted()


def more_terms(best: Candidate) -> Iterator[Candidate]:
    """Propose one more quick or slow term, and a smooth term in place of a rough one."""
    readings, terms = best.readings, best.found_terms
    if len(readings.rows) < _FEWEST:
        return
    rough = [each for each in terms[1:] if each.term.size == 1]
    if len(rough) < 2:
        yield best.with_terms((*terms, _quick(readings))).fitted()
        yield best.with_terms((*terms, _slow(readings))).fitted()
    if len(rough) == len(terms) - 1:
        for old in rough:
            new = matern(2, old.size.size, max(old.time.size / 3, 2.0), readings)
            yield best.with_terms((*(each for each in terms if each is not old), new)).fitted()


def smoother(best: Candidate) -> Iterator[Candidate]:
    """Propose ever higher orders for the smooth term, while they do better."""
    # A high order forecasts boldly, so on few readings it must win plainly.
    bar = best.cost - _PLAINLY if len(best.inliers) < _FEWEST else math.inf
    while True:
        terms, readings = best.found_terms, best.readings
        old = next((each for each in terms if each.term.size in _NEXT_ORDER), None)
        if old is None or (len(terms) > 2 and old.term.size > 2):
            return
        size = old.size.size if old.time_name == "length_scale" else priors.SIGNAL_SIZE
        time = min(old.time.size, readings.steps) * 0.7
        new = matern(_NEXT_ORDER[old.term.size], size, time, readings)
        rival = best.with_terms((CONSTANT, *(new if t is old else t for t in terms[1:]))).fitted()
        if rival.cost < bar:
            yield rival
        if rival.cost > best.cost + _TIE:
            return
        best = rival


def fewer_terms(best: Candidate) -> Iterator[Candidate]:
    """Propose leaving out each term in turn, if the others need hardly move to make up for it."""
    if len(best.inliers) < _FEWEST:
        return  # nor can they show that a term is absent, so its prior had better stay
    for i in reversed(range(len(best.found_terms))):
        if (terms := best.found_terms)[i].size.is_open:
            rival = best.with_terms(terms[:i] + terms[i + 1 :] if i else (CONSTANT, *terms[1:]))
            if rival.cost < best.cost + 2 * math.sqrt(len(best.inliers)):
                yield (rival := rival.fitted())
                best = min(best, rival)
