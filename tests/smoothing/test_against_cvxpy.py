"""Random models reach the objective that CVXPY finds for the same problem."""

import itertools

import numpy as np
import pytest

import oracle
import plq
from plq.sets import Box, Polyhedron
from random_models import random_case

CATALOGUE = {
    "l2": (),
    "l1": (),
    "huber": (0.8,),
    "vapnik": (0.3,),
    "hinge": (0.1,),
    "soft_hinge": (0.2, 0.9),
    "soft_insensitive": (0.25, 1.1),
    "elastic_net": (0.6,),
    "quantile": (0.8,),
    "quantile_huber": (0.3, 0.7),
}

STRUCTURES = {
    "constant": {},
    "varying": {"varying": True},
    "offsets": {"offsets": True},
    "full factors": {"factors": True},
    "tall process factor": {"factors": True, "process_rank": 1},
    "wide process factor": {"factors": True, "process_rank": 5},
    "tall measurement factor": {"factors": True, "measurement_rank": 1},
    "wide measurement factor": {"factors": True, "measurement_rank": 4},
    "singular Q": {"process_rank": 2},
    "singular R": {"measurement_rank": 1},
    "singular Q and R": {"process_rank": 2, "measurement_rank": 1},
    "missing channels": {"m": 3, "missing": 0.35},
    "missing channels with factors": {"m": 3, "missing": 0.35, "factors": True},
    "missing channels with singular R": {"m": 3, "missing": 0.35, "measurement_rank": 2},
    "proper start": {"proper": True},
    "two readings": {"N": 2, "proper": True},
    "everything": {
        "m": 3,
        "varying": True,
        "offsets": True,
        "proper": True,
        "missing": 0.25,
        "process_rank": 2,
        "measurement_rank": 2,
    },
}


def named(name):
    """A penalty twice over, as every one here comes: for plq, and for the oracle."""
    return getattr(plq, name)(*CATALOGUE[name]), getattr(oracle, name)(*CATALOGUE[name])


def a_sum():
    return (
        plq.huber(0.5) + 0.3 * plq.quantile(0.2),
        lambda r: oracle.huber(0.5)(r) + 0.3 * oracle.quantile(0.2)(r),
    )


def a_stack():
    return (
        plq.stack(plq.quantile(0.7), plq.l2(), plq.vapnik(0.2)),
        oracle.stack(oracle.quantile(0.7), oracle.l2(), oracle.vapnik(0.2)),
    )


def a_composition():
    A, b = np.array([[1, 0.5, 0], [0, 1, -1], [0.3, 0, 2], [1, 1, 1]]), np.array([0.2, 0, -1, 0.5])
    return (
        plq.huber(0.8).compose(A, b),
        lambda r: oracle.huber(0.8)(r @ A.T + np.tile(b, (r.shape[0], 1))),
    )


def own(U, vertices, L, b, B):
    """The general form: plq sees U by its faces, and the oracle by its vertices."""
    vertices, L, b, B = (np.array(item, dtype=float) for item in (vertices, L, b, B))
    return plq.Penalty(U, L @ L.T, b, B), oracle.polytope(vertices, L, b, B)


def scalar_on_a_triangle(L):
    U = Polyhedron(np.array([[-1.0, 0], [0, -1], [1, 1]]), np.array([0.0, 0, 1]))
    return own(U, [[0, 0], [1, 0], [0, 1]], L, [-0.2, -0.1], [[2], [-1]])


def vector_on_an_octahedron(L):
    U = Polyhedron(np.array(list(itertools.product([-1.0, 1], repeat=3))), np.ones(8))
    return own(U, [*np.eye(3), *-np.eye(3)], L, np.zeros(3), np.eye(3))


def vector_on_a_box(L):
    low, high = np.array([-1, -0.5, -2]), np.array([0.7, 1.5, 1])
    corners = list(itertools.product(*zip(low, high, strict=True)))
    return own(Box(low, high), corners, L, [0.1, 0, -0.3], np.eye(3) + np.eye(3, k=1))


