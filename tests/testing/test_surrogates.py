"""Other people's networks as systems, and the assertions that tell a good one from a bad one."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import chaosrecon as cr
from chaosrecon import testing

LORENZ, HENON = cr.systems.lorenz63(), cr.systems.henon()
SAME = [testing.assert_same_spectrum, testing.assert_same_climate, testing.assert_same_angles]


def update(h, x, p):
    return jnp.tanh(p["W"] @ h + p["Win"] @ x + p["b"])


def readout(h, p):
    return p["Wout"] @ h


@functools.cache
def echo_state_network(units=120):
    """Trained on Lorenz-63. Its memory starts blank."""
    rng = np.random.default_rng(0)
    x = cr.trajectory(cr.systems.lorenz63(), 200, transient=20, sample_dt=0.02).state.values
    W = rng.standard_normal((units, units)) * 0.4 / units**0.5
    Win, b = rng.uniform(-0.03, 0.03, (units, 3)), rng.uniform(-1, 1, units)
    h = np.zeros((len(x), units))
    for i in range(1, len(x)):
        h[i] = np.tanh(W @ h[i - 1] + Win @ x[i - 1] + b)
    Wout = np.linalg.solve(h[100:].T @ h[100:] + 1e-9 * np.eye(units), h[100:].T @ x[100:]).T
    params = {"W": W, "Win": Win, "b": b, "Wout": Wout}
    return cr.Recurrent(
        update, readout, np.zeros(units), params, dt=0.02, components=["x", "y", "z"]
    )


@pytest.fixture(scope="module")
def truth():
    return cr.trajectory(cr.remake(LORENZ, [2, 3, 20]), 100, transient=30, sample_dt=0.02)


def test_a_reservoir_forecasts_and_has_the_exponents_and_vectors_of_its_system(truth):
    network = echo_state_network()
    ahead = cr.forecast(network, truth.isel(time=slice(500)), 1, lyapunov_time=1.1)
    np.testing.assert_allclose(ahead.state, truth.state[500:550], atol=0.02)
    scores = cr.evaluate(network, truth, starts=20)
    assert scores.horizon.mean() > 5 and scores.lyapunov_time == pytest.approx(1.1, rel=0.06)

    spectrum = cr.lyapunovspectrum(network, 500, 6)
    assert spectrum.exponent[:2].values == pytest.approx([0.906, 0], abs=0.03)
    assert spectrum.trusted[:2].all() and not spectrum.trusted[3:].any()
    clvs = cr.covariant_vectors(network, 20, 2)
    flow = np.array([LORENZ.velocity(u, 0) for u in clvs.state.values[::10]])
    along = (flow * clvs.vector[::10, 1]).sum("component") / np.linalg.norm(flow, axis=1)
    assert np.median(np.abs(along)) > 0.9999
    testing.assert_covariant(network, clvs)
    with pytest.raises(AssertionError, match="not covariant"):
        testing.assert_covariant(network, clvs.assign(vector=clvs.vector.roll(time=1)))


@pytest.mark.slow
def test_a_good_reservoir_passes_and_one_with_a_random_readout_fails(truth):
    good = echo_state_network()
    bad = cr.remake(good, Wout=np.random.default_rng(1).standard_normal((3, 120)))
    for check, reference in [*((one, LORENZ) for one in SAME), (SAME[1], truth)]:
        check(good, reference, T=400)
        with pytest.raises(AssertionError, match="differ"):
            check(bad, reference, T=400)
    testing.assert_bounded(good, T=20)
    testing.assert_equivariant(good, [-1, -1, 1])
    with pytest.raises(AssertionError, match="symmetry is broken"):
        testing.assert_equivariant(good, [-1, 1, 1])


@pytest.mark.parametrize("check", SAME)
def test_the_true_map_passes_from_any_seed_and_a_spoiled_one_fails(check):
    for seed in range(8):
        check(HENON, HENON, seed=seed)
    with pytest.raises(AssertionError, match=r"differs?\. .* \d\.\d+"):
        check(cr.systems.henon(a=1.34, b=0.25), HENON)
    with pytest.raises(AssertionError, match="does not stay finite"):
        check(cr.systems.henon(a=1.6), HENON)


def test_the_same_attractor_at_another_pace_is_another_climate():
    hurried = cr.Map(
        lambda u, p, n: LORENZ.step_by(u, 0, 0.012),
        LORENZ.u0,
        dt=0.01,
        components=LORENZ.components,
    )
    with pytest.raises(AssertionError, match="the change of"):
        testing.assert_same_climate(hurried, LORENZ)
    assert cr.lyapunov(hurried, 2000) == pytest.approx(1.2 * 0.906, rel=0.02)


def test_a_map_with_a_step_keeps_a_flows_clock_and_counts_its_steps():
    counter = cr.Map(lambda u, p, n: jnp.arange(9.0)[n], 0.0, dt=0.1, t0=0.2)
    run = cr.trajectory(counter, 0.3)
    assert run.time.values == pytest.approx([0.2, 0.3, 0.4, 0.5])
    assert (run.state.values.ravel().tolist(), run.time_unit) == ([0, 2, 3, 4], "time unit")


def test_a_basin_that_ends_beside_the_attractor_and_a_slow_drift_are_not_bounded():
    testing.assert_bounded(HENON)
    with pytest.raises(AssertionError, match=r"\d+ of 32 runs"):
        testing.assert_bounded(HENON, kick=1)
    drifting = cr.Map(lambda u, p, n: [3.9 * u[0] * (1 - u[0]), u[1] + 0.1], [0.3, 0])
    with pytest.raises(AssertionError, match="x1 has moved"):
        testing.assert_bounded(drifting)


def test_equations_must_keep_a_symmetry_to_rounding():
    testing.assert_equivariant(LORENZ, lambda u: u.at[:2].multiply(-1))
    testing.assert_equivariant(cr.systems.lorenz96(6), np.roll(np.eye(6), 1, 0))
    tilted = cr.Flow(
        lambda u, p, t: LORENZ.velocity(u, t) + 1e-3 * jnp.eye(3)[1], LORENZ.u0, dt=0.01
    )
    with pytest.raises(AssertionError, match="in x1"):
        testing.assert_equivariant(tilted, [-1, -1, 1])


def test_a_memory_may_be_a_tuple_and_its_weights_a_module():
    cell = eqx.nn.LSTMCell(1, 4, key=jax.random.key(0))
    network = cr.Recurrent(
        lambda h, x, p: p(x, h), lambda h, p: h[0][:2], (np.ones(4), np.ones(4)), cell, observed=1
    )
    after = cell(jnp.ones(1), (jnp.ones(4), jnp.ones(4)))[0][:2]
    np.testing.assert_allclose(cr.trajectory(network, 1).state[1], after, rtol=1e-5)
    testing.assert_system_contract(network)


def test_a_memory_that_keeps_nothing_has_no_modes_of_its_own():
    exact = cr.Recurrent(lambda h, x, p: HENON.step(x, 0), lambda h, p: h, HENON.u0)
    spectrum = cr.lyapunovspectrum(exact, 100_000)
    assert spectrum.trusted.all() and spectrum.exponent.sum() == pytest.approx(np.log(0.3))
    testing.assert_same_spectrum(exact, HENON)


def test_shapes_and_references_that_cannot_serve_are_refused(truth):
    params = echo_state_network().params
    for changes, words in [
        ({"Wout": params["Wout"].T}, r"readout\(h, params\) failed"),
        ({"Wout": params["Wout"][:2]}, "readout returns shape"),
        ({"Win": params["Win"][:, :2]}, r"update\(h, x, params\) failed"),
    ]:
        with pytest.raises(cr.InputError, match=words):
            cr.Recurrent(update, readout, np.zeros(120), params | changes, components=list("xyz"))
    for check in (SAME[0], SAME[2]):
        with pytest.raises(cr.InputError, match="assert_same_climate"):
            check(LORENZ, truth)
    with pytest.raises(cr.InputError, match="symmetry fails"):
        testing.assert_equivariant(LORENZ, [1, -1])
