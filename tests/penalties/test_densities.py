from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import plq
from plq.sets import Box, Polyhedron

PENALTIES = [
    plq.l2(),
    plq.l1(),
    plq.huber(0.5),
    plq.vapnik(0.45),
    plq.soft_insensitive(0.5, 2),
    plq.elastic_net(0.7),
    plq.quantile(0.2),
    plq.quantile_huber(0.8, 1.5),
    3 * plq.hinge(1) + plq.soft_hinge(0.2, 1).compose(-2, 0.5),
    plq.huber(1).compose([[1], [-3]], [2, 1]),
    plq.l2() + plq.Penalty(Box(0, np.inf), 0, 1, 1),
]
AT_LEAST_ZERO = plq.Penalty(Box(-np.inf, 0), 0, 0, 1)
COV = np.array([[2.0, -0.6], [-0.6, 0.5]])


@pytest.mark.parametrize(
    ("penalty", "c1", "c2"),
    [
        (plq.huber(0.5), 1.57991510671, 2.84182234171),
        (plq.huber(1.345), 2.18986344928, 1.21501813744),
        (plq.vapnik(0.45), 1.97292449772, 1.46989912861),
    ],
)
def test_constants(penalty, c1, c2):
    y = np.linspace(-4, 4, 17)
    assert 1 / penalty.density().pdf(0) == pytest.approx(c1, abs=1e-10)
    assert penalty.standardized().B[0, 0] == pytest.approx(c2, abs=1e-10)
    assert_allclose(penalty.density().pdf(y), np.exp(-penalty(c2 * y)) / c1, atol=1e-10)


@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
def test_moments_and_probabilities_match_quadrature(penalty):
    density = penalty.density(1.5, 4.0)
    edges = [*density.ppf([1e-18, 0.01, 0.3, 0.7, 0.99]), density.isf(1e-18)]
    x = np.array([np.linspace(low, high, 40001) for low, high in pairwise(edges)])
    x[-1, -1] -= 1e-12  # stay inside a bounded domain
    parts = [integrate.simpson(x**k * density.pdf(x), x=x) for k in range(5)]
    moments = np.sum(parts, axis=1)
    assert_allclose(moments[:3], [1, 1.5, 4 + 1.5**2], rtol=1e-8)
    assert_allclose([density.moment(k) for k in range(5)], moments, rtol=1e-8)
    assert_allclose(density.cdf(edges[1:]), np.cumsum(parts[0]), rtol=1e-8)
    assert_allclose(density.cdf(edges[1:-1]), [0.01, 0.3, 0.7, 0.99], rtol=1e-12)
    constant = density.logpdf(x[:, ::999]) + penalty.standardized()((x[:, ::999] - 1.5) / 2)
    assert np.ptp(constant) < 1e-11
    assert stats.kstest(density.rvs(4000, 0), density.cdf).pvalue > 0.01


@pytest.mark.parametrize(
    ("penalty", "law"),
    [
        (plq.l2().compose(1, 1e9), stats.norm()),
        (plq.huber(1e200), stats.norm()),
        (plq.elastic_net(1e-14), stats.norm()),
        (1e-150 * plq.l2(), stats.norm()),
        (plq.huber(1e-200), stats.laplace(scale=0.5**0.5)),
        (plq.elastic_net(1e12), stats.laplace(scale=0.5**0.5)),
        (plq.l1() + AT_LEAST_ZERO, stats.expon(-1)),
    ],
)
def test_extreme_parameters_reach_their_limits_even_in_the_tails(penalty, law):
    density, x, q = penalty.density(), [-30, -2, 0, 0.3, 30], [1e-200, 1e-9, 0.5, 0.9]
    for method, at in (("logpdf", x), ("cdf", x), ("sf", x), ("ppf", q), ("isf", q)):
        slack = 1e-13 if at is q else 0
        assert_allclose(getattr(density, method)(at), getattr(law, method)(at), 1e-10, slack)


def test_edges_and_shapes():
    density = plq.huber().density()
    assert_allclose(density.ppf([0, 1, -0.1, 2, np.nan]), [-np.inf, np.inf] + [np.nan] * 3)
    assert_allclose(density.cdf([-np.inf, np.inf, np.nan]), [0, 1, np.nan])
    assert_allclose(density.pdf([-np.inf, 1e308, np.nan]), [0, 0, np.nan])
    assert isinstance(density.rvs(), float) and density.rvs((2, 3)).shape == (2, 3)
    assert plq.vapnik(1e15).density().pdf(0) == pytest.approx(12**-0.5, rel=1e-12)


