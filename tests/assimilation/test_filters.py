"""Filters, smoothers and their likelihood, against the exact Gaussian of a linear system."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.stats import multivariate_normal

import chaosrecon as cr
from chaosrecon._precision import precision
from chaosrecon.assimilation.calibration.corrected import Corrected
from chaosrecon.assimilation.calibration.formula import dictionary
from chaosrecon.assimilation.choice import _is_linear
from chaosrecon.assimilation.filters import algebra, passes
from chaosrecon.assimilation.filters.ensemble import Ensemble
from chaosrecon.assimilation.filters.extended import Extended
from chaosrecon.assimilation.filters.monitor import new_monitor
from chaosrecon.assimilation.inference.responses import Changes, responses
from chaosrecon.assimilation.model import Noise, StateSpace
from chaosrecon.assimilation.problem import pose
from chaosrecon.assimilation.record import Recording, measurements
from chaosrecon.systems.remaking import replaced
from chaosrecon.xla.fusion import equations

SIZE, LENGTH = 3, 25
SENSORS = {"a": cr.Sensor("x2", gain=-0.8, offset=0.1), "b": cr.Sensor(lambda u, p, t: u[0] - u[1])}
H, OFFSET = np.array([[0, 0, -0.8], [1, -1, 0]]), np.array([0.1, 0])


def linear(u, p, t):
    return p["A"] @ u


def joint(steps, mean, P, q, r, y):
    """The mean and covariance of all states and readings at once, given each sample's map."""
    M = np.eye(SIZE * len(y))
    for k, step in enumerate(steps[: len(y) - 1]):
        M[SIZE * (k + 1) : SIZE * (k + 2), : SIZE * (k + 1)] = (
            step @ M[SIZE * k : SIZE * (k + 1), : SIZE * (k + 1)]
        )
    sources = np.diag(np.repeat(np.append(0, q[: len(y) - 1]), SIZE) ** 2)
    sources[:SIZE, :SIZE] = P
    known = ~np.isnan(y).ravel()
    centre, C, G = M[:, :SIZE] @ mean, M @ sources @ M.T, np.kron(np.eye(len(y)), H)[known]
    S = G @ C @ G.T + np.diag(np.tile(r, len(y))[known] ** 2)
    return centre, C, G, S, (y - OFFSET).ravel()[known] - G @ centre


def posterior(*arguments):
    centre, C, G, S, miss = joint(*arguments)
    gain = np.linalg.solve(S, G @ C).T
    return [table.reshape(-1, SIZE) for table in (centre + gain @ miss, np.diag(C - gain @ G @ C))]


def log_density(*arguments):
    *_, S, miss = joint(*arguments)
    return multivariate_normal(cov=S).logpdf(miss) + len(miss) / 2 * np.log(2 * np.pi)