COUPLING = [[1, 0, 0], [0.5, 0.8, 0], [-0.3, 0.2, 0.6]]
BUILT = {
    "sum": a_sum,
    "stack": a_stack,
    "composition": a_composition,
    "scalar, linear": lambda: scalar_on_a_triangle([[0], [0]]),
    "scalar, singular M": lambda: scalar_on_a_triangle([[1], [0.5]]),
    "scalar, full M": lambda: scalar_on_a_triangle([[1, 0], [0.4, 0.7]]),
    "vector, max norm": lambda: vector_on_an_octahedron(np.zeros((3, 1))),
    "vector, full M": lambda: vector_on_an_octahedron(COUPLING),
    "vector, box with full M": lambda: vector_on_a_box(COUPLING),
}


def check(y, model, *, invertible=False, **penalties):
    """Compare objectives; if any states are feasible, check that the fit's own attain it."""
    ours = {role: pair[0] for role, pair in penalties.items()}
    theirs = {role: pair[1] for role, pair in penalties.items()}
    best = pytest.approx(oracle.minimum(y, model, **theirs), rel=1e-6, abs=1e-6)
    fit = plq.smooth(y, plq.StateSpace(**model), **ours)
    assert fit.converged
    assert fit.objective == best
    if invertible:
        assert oracle.minimum(y, model, **theirs, states=fit.states) == best


@pytest.mark.parametrize(("measurement", "process"), list(itertools.product(CATALOGUE, repeat=2)))
def test_every_pair_of_catalogue_penalties(measurement, process):
    seed = list(f"{measurement} {process}".encode())
    y, model = random_case(seed, n=2, m=3, varying=True, offsets=True, missing=0.1)
    check(y, model, measurement=named(measurement), process=named(process), invertible=True)


@pytest.mark.parametrize("prior", CATALOGUE)
def test_every_catalogue_penalty_as_the_prior(prior):
    y, model = random_case(list(prior.encode()), proper=True)
    penalties = {"measurement": named("huber"), "process": named("l2"), "prior": named(prior)}
    check(y, model, **penalties, invertible=True)


@pytest.mark.parametrize("role", ["measurement", "process", "prior"])
@pytest.mark.parametrize("name", BUILT)
def test_built_penalties_in_every_role(name, role):
    y, model = random_case(list(f"{name} {role}".encode()), n=3, m=3, proper=True, offsets=True)
    penalties = {"measurement": named("huber"), "process": named("l1"), "prior": named("l2")}
    check(y, model, **penalties | {role: BUILT[name]()}, invertible=True)


@pytest.mark.parametrize("name", ["sum", "stack", "scalar, full M"])
def test_built_penalties_follow_their_channels_through_gaps(name):
    y, model = random_case(list(name.encode()), m=3, missing=0.3)
    check(y, model, measurement=BUILT[name](), process=named("l2"), invertible=True)


@pytest.mark.parametrize(
    ("measurement", "process"),
    [("l2", "l2"), ("huber", "l1"), ("quantile", "quantile_huber"), ("vapnik", "elastic_net")],
)
@pytest.mark.parametrize("structure", STRUCTURES)
def test_model_structures(structure, measurement, process):
    y, model = random_case(list(f"{structure} {measurement}".encode()), **STRUCTURES[structure])
    check(y, model, measurement=named(measurement), process=named(process))


@pytest.mark.parametrize("proper", [False, True], ids=["diffuse", "proper"])
@pytest.mark.parametrize("n", [1, 2, 3, 4, 6, 9, 17, 32, 60])
def test_state_sizes(n, proper):
    y, model = random_case(n, n=n, m=1 + n // 5, N=15, proper=proper, missing=0.1)
    check(y, model, measurement=named("huber"), process=named("elastic_net"), invertible=True)


def test_a_singular_transition():
    y, model = random_case(1)
    model["transition"] = model["transition"] @ np.diag([1.0, 1.0, 0.0])
    y, model["observation"] = np.column_stack([y, y[::-1, 0]]), np.eye(3)
    model["measurement_cov"] = np.eye(3)
    check(y, model, measurement=named("l1"), process=named("huber"), invertible=True)


@pytest.mark.parametrize("variances", [[0.0, 0.0, 0.0], [2.0, 0.0, 1.0]])
def test_a_start_that_is_known_in_whole_or_in_part(variances):
    y, model = random_case(2, proper=True)
    model["initial_cov"] = np.diag(variances)
    check(y, model, measurement=named("huber"), process=named("l2"), prior=named("quantile"))