@pytest.mark.parametrize("seed", range(9))
def test_pieces_of_a_polyhedral_penalty_match_its_values(seed):
    rng = np.random.default_rng(seed)
    A = np.vstack([np.eye(3), -np.ones(3), rng.normal(size=(3, 3))])
    L = rng.normal(size=(3, seed % 4))
    U = Polyhedron(A, rng.uniform(0.5, 2, 7))
    penalty = plq.Penalty(U, L @ L.T, rng.normal(size=3), rng.normal(size=3))
    y = np.linspace(-5, 5, 21)
    assert np.ptp(penalty.density().logpdf(y) + penalty.standardized()(y)) < 1e-7


def test_degenerate_polyhedron_with_a_bounded_domain():
    cone = Polyhedron([[-1, 0], [-1, 1], [0, -1], [-2, 1]], np.zeros(4))
    density = plq.Penalty(cone, 0, [-1, -1], [1, -3]).density()
    assert_allclose(density.ppf([0, 0.25, 1]), 3**0.5 * np.array([-1, -0.5, 1]))


@pytest.mark.parametrize(
    "penalty",
    [plq.huber(), plq.stack(plq.quantile(0.3), "l2"), plq.norm(2), 2 * plq.vector_huber(1)],
    ids=repr,
)
def test_vector_densities_have_the_mean_and_covariance_asked_for(penalty):
    mean, L = np.array([1.0, -2.0]), np.linalg.cholesky(COV)
    density, grid = penalty.density(mean, COV), np.sinh(np.linspace(-3.8, 3.8, 601))
    x = mean + np.dstack(np.meshgrid(grid, grid)).reshape(-1, 2) @ L.T
    mass = density.pdf(x) * np.outer(*[np.gradient(grid)] * 2).ravel() * np.linalg.det(L)
    assert mass.sum() == pytest.approx(1, abs=3e-4)
    assert_allclose(mass @ x, mean, atol=1e-3)
    assert_allclose(np.cov(x.T, aweights=mass, ddof=0), COV, rtol=1e-3)
    assert_allclose(mass @ x**4, density.moment(4), rtol=1e-3)
    assert_allclose(np.cov(density.rvs(50000, 1).T), COV, rtol=0.04)


@pytest.mark.parametrize("n", [2, 5, 60])
def test_the_radius_under_the_euclidean_norm_is_gamma(n):
    radius = np.linalg.norm(plq.norm(2).density(np.zeros(n)).rvs(4000, 2), axis=1)
    assert stats.kstest(radius * (n + 1) ** 0.5, stats.gamma(n).cdf).pvalue > 0.01


def test_a_radial_block_in_a_stack_is_standardized_for_its_length():
    both = plq.stack(plq.norm(2).compose(np.eye(3)), "l1").standardized()
    assert both([1, 2, 2, 1]) == pytest.approx(2 * 3 + 2**0.5)


def test_a_stack_is_standardized_by_component():
    both = plq.stack("l1", plq.quantile(0.3)).standardized()
    assert both([1, 2]) == pytest.approx(2**0.5 + plq.quantile(0.3).standardized()(2))


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (plq.hinge().density, "not coercive.*-inf.*infinite integral"),
        (plq.stack("l1", plq.hinge().compose(-1)).standardized, r"component 1.*\+inf"),
        ((AT_LEAST_ZERO + AT_LEAST_ZERO.compose(-1)).density, "one point"),
        (plq.norm(2).standardized, "fix the length"),
        (plq.l1().compose([[1, 1], [0, 1]]).density, "through the covariance"),
        (lambda: plq.l1().density(0, 0), "positive definite"),
        (lambda: plq.l1().density([0, 0, 0], COV), "shapes"),
        (lambda: plq.l1().density(0, COV).cdf(0), "one dimension"),
        (lambda: plq.l1().density().rvs(3, "seed"), "random_state"),
    ],
)
def test_errors(call, text):
    with pytest.raises(plq.InputError, match=text):
        call()