def problem(seed, q, size=1.0):
    """A linear flow at uneven times, with gaps: its maps, model errors, r, record and space."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((SIZE, SIZE))
    A = (A - A.T) / 3 - np.diag(rng.uniform(0.1, 0.5, SIZE))
    spans = rng.uniform(0.3, 1.5, LENGTH)
    steps, errors = [expm(A * span) for span in spans], q * spans**0.5
    r, x, y = size * rng.uniform(0.5, 1, 2), size * rng.standard_normal(SIZE), []
    for step, error in zip(steps, errors, strict=True):
        y.append(H @ x + OFFSET + 0.5 * r * rng.standard_normal(2))
        x = step @ x + 0.5 * error * rng.standard_normal(SIZE)
    y = np.where(rng.random((LENGTH, 2)) < 0.25, np.nan, y)
    system = Corrected.of(cr.Flow(linear, np.zeros(SIZE), {"A": A}, dt=0.005))
    first = 0.3 * size * rng.standard_normal(SIZE), np.full(SIZE, size**2)
    recording = Recording(y, np.cumsum(spans) - spans, None, first)
    return steps, errors, r, recording, StateSpace.of(system, np.arange(SIZE), SENSORS), rng


def filter_of(method, space, r, q):
    return passes.Filter(method, space, Noise(r, np.asarray(q), np.asarray(1.0)))


@given(st.integers(0, 10**6), st.floats(0.05, 0.5))
def test_the_extended_filter_gives_the_exact_posterior_and_likelihood(seed, q):
    steps, errors, r, recording, space, _ = problem(seed, q)
    prior = steps, recording.first[0], np.eye(SIZE), errors, r
    filter = filter_of(Extended(np.zeros(SIZE)), space, r, q)
    [(piece, *smoothed)] = passes.smoothed(filter, recording)
    rows = piece.rows
    np.testing.assert_allclose(smoothed, posterior(*prior, recording.y), atol=1e-8)
    for last in (3, 7, LENGTH - 1):
        exact = [table[-1] for table in posterior(*prior, recording.y[: last + 1])]
        np.testing.assert_allclose([rows.mean[last], rows.variance[last]], exact, atol=1e-8)
    exact = log_density(*prior, recording.y)
    assert -(rows.square + rows.volume).sum() / 2 == pytest.approx(exact, abs=1e-7)
    assert -(rows.white**2 + rows.logs).sum() / 2 == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize("members", [8, 300])
@given(st.integers(0, 10**6))
def test_without_model_error_so_does_the_ensemble(members, seed):
    steps, errors, r, recording, space, rng = problem(seed, 0, size=0.05)
    method = Ensemble.of(0.05 * rng.standard_normal((members, SIZE)), rng)
    mean, B, _ = method.start(*recording.first)
    # The cost of an update goes as the cube of this.
    assert len(B) < 64
    # A long time scale turns off the smoother's allowance for a bent ensemble.
    [(piece, *smoothed)] = passes.smoothed(
        filter_of(method, space.but(timescale=1e12), r, 0.0), recording
    )
    prior, rows = (steps, mean, B.T @ B, errors, r, recording.y), piece.rows
    np.testing.assert_allclose(smoothed, posterior(*prior), atol=1e-9)
    assert -(rows.square + rows.volume).sum() / 2 == pytest.approx(log_density(*prior), abs=1e-6)


def test_the_responses_are_the_differences_of_a_filter_with_fixed_gains():
    _, _, r, recording, space, rng = problem(2, 0.2)
    # A term's response is by the trapezoid rule, which needs short intervals.
    recording = recording._replace(time=recording.time / 20)
    filter, A = filter_of(Extended(np.zeros(SIZE)), space, r, 0.2), space.system.params["A"]
    [piece] = passes.forward(filter, recording)
    analysis, turn = jax.device_get(piece.tape[0]), 1e-7 * rng.standard_normal((SIZE, SIZE))

    def white(A=A, clock=1.0):
        x, found = recording.first[0], []
        for k, y in enumerate(recording.y):
            found.append(analysis.root[k] @ np.nan_to_num(y - H @ x - OFFSET))
            x = expm(A * clock * piece.span[k]) @ (x + analysis.K[k] @ found[-1])
        return np.array(found)

    others = [
        space.but(system=replaced(space.system, params={"A": A + turn})),
        space.but(clock=1 + 1e-7),
    ]
    terms = dictionary(SIZE, False, {})
    found = responses(filter, recording, Changes(others, np.zeros((0, 2)), terms, None), int)
    expected = [white(A + turn) - white(), white(clock=1 + 1e-7) - white()]
    np.testing.assert_allclose(1e7 * found[:2], 1e7 * np.array(expected), atol=1e-5)
    term = (white(A + 1e-7 * np.outer([0, 1, 0], [0, 0, 1])) - white()) / 1e-7
    own = found[2 + terms.labels(space.system.components).index("x2 in x1")]
    np.testing.assert_allclose(own, term, atol=0.01 * np.abs(term).max())


def test_in_a_gap_the_ensemble_s_variance_grows_as_the_model_error_says():
    size, rng = 50, np.random.default_rng(0)
    still = cr.Map(lambda u, p, n: u, np.zeros(size))
    space = StateSpace.of(still, np.arange(size), {"x0": cr.Sensor()})
    filter = filter_of(Ensemble.of(np.zeros((40, size)), rng), space, np.ones(1), 0.01)
    gap = Recording(np.full((901, 1), np.nan), np.arange(901.0), None, (np.zeros(size), 0.0))
    variance = passes.filtered(filter, gap).variance
    for k in (30, 900):
        # Each is χ² with 39 degrees of freedom.
        ratio = variance[k] / (k * 0.01**2)
        assert ratio.mean() == pytest.approx(1, abs=0.1) and 0.15 < ratio.std() < 0.3


@pytest.mark.parametrize(
    ("rule", "start", "straight"),
    [
        (lambda u, p, n: [1 - 1.7 * abs(u[0]) + u[1], 0.5 * u[0]], 0.1, False),
        (lambda u, p, n: [3 + 1.6 * (0.5 - abs(u[0] - 3.5)), u[0]], 3.3, False),
        (lambda u, p, n: [0.6 * u[0] - 0.8 * u[1] + 1, 0.8 * u[0] + 0.6 * u[1]], 0.1, True),
    ],
)
def test_a_rule_that_is_straight_in_pieces_is_not_linear(rule, start, straight):
    system = cr.Map(rule, [start, 0.1])
    seen = cr.observe(cr.trajectory(system, 300), observed=0, noise=0.01)
    assert _is_linear(pose(system, measurements(system, seen, None), None, 0)) == straight


def test_the_ensemble_builds_nothing_as_large_as_a_covariance():
    size, rng = 2000, np.random.default_rng(0)
    system = cr.systems.lorenz96(size)
    space = StateSpace.of(system, np.arange(size), dict.fromkeys(system.components, cr.Sensor()))
    filter = filter_of(Ensemble.of(rng.standard_normal((10, size)), rng), space, np.ones(size), 0.1)

    def both_ways(carry, y):
        traced = filter._replace(method=jax.tree.map(jax.numpy.asarray, filter.method))
        _, (row, tape) = passes.cycle(traced, carry, y, 0.0, 0.01)
        return filter.method.smooth(filter.method.adjoint(), row.mean, tape)

    with precision(64):
        carry = filter.method.start(np.zeros(size)), new_monitor(space)
        program = jax.make_jaxpr(both_ways)(carry, np.zeros(size))
    assert max(v.aval.size for e in equations(program.jaxpr) for v in e.outvars) <= 100 * size


@pytest.mark.parametrize("size", [1, 5, 70])
def test_the_inverse_root_is_that_of_cholesky(size):
    half = np.random.default_rng(size).standard_normal((size, 2 * size))
    with precision(64):
        inverse, logs = jax.jit(algebra.inverse_root)(half @ half.T)
    root = np.linalg.cholesky(half @ half.T)
    np.testing.assert_allclose(inverse, np.linalg.inv(root), atol=1e-10)
    np.testing.assert_allclose(logs, np.log(np.diag(root) ** 2))
