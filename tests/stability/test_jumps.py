"""Exponents through impacts and switches, and the witness of those that were not declared."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import chaosrecon as cr

WALL = cr.Event(lambda u, p, t: u[0], lambda u, p, t: [u[0], -p["r"] * u[1]])


def forced(u, p, t):
    return [u[1], -u[0] + jnp.cos(2.8 * t)]


IMPACTS = cr.Flow(forced, [0.5, 0], {"r": 0.8}, dt=0.02, events=[WALL], components=[*"xv"])


def small_step(u, p, n):
    v = u[1] + 0.005 * forced(u, p, 0.005 * n)[1]
    x = u[0] + 0.005 * v
    return jnp.array([jnp.maximum(x, 0), jnp.where(x < 0, -0.8 * v, v)])


def many_steps(u, p, n):
    return jax.lax.fori_loop(0, 300, lambda i, u: small_step(u, p, 300 * n + i), u)


@pytest.mark.slow
def test_an_impact_oscillator_is_chaotic_and_loses_r_squared_of_its_area_at_each_impact():
    found = cr.lyapunovspectrum(IMPACTS, 20_000)
    np.testing.assert_allclose(found.exponent, [0.145, -0.354], atol=0.01)
    assert found.trusted.all() and found.regime == "chaotic"
    run = cr.trajectory(IMPACTS, 20_000)
    x, v = run.state.values.T
    impacts = (np.diff(v) - 0.02 * (np.cos(2.8 * run.time.values) - x)[:-1] > 0.003).sum() / 20_000
    assert x.min() >= 0
    assert found.exponent.sum() == pytest.approx(impacts * np.log(0.8**2), rel=0.03)


@pytest.mark.parametrize(("rule", "T"), [(small_step, 200_000), (many_steps, 2000)])
def test_an_impact_that_is_put_off_to_the_end_of_a_step_is_named(rule, T):
    with pytest.warns(cr.ChaosReconWarning, match="rule jumps.*Event"):
        found = cr.lyapunovspectrum(cr.Map(rule, [0.5, 0]), T, transient=T / 10)
    assert not found.trusted.any() and found.regime == "undetermined"


def test_a_jump_of_the_attractors_own_size_needs_no_event():
    found = cr.lyapunovspectrum(cr.Map(lambda u, p, n: 2.3 * u % 1, 0.3), 10_000)
    assert found.trusted[0] and found.exponent[0] == pytest.approx(np.log(2.3))


@pytest.mark.slow
def test_a_switch_keeps_the_zero_exponent_and_the_divergence():
    def jerk(u, p, t):
        return [u[1], u[2], -0.6 * u[2] - u[1] - u[0] + jnp.sign(u[0])]

    system = cr.Flow(jerk, [0.1, 0, 0], dt=0.02, events=[cr.Event(lambda u, p, t: u[0])])
    found = cr.lyapunovspectrum(system, 30_000)
    np.testing.assert_allclose(found.exponent, [0.137, 0, -0.737], atol=0.006)
    assert found.trusted.all() and found.exponent.sum() == pytest.approx(-0.6, abs=1e-4)
    # The neutral vector is the velocity, on both sides of the switch.
    clvs = cr.covariant_vectors(system, 200)
    velocity = np.transpose(jerk(clvs.state.values.T, None, 0))
    cosine = (clvs.vector.values[:, 1] * velocity).sum(axis=1) / np.linalg.norm(velocity, axis=1)
    np.testing.assert_allclose(np.abs(cosine), 1, atol=1e-4)


@pytest.mark.slow
def test_a_sweep_takes_events_and_names_chattering_and_grazing():
    found = cr.sweep(lambda r: cr.remake(IMPACTS, r=r), {"r": [0.0, 0.8]}, T=20_000)
    assert "chatter" in found.failure[0].item()
    assert found.exponent[1, 0] == pytest.approx(0.145, abs=0.01)
    # A spring that loses its energy at the wall meets it ever more gently.
    spring = cr.Flow(lambda u, p, t: [u[1], 1 - u[0]], [3, 0], {"r": 0.5}, dt=0.02, events=[WALL])
    assert "grazes event 1" in cr.lyapunovspectrum(spring, 3000, transient=0).notes


@pytest.mark.slow
def test_the_restitution_is_calibrated_and_each_impact_counts_once_along_the_record():
    true = cr.covariant_vectors(IMPACTS, 500, every=0.1)
    x = cr.observe(true[["state"]], observed="x", noise=0.02)
    found = cr.calibrate(cr.remake(IMPACTS, r=0.7), x)
    assert found.verdict == "adjusted" and found.parameters["r"] == pytest.approx(0.8, rel=0.002)
    along = cr.lyapunovspectrum(found, along=x)
    rows = along.settled.values[:-1]
    ours, theirs = (one.finite_time_exponent.values[:-1][rows].sum(axis=0) for one in (along, true))
    # One impact more or less would change the sum over both modes by 0.45 / 0.1.
    assert abs(ours.sum() - theirs.sum()) < 7 and ours[0] == pytest.approx(theirs[0], rel=0.05)


@pytest.mark.parametrize(
    ("system", "T", "wrong"),
    [
        (cr.systems.rossler(c=6), 3000, ["periodic", "quasi-periodic"]),
        (cr.systems.rossler(c=4.2), 3000, ["quasi-periodic", "chaotic"]),
        (cr.systems.henon(a=1.07143, b=0.13333), 3000, ["quasi-periodic", "chaotic"]),
    ],
)
@pytest.mark.filterwarnings("ignore::chaosrecon.ChaosReconWarning")
def test_near_the_onset_of_chaos_a_short_run_names_no_wrong_regime(system, T, wrong):
    assert cr.lyapunovspectrum(system, T).regime.item() not in wrong
    assert cr.lyapunovspectrum(system, 40 * T).regime.item() not in [*wrong, "undetermined"]


@pytest.mark.filterwarnings("ignore::chaosrecon.ChaosReconWarning")
def test_an_orbit_that_sticks_keeps_its_dimension():
    def standard(u, p, n):
        momentum = u[1] + 0.97 * jnp.sin(u[0])
        return [u[0] + momentum, momentum]

    system = cr.Map(standard, [0.01, 0.02])
    found = [cr.lyapunovspectrum(system, 100_000, seed=seed) for seed in range(30)]
    sticking = [one for one in found if "sticks" in one.notes]
    assert sticking and all(one.kaplanyorke_dim == 2 and not one.converged for one in sticking)
    assert not any("End the run" in one.notes for one in found)


@pytest.mark.slow
def test_a_jump_that_its_events_miss_is_not_blamed_on_a_lack_of_events():
    elsewhere = cr.Event(lambda u, p, t: u[0] - 50)
    relay = cr.Flow(
        lambda u, p, t: [u[1], -jnp.sign(u[0]) - 0.1 * u[1] + jnp.cos(t)], [1, 0], dt=0.05,
        events=elsewhere,
    )  # fmt: skip
    with pytest.warns(cr.ChaosReconWarning, match="Its events do not cover that jump"):
        assert not cr.lyapunovspectrum(relay, 500).trusted.any()
