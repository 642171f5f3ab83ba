"""The compiled parts of the likelihood's climb, against their plain versions."""

import numpy as np
import pytest
from scipy.optimize import minimize

import plq
from plq.data.series import Series
from plq.estimation.student import DEGREES_OF_FREEDOM, derivatives, deviances, total_deviances
from plq.estimation.unknown import Unknown
from plq.selection.candidate import Candidate
from plq.selection.matrices import PER_FOLD, LaneLikelihood, layout
from plq.selection.readings import Readings, Spacing
from plq.selection.terms import (
    CONSTANT,
    ONE,
    OpenTerm,
    given_term,
    terms_at,
    unknowns_of,
    white_noise,
)
from plq.smoothing.settings import Settings

TERMS = [
    (plq.Matern(1), "length_scale"),
    (plq.Matern(4), "length_scale"),
    (plq.Trend(2, damping=1.0), "damping"),
    (plq.Trend(3), None),
    (plq.Matern(2, 400.0), None),
]


@pytest.mark.parametrize(("term", "time_name"), TERMS)
@pytest.mark.parametrize("time", [0.7, 33.0, 1e6])
def test_looked_up_matrices_are_a_terms_own_at_a_time_close_by(term, time_name, time):
    step, fixed = 60.0, Unknown.fixed
    times = Spacing(np.cumsum([0, 0, 1e-3, 60, 77, 1e5]), step)
    paired = OpenTerm(term, fixed(0.3), fixed(time) if time_name else ONE, time_name)
    point = np.array([[each.value for each in unknowns_of((CONSTANT, paired), fixed(0.1))]])
    model = LaneLikelihood((CONSTANT, paired), times, np.empty(0, int), np.empty((0, 1, 3))).filter(
        point
    )
    size, first = term.size, layout((1, term.size))[0][1]
    block = slice(first, first + size)
    units, on_grid = step ** np.arange(size), lambda x: np.round(np.log(x) * PER_FOLD) / PER_FOLD
    for kind, length in enumerate(times.kinds[0], 1):
        error = np.log(length / step) - on_grid(length / step) if length else 0.0
        assert abs(error) < 0.004
        own = paired._replace(time=fixed(np.exp(on_grid(time)))).fitted(1.0, step)
        if time_name:  # its first stationary state keeps its deviation, in its own time
            moved = paired._replace(
                size=fixed(0.3 * np.exp(-error * (time_name == "damping"))),
                time=fixed(np.exp(on_grid(time) + error)),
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
    expected = [deviances(v, F, dof)[used].sum() for dof in DEGREES_OF_FREEDOM]
    assert total_deviances(v[:, None], F[:, None], used) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("dof", DEGREES_OF_FREEDOM)
def test_derivatives_are_differences_and_their_curvature_is_the_scores_variance(dof):
    rng, size, nudge = np.random.default_rng(1), 40_000, 1e-6
    v = rng.standard_normal(size) if dof == np.inf else rng.standard_t(dof, size)
    v *= 0.6745 / np.median(np.abs(v))
    moves, used = nudge * rng.standard_normal((2, 2, size, 8)), rng.random(size) < 0.8
    moves[:, 0, :, 0] = 0.0
    vs, Fs = v[:, None] + moves[0], 1 + moves[1]
    sums = derivatives(vs, Fs, used, dof, 10)
    each = np.hstack(deviances(vs, Fs, dof))[used]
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
    paired = (given_term(term, readings, 40 / 3**i, "model") for i, term in enumerate(terms))
    first = Candidate.of(readings, (CONSTANT, *paired), white_noise(readings), Settings())
    best = first.fitted()

    def cost(point):
        own = best.but(terms=terms_at(best.terms, point), noise=best.noise.at(point[-1]))
        v, F = own.disturbances.v, own.disturbances.F
        return deviances(v, F, own.dof) @ own.inliers + own.prior_cost

    polished = minimize(cost, best.point, method="Powell", options={"maxfev": 600})
    assert cost(best.point) < polished.fun + 1 < cost(first.point)


def test_the_climb_goes_on_along_a_limit():
    """Rounded readings that are smoother than their rounding press the noise against its floor."""
    t = np.arange(3000.0)
    y = np.interp(t, t[::4], np.round(8 * np.sin(t[::4] / 60) + 3 * np.sin(t[::4] / 17)))
    readings = Readings.of(Series.unchecked(y, t), np.arange(3000))
    noise = white_noise(readings)
    terms = CONSTANT, given_term(plq.Matern(2), readings, 300, "model")
    plain = Candidate.of(readings, terms, noise, Settings()).fitted()
    assert plain.noise.value < noise.low + 0.01
    needless = given_term(plq.Matern(1), readings, 3, "model")
    wider = plain.but(terms=(*plain.terms, needless), noise=noise.at(noise.low + 1e-9))
    assert wider.fitted().cost < plain.cost + 20  # the term's own cost
