import math
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import chaosrecon as cr


def decay(u, p, t):
    return -p["rate"] * u


@pytest.mark.parametrize("u0", [2, 2.0, [2, 3], np.array([2, 3], np.int8), jnp.array([2.0])])
def test_a_scalar_or_integer_start_is_integrated_in_double_precision(u0):
    state = cr.trajectory(cr.Flow(decay, u0, {"rate": 1}, dt=0.001), 1).state
    np.testing.assert_allclose(state[-1], np.asarray(u0, float) / math.e, rtol=1e-12)


@pytest.mark.parametrize(
    ("rule", "remedy"),
    [
        (lambda u, p, t: np.sin(u), "jax.numpy"),
        (lambda u, p, t: [math.sin(u[0]), u[1]], "jax.numpy"),
        (lambda u, p, t: u if u[0] > 0 else -u, "jnp.where"),
        (lambda u, p, t: u[:1], "one real value for each"),
        (lambda u, p, t: u[:, None], "one real value for each"),
        (lambda u, p, t: 1j * u, "one real value for each"),
        (lambda t, u: u, r"rule\(u, params, t\)"),
        (lambda u, p, t: u[2] * u, "Count from 0"),
        (lambda u, p, t: None, "returns a new array"),
    ],
)
@pytest.mark.parametrize(
    "make", [lambda rule: cr.Flow(rule, [1, 2], dt=0.1), lambda rule: cr.Map(rule, [1, 2])]
)
def test_a_faulty_rule_is_refused_at_construction(make, rule, remedy):
    with pytest.raises(cr.InputError, match=remedy):
        make(rule)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"u0": []}, "u0"),
        ({"u0": [[1, 2], [3]]}, "even array"),
        ({"t0": "noon"}, "t0"),
        ({"u0": [np.nan]}, "finite"),
        ({"dt": 0}, "dt"),
        ({"dt": "0.1"}, "dt"),
        ({"params": {"rate": np.nan}}, "NaN"),
        ({"params": types.SimpleNamespace(rate=1)}, "SimpleNamespace.*dict"),
        ({"solver": "RK45"}, "diffrax"),
        ({"components": ["a", "a"]}, "different labels"),
    ],
)
def test_a_faulty_argument_is_refused_at_construction(change, message):
    with pytest.raises(cr.InputError, match=message):
        cr.Flow(decay, **{"u0": [1, 2], "params": {"rate": 1}, "dt": 0.1, **change})


def test_a_map_is_given_its_iteration_as_an_index():
    kicks = jnp.array([1.0, 10.0, 100.0])
    path = cr.trajectory(cr.Map(lambda u, p, n: u + kicks[n], 0), 3)
    assert path.state.values.ravel().tolist() == [0, 1, 11, 111]


def test_remake_changes_a_copy_and_does_not_trace_again():
    traces = []

    def rule(u, p, t):
        traces.append(t)
        return decay(u, p, t)

    system = cr.Flow(rule, 1, {"rate": 1.0}, dt=0.01)
    cr.trajectory(system, 1)
    before = len(traces)
    changed = cr.trajectory(cr.remake(system, u0=5, rate=2), 2)
    assert changed.state[-1].item() == pytest.approx(5 * math.exp(-4))
    assert cr.trajectory(system, 1).state[-1].item() == pytest.approx(math.exp(-1))
    assert len(traces) == before


def test_remake_changes_the_step_of_a_copy():
    system = cr.systems.lorenz63()
    assert (cr.remake(system, dt=0.002).dt, system.dt) == (0.002, 0.01)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Rho": 1}, "no parameter 'Rho'.*rho"),
        ({"rho": "28"}, "number"),
        ({"rho": None}, "rho|rule"),
        ({"rho": [1, 2]}, "rule"),
        ({"u0": [1, 2]}, "needs 3"),
    ],
)
def test_remake_names_a_mistake(change, message):
    with pytest.raises(cr.InputError, match=message):
        cr.remake(cr.systems.lorenz63(), **change)


@pytest.mark.parametrize(
    ("rule", "params"),
    [
        (lambda y, t, drive: [y[1], drive * jnp.cos(t) - y[0]], 0.5),
        (lambda y, tau, drive: [y[1], drive * jnp.cos(tau) - y[0]], 0.5),
        (lambda y, time, a: -a * y, 0.5),
        (lambda y, t, p: -p["a"] * y, {"a": 1}),
        (lambda y, t, a=0.5: -a * y, None),
        (lambda t, y: [y[1], -y[0]], None),
        (lambda t, y, a: -a * y, np.array([1.0, 2.0])),
    ],
)
def test_a_rule_in_scipys_order_is_refused_with_the_remedy(rule, params):
    with pytest.raises(cr.InputError, match=r"time last.*odeint"):
        cr.Flow(rule, [1, 2], params, dt=0.1)


@pytest.mark.parametrize(
    "rule",
    [
        lambda u, T, t: -T * u,
        lambda u, tau, s: -tau * u * jnp.cos(s),
        lambda u, p, theta: -p * u * jnp.cos(theta),
        lambda u, *rest: -rest[0] * u,
    ],
)
def test_other_names_in_the_right_order_pass(rule):
    assert cr.Flow(rule, 1, 0.5, dt=0.1).velocity(jnp.ones(1), 0.0) == -0.5


def test_a_forced_flow_in_two_halves_equals_the_whole():
    system = cr.Flow(lambda u, p, t: jnp.cos(t) + 0 * u, 0, dt=0.01)
    half = cr.trajectory(system, 2).state
    for rest in (cr.remake(system, half[-1]), cr.remake(system, half.values[-1], t0=2)):
        path = cr.trajectory(rest, 2)
        assert path.time.values[[0, -1]].tolist() == [2, 4]
        np.testing.assert_allclose(path.state[:, 0], np.sin(path.time), atol=1e-10)


@pytest.mark.filterwarnings("ignore::chaosrecon.ChaosReconWarning")
def test_exponents_and_vectors_follow_the_clock():
    system = cr.Map(lambda u, p, n: jnp.where(n < 100, 0.5, 0.25) * u, 1, t0=100)
    spectrum = cr.lyapunovspectrum(system, 50, transient=0)
    clvs = cr.covariant_vectors(system, 20, transient=0, spin=5)
    assert spectrum.time[-1] == 150 and clvs.time[0] == 100 + clvs.spin_up
    np.testing.assert_allclose([spectrum.exponent, clvs.exponent], math.log(0.25))
    with pytest.raises(cr.InputError, match="whole number"):
        cr.remake(system, t0=0.5)


def test_a_system_that_jit_closes_over_takes_traced_arguments():
    system = cr.Map(lambda u, p, n: p["gain"][n] * u * u, 1, {"gain": np.array([2.0, 3.0])})
    u, vectors = jax.jit(lambda u, v, n: system.tangent_step(u, v, n))(jnp.ones(1), jnp.eye(1), 1)
    assert (u.item(), vectors.item()) == (3, 6)
