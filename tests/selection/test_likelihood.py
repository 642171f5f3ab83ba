"""The compiled parts of the likelihood's climb, against their plain versions."""

import numpy as np
import pytest
from scipy.optimize import minimize

import plq
from plq.data.series import Series
from plq.selection import structures
from plq.selection.background import ONE, Background, Coordinate, Slot
from plq.selection.candidate import Candidate
from plq.selection.likelihood import prior_cost
from plq.selection.matrices import PER_FOLD, Matrices
from plq.selection.readings import Readings, Times
from plq.selection.student import TAILS, derivatives, deviances, total_deviances
from plq.smoothing.settings import Settings

TERMS = [
    (plq.Matern(1), "length_scale"),
    (plq.Matern(4), "length_scale"),
    (plq.Trend(2, damping=1.0), "damping"),
    (plq.Trend(3), None),
    (plq.Matern(2, 400.0), None),
]


@pytest.mark.parametrize(("term", "remembers"), TERMS)
@pytest.mark.parametrize("memory", [0.7, 33.0, 1e6])
def test_looked_up_matrices_are_a_terms_own_at_a_memory_close_by(term, remembers, memory):
    step, fixed = 60.0, Coordinate.fixed
    times = Times(np.cumsum([0, 0, 1e-3, 60, 77, 1e5]), step)
    slot = Slot(term, fixed(0.3), fixed(memory) if remembers else ONE, remembers)
    background = Background((structures.CONSTANT, slot), fixed(0.1))
    matrices = Matrices(background, times, lanes=1)
    matrices.move_to(background.point[None])
    model, size = matrices.filter(None), term.size
    block = slice(1, 1 + size) if size > 1 else slice(3, 4)
    units, on_grid = step ** np.arange(size), lambda x: np.round(np.log(x) * PER_FOLD) / PER_FOLD
    for kind, length in enumerate(times.kinds[0], 1):
        error = np.log(length / step) - on_grid(length / step) if length else 0.0
        assert abs(error) < 0.004
        own = slot._replace(memory=fixed(np.exp(on_grid(memory)))).fitted(1.0, step)
        if remembers:  # its first stationary state keeps its deviation, in its own time
            moved = slot._replace(
                size=fixed(0.3 * np.exp(-error * (remembers == "damping"))),
                memory=fixed(np.exp(on_grid(memory) + error)),
            )
            own = moved.fitted(1.0, step)
        factor = own.scale * own.unit_factor(np.array([length]))[0] * units
        G = own.transition(np.array([length]))[0] * units[:, None] / units
        assert model.G[kind, block, block] == pytest.approx(G, rel=1e-9, abs=1e-200)
        deviations = np.linalg.norm(factor, axis=0)
        miss = np.abs(model.Q[kind, block, block] - factor.T @ factor)
        assert (miss <= 1e-9 * np.outer(deviations, deviations)).all()


def test_total_deviances_are_sums_however_large_the_errors():
    rng = np.random.default_rng(0)
    v, F = rng.standard_cauchy(3000) ** 3, 10 ** rng.uniform(-14, 3, 3000)
    v[::500], used = 1e30, rng.random(3000) < 0.9
    expected = [deviances(v, F, tails)[used].sum() for tails in TAILS]
    assert total_deviances(v[:, None], F[:, None], used) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("tails", TAILS)
def test_derivatives_are_differences_and_their_curvature_is_the_scores_variance(tails):
    rng, size, nudge = np.random.default_rng(1), 40_000, 1e-6
    v = rng.standard_normal(size) if tails == np.inf else rng.standard_t(tails, size)
    v *= 0.6745 / np.median(np.abs(v))
    moves, used = nudge * rng.standard_normal((2, 2, size, 8)), rng.random(size) < 0.8
    moves[:, 0, :, 0] = 0.0
    vs, Fs = v[:, None] + moves[0], 1 + moves[1]
    sums = derivatives(vs, Fs, used, tails, 10)
    each = np.hstack(deviances(vs, Fs, tails))[used]
    changes = each[:, 1:11] - each[:, :1]
    assert sums[1:, 0] == pytest.approx(changes.sum(axis=0), abs=0.1 * nudge)
    assert np.diag(sums)[1:] == pytest.approx((changes**2).sum(axis=0) / 2, rel=0.1)


@pytest.mark.parametrize("extra", [0, 2], ids=["one sweep", "two sweeps"])
def test_the_climb_ends_near_a_general_optimisers_least(extra):
    rng = np.random.default_rng(2)
    t = np.cumsum(rng.uniform(0.5, 2, 500))
    y = np.sin(t / 40) + 0.2 * rng.standard_normal(500)
    readings = Readings.of(Series.unchecked(y, t), np.arange(500))
    terms = [plq.Matern(2), plq.Matern(1), *[plq.Matern(1)] * extra]
    slots = (structures.slot_for(term, readings, 40 / 3**i) for i, term in enumerate(terms))
    background = Background((structures.CONSTANT, *slots), structures.white_noise(readings))
    best = Candidate.of(readings, background, Settings()).fitted()

    def cost(point):
        own = best.but(background=best.background.at(point))
        v, F, _, *_ = own.hindsight
        return deviances(v, F, own.background.tails) @ own.trusted + prior_cost(own.background)

    polished = minimize(cost, best.background.point, method="Powell", options={"maxfev": 600})
    assert cost(best.background.point) < polished.fun + 1 < cost(background.point)


def test_the_climb_goes_on_along_a_limit():
    """Rounded readings that are smoother than their rounding press the noise against its floor."""
    t = np.arange(3000.0)
    y = np.interp(t, t[::4], np.round(8 * np.sin(t[::4] / 60) + 3 * np.sin(t[::4] / 17)))
    readings = Readings.of(Series.unchecked(y, t), np.arange(3000))
    noise = structures.white_noise(readings)
    slots = structures.CONSTANT, structures.slot_for(plq.Matern(2), readings, 300)
    plain = Candidate.of(readings, Background(slots, noise), Settings()).fitted()
    assert plain.background.noise.value < noise.low + 0.01
    needless = structures.slot_for(plq.Matern(1), readings, 3)
    wider = Background((*plain.background.slots, needless), noise.at(noise.low + 1e-9))
    assert plain.but(background=wider).fitted().score < plain.score + 20  # the term's own cost
