"""Random calls of `plq.smooth`."""

import operator
from functools import partial, reduce

import numpy as np
from scipy import sparse

import plq
from benchmarks.reliability import components
from benchmarks.reliability.components import Setting
from benchmarks.reliability.dynamics import add_chain, blocks
from benchmarks.reliability.program import PENALTIES, VECTOR_PENALTIES, Program
from benchmarks.reliability.readings import leave_gaps, readings, times, wave
from benchmarks.reliability.verdicts import Case

SMOOTH = ["l2", "huber", "huber", "huber:0.01", "huber:100", "quantile_huber:0.3,0.5"]
CORNERED = ["l1", "vapnik:0.5", "quantile:0.8"]


def _case(setting, y, scale, terms, noise, measurement, high=np.inf):
    """Put readings on the sum of some components. Each is a pair of plq's term and its signal."""
    program, t, process, unit, tick = setting
    signal, seen = program.total(*(own for _, own in terms)), ~np.isnan(y)
    read = program.total(signal, *(own for _, own in noise))
    program.add(measurement, -read[seen], -y[seen])
    if high < np.inf:
        program.add("at most zero", signal, high)
    given = {"t": t * tick, "sigma": unit, "measurement": measurement, "process": process}
    given |= {"bounds": (None, high * unit)} if high < np.inf else {}
    given |= {"noise": noise[0][0]} if noise else {}
    solve = partial(
        plq.smooth, y * unit, reduce(operator.add, (term for term, _ in terms)), **given
    )
    return Case(solve, lambda fit: fit.signal / unit, program, signal, scale)


def _bound(rng, y):
    return rng.choice([np.nanmedian(y), np.inf, np.inf, np.inf])


def trend(rng, extreme):
    size, order = int(10 ** rng.uniform(0.8, 2.3)), rng.integers(1, 5)
    bandwidth, t = 10 ** rng.uniform(-0.7, 2.5), times(rng, size)
    y, scale = readings(rng, wave(rng, t), extreme)
    leave_gaps(rng, y, order + 1)
    measurement, process = rng.choice(list(PENALTIES), 2)
    process, high = rng.choice([process, "l2"]), _bound(rng, y)
    setting = Setting(Program(), t, process, *10 ** rng.uniform(-9, 9, 2))
    terms = [components.trend_of(setting, order, bandwidth)]
    return _case(setting, y, scale, terms, [], measurement, high)


def plain_trend(rng, extreme, penalties, sizes):
    """The commonest call, and so the one with shortcuts: a Gaussian process and no bounds."""
    t, order = times(rng, int(10 ** rng.uniform(*np.log10(sizes)))), rng.integers(1, 5)
    y, scale = readings(rng, wave(rng, t), extreme)
    leave_gaps(rng, y, order + 1)
    setting = Setting(Program(), t, "l2", *10 ** rng.uniform(-9, 9, 2))
    terms = [components.trend_of(setting, order, 10 ** rng.uniform(-0.7, 2.5))]
    return _case(setting, y, scale, terms, [], rng.choice(penalties))


def sum_of_components(rng, extreme):
    t = times(rng, int(10 ** rng.uniform(1.3, 2)))
    y, scale = readings(rng, wave(rng, t), extreme)
    leave_gaps(rng, y, 10)
    measurement, process = rng.choice(list(PENALTIES), 2)
    measurement, process = rng.choice([measurement, "huber"]), rng.choice([process, "l2"])
    setting = Setting(Program(), t, process, *10 ** rng.uniform(-9, 9, 2))
    others = [components.matern, components.drifting_season, components.fixed_season]
    kinds = [rng.choice([components.trend, components.damped_trend])]
    kinds += [*rng.choice([*others, components.steps], rng.integers(0, 3), replace=False)]
    terms = [kind(rng, setting) for kind in kinds]
    noise = [components.matern(rng, setting._replace(process="l2"))] if rng.random() < 0.3 else []
    return _case(setting, y, scale, terms, noise, measurement, _bound(rng, y))


def _matrices(rng, size, n, m):
    """Return G, S, H and the triangular T at each step. S may have fewer columns than rows."""
    count, inputs = rng.choice([1, size]), rng.choice([n, rng.integers(1, n + 1)])
    G = rng.uniform(0.8, 1.02) * np.linalg.qr(rng.standard_normal((count, n, n))).Q
    S = 10 ** rng.uniform(-3, 1) * rng.standard_normal((count, n, inputs))
    T = np.eye(m) + np.tril(rng.uniform(-0.5, 0.5, (count, m, m))) * rng.choice([0, 1])
    return [
        np.broadcast_to(M, (size, *M.shape[1:])) for M in (G, S, rng.normal(size=(count, m, n)), T)
    ]


def _as_given(matrices):
    return matrices[0] if (matrices == matrices[0]).all() else matrices


def state_space(rng, extreme):
    """Several channels, at times under vector penalties. The states are what is checked."""
    size, n, m = int(10 ** rng.uniform(1, 1.9)), rng.integers(1, 5), rng.integers(1, 4)
    (G, S, H, T), program = _matrices(rng, size, n, m), Program()
    y, scale = readings(rng, wave(rng, np.arange(1.0, size * m + 1)), extreme)
    y = y.reshape(size, m)
    leave_gaps(rng, y[:, 0], 6)
    y[np.isnan(y[:, 0])] = np.nan
    measurement, process = rng.choice([*PENALTIES, *VECTOR_PENALTIES * 2], 2)
    process, drift = rng.choice([process, "l2"]), rng.choice([0, scale]) * rng.standard_normal(n)
    x, w = add_chain(program, G[1:], S[1:], np.tile(drift, size - 1))
    program.add(process, w, vector=np.arange(w.shape[0]) // S.shape[2])
    v, seen = program.unknowns(y.size), np.flatnonzero(~np.isnan(y))
    program.add("zero", program.total(blocks(H) @ x, blocks(T) @ v)[seen], y.ravel()[seen])
    program.add(measurement, v, vector=np.arange(y.size) // m)
    unit, units = 10 ** rng.uniform(-9, 9), 10 ** rng.uniform(-9, 9, n)
    given = {
        "process_factor": _as_given(units[:, None] * S[1:]),
        "transition_offset": drift * units,
    }
    if rng.random() < 0.5:
        mean, deviation = scale * rng.standard_normal(n), 10 ** rng.uniform(-1, 2, n)
        program.add("l2", sparse.diags_array(1 / deviation) @ x[:n], mean / deviation)
        given |= {"initial_mean": mean * units, "initial_cov": np.diag((deviation * units) ** 2)}
    G, H, T = _as_given(units[:, None] * G[1:] / units), _as_given(unit * H / units), _as_given(T)
    model = plq.StateSpace(G, H, measurement_factor=unit * T, **given)
    solve = partial(plq.smooth, y * unit, model, measurement=measurement, process=process)
    has_vectors = measurement in VECTOR_PENALTIES or process in VECTOR_PENALTIES
    return Case(solve, lambda fit: (fit.states / units).ravel(), program, x, scale, n * has_vectors)
