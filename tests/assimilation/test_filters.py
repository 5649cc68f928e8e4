"""The filters and smoothers against the exact posterior of a linear system."""

import jax
import numpy as np
import pytest
from chaosrecon.assimilation.filters.space import Noise, StateSpace, Watch
from hypothesis import given
from hypothesis import strategies as st

import chaosrecon as cr
from chaosrecon._precision import precision
from chaosrecon.assimilation.filters import algebra, passes
from chaosrecon.assimilation.filters.ensemble import Ensemble
from chaosrecon.assimilation.filters.extended import Extended
from chaosrecon.stability._xla.fusion import equations

SIZE, SLOTS, LENGTH = 3, np.array([2, 0]), 25


def linear(u, p, n):
    return p["A"] @ u


def posterior(A, mean, P, q, r, y):
    """Means and variances of all states at once, by conditioning their joint Gaussian on y."""
    powers = [np.linalg.matrix_power(A, n) for n in range(len(y))]
    M = np.block([[powers[i - j] * (j <= i) for j in range(len(y))] for i in range(len(y))])
    sources = q**2 * np.eye(len(M))
    sources[:SIZE, :SIZE] = P
    centre, C = M[:, :SIZE] @ mean, M @ sources @ M.T
    rows, sensors = np.nonzero(~np.isnan(y))
    seen = SIZE * rows + SLOTS[sensors]
    S = C[np.ix_(seen, seen)] + np.diag(r[sensors] ** 2)
    gain = np.linalg.solve(S, C[seen]).T
    found = centre + gain @ (y[rows, sensors] - centre[seen]), np.diag(C - gain @ C[seen])
    return [table.reshape(-1, SIZE) for table in found]


def problem(seed, q, size=1.0):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((SIZE, SIZE))
    A *= 0.9 / np.linalg.norm(A, 2)
    r, x, y = size * rng.uniform(0.5, 1, 2), size * rng.standard_normal(SIZE), []
    for _ in range(LENGTH):
        y.append(x[SLOTS] + 0.5 * r * rng.standard_normal(2))
        x = A @ x + 0.5 * q * rng.standard_normal(SIZE)
    y = np.where(rng.random((LENGTH, 2)) < 0.25, np.nan, y)
    system = cr.Map(linear, np.zeros(SIZE), {"A": A})
    space = StateSpace(system, np.ones(SIZE), SLOTS, np.asarray(1.0), 1)
    return A, r, y, space, rng


def run(filter, y):
    with pytest.MonkeyPatch.context() as patch:
        # A filter that starts in doubt forgets its prior on purpose.
        patch.setattr(passes, "new_watch", lambda: Watch(*np.array([[0.0], [0.0], [0.0]])[:, 0]))
        [(piece, mean, variance)] = passes.smoothed(filter, passes.Recording(y, np.arange(25.0)))
    return piece.rows, mean, variance


@given(st.integers(0, 10**6), st.floats(0.05, 0.7))
def test_the_extended_filter_and_smoother_are_the_exact_posterior(seed, q):
    A, r, y, space, rng = problem(seed, q)
    method = Extended(0.3 * rng.standard_normal(SIZE))
    rows, *smoothed = run(passes.Filter(method, space, Noise(r, np.asarray(q), np.asarray(1.0))), y)
    np.testing.assert_allclose(smoothed, posterior(A, *method.start(), q, r, y), atol=1e-10)
    for last in (0, 7, LENGTH - 1):
        exact = [table[-1] for table in posterior(A, *method.start(), q, r, y[: last + 1])]
        np.testing.assert_allclose([rows.mean[last], rows.variance[last]], exact, atol=1e-10)


@given(st.integers(0, 10**6))
def test_without_model_error_so_are_the_ensemble_s(seed):
    A, r, y, space, rng = problem(seed, 0, size=0.05)
    method = Ensemble.of(0.05 * rng.standard_normal((8, SIZE)), rng)
    mean, B, _ = method.start()
    # A long time scale turns off the smoother's allowance for a bent ensemble.
    slow = StateSpace(space.system, space.scale, SLOTS, np.asarray(1e12), 1)
    rows, *smoothed = run(
        passes.Filter(method, slow, Noise(r, np.asarray(0.0), np.asarray(1.0))), y
    )
    exact = posterior(A, mean, B.T @ B, 0, r, y)
    np.testing.assert_allclose(smoothed, exact, atol=1e-9)
    np.testing.assert_allclose(rows.mean[-1], exact[0][-1], atol=1e-9)


def test_the_ensemble_builds_nothing_as_large_as_a_covariance():
    size, rng = 2000, np.random.default_rng(0)
    space = StateSpace(
        cr.systems.lorenz96(size), np.ones(size), np.arange(size), np.asarray(9.0), 1
    )
    method, noise = (
        Ensemble.of(rng.standard_normal((10, size)), rng),
        Noise(np.ones(size), 0.1, 1.0),
    )

    def both_ways(carry, y):
        _, (row, tape) = jax.tree.map(jax.numpy.asarray, method).cycle(space, noise, carry, y, 0.0)
        return method.smooth(method.hindsight(), row.mean, tape)

    with precision(64):
        program = jax.make_jaxpr(both_ways)((method.start(), passes.new_watch()), np.zeros(size))
    assert max(v.aval.size for e in equations(program.jaxpr) for v in e.outvars) <= 100 * size


@pytest.mark.parametrize("size", [1, 5, 70])
def test_the_inverse_root_is_that_of_cholesky(size):
    half = np.random.default_rng(size).standard_normal((size, 2 * size))
    with precision(64):
        inverse, volume = jax.jit(algebra.inverse_root)(half @ half.T)
    np.testing.assert_allclose(
        inverse, np.linalg.inv(np.linalg.cholesky(half @ half.T)), atol=1e-10
    )
    assert float(volume) == pytest.approx(np.linalg.slogdet(half @ half.T)[1])
