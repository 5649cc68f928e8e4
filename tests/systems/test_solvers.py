"""Solvers against exact solutions and against SciPy."""

import subprocess
import sys

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.fftpack import diff
from scipy.integrate import solve_ivp

import chaosrecon as cr
from chaosrecon.learning import fitting
from chaosrecon.learning.teacher import Teacher
from chaosrecon.learning.training.losses import residual
from chaosrecon.systems.solvers import implicit


def end(system, T):
    return cr.trajectory(system, T).state.values[-1]


def scipy_path(rule, u0, times, method="DOP853"):
    span = (0, times[-1])
    return solve_ivp(rule, span, u0, method, times, rtol=1e-11, atol=1e-12).y.T


def driven(u, p, t):
    return -(u**2) * (1 + jnp.cos(t))


@pytest.mark.parametrize(
    ("solver", "order", "dt"),
    [(None, 4, 0.04), (diffrax.Heun(), 2, 0.02), (diffrax.Bosh3(), 3, 0.02)],
)
def test_order_on_a_nonlinear_driven_equation(solver, order, dt):
    exact = 1 / (1 + 2 + np.sin(2))
    coarse, fine = (
        abs(end(cr.Flow(driven, 1, dt=h, solver=solver), 2)[0] - exact) for h in (dt, dt / 2)
    )
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.25)


def kuramoto_sivashinsky(t, u):
    return -diff(u * u / 2, 1, 22) - diff(u, 2, 22) - diff(u, 4, 22)


def test_etdrk4_reaches_scipys_solution_at_fourth_order():
    # An odd grid has no Nyquist mode, on whose derivative conventions differ.
    system = cr.systems.kuramoto_sivashinsky(length=22, points=25)
    exact = scipy_path(kuramoto_sivashinsky, system.u0, [2.0])[-1]
    coarse, fine = (abs(end(cr.remake(system, dt=h), 2) - exact).max() for h in (1 / 64, 1 / 128))
    assert fine < 1e-7
    assert np.log2(coarse / fine) == pytest.approx(4, abs=0.3)


def test_ks_conserves_its_mean_and_damps_the_nyquist_mode():
    system = cr.systems.kuramoto_sivashinsky(length=22, points=64)
    zigzag = (-1.0) ** np.arange(64)
    state = cr.trajectory(cr.remake(system, system.u0 + 0.3 + 0.1 * zigzag), 500).state.values
    np.testing.assert_allclose(state.mean(axis=1), 0.3, atol=1e-11)
    assert abs(state[-1] @ zigzag) < 1e-10
    assert 0.5 < state[-1].std() < 2


def test_a_stock_explicit_solver_follows_a_time_dependent_rule():
    def duffing(u, p, t):
        return [u[1], u[0] - u[0] ** 3 - 0.2 * u[1] + 0.3 * jnp.cos(t)]

    path = cr.trajectory(cr.Flow(duffing, [1, 0], dt=0.02, solver=diffrax.Tsit5()), 5, transient=3)
    exact = scipy_path(
        lambda t, u: [u[1], u[0] - u[0] ** 3 - 0.2 * u[1] + 0.3 * np.cos(t)],
        [1, 0],
        path.time.values,
    )
    np.testing.assert_allclose(path.state, exact, atol=1e-8)


def test_an_implicit_solver_crosses_the_fronts_of_a_stiff_oscillator():
    def van_der_pol(u, p, t):
        return [u[1], 1000 * ((1 - u[0] ** 2) * u[1] - u[0])]

    with pytest.raises(cr.DivergenceError, match="implicit solver"):
        cr.trajectory(cr.Flow(van_der_pol, [2, 0], dt=0.1), 1.2)
    path = cr.trajectory(cr.Flow(van_der_pol, [2, 0], dt=0.1, solver=diffrax.Kvaerno5()), 1.2)
    exact = solve_ivp(
        lambda t, u: van_der_pol(u, None, t), (0, 1.3), [2, 0], "Radau", path.time, rtol=1e-9
    ).y.T
    assert exact[-1, 0] < -1  # a front lies inside the span
    np.testing.assert_allclose(path.state, exact, atol=1e-4)


def test_the_spectrum_of_a_stiff_cycle_survives_rejected_trial_steps():
    def van_der_pol(u, p, t):
        return [u[1], 100 * (1 - u[0] ** 2) * u[1] - u[0]]

    system = cr.Flow(van_der_pol, [2, 0], dt=0.1, solver=diffrax.Kvaerno5())
    # One period, over which a cycle's leading vector returns to its length.
    leading = cr.lyapunovspectrum(system, 162.8, 1, transient=20).exponent[0]
    assert leading == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(
    "solver",
    [diffrax.Euler(), diffrax.Midpoint(), diffrax.Dopri8(), diffrax.HalfSolver(diffrax.Heun())],
    ids=lambda solver: type(solver).__name__,
)
def test_an_explicit_solver_gives_what_diffrax_gives(solver):
    system = cr.Flow(driven, 1, dt=0.5, solver=solver, t0=1)
    term = diffrax.ODETerm(lambda t, u, p: driven(u, p, t))
    with jax.enable_x64(True):
        u, (t0, t1) = jnp.ones(1), jnp.array([1, 1.5])
        theirs = solver.step(term, t0, t1, u, None, solver.init(term, t0, t1, u, None), False)[0]
        np.testing.assert_allclose(system.step(u, t0), theirs, rtol=1e-13)


@pytest.mark.parametrize(
    ("solver", "cause"),
    [
        (diffrax.LeapfrogMidpoint(), "remembers"),
        (diffrax.ReversibleHeun(), "remembers"),
        (diffrax.HalfSolver(diffrax.LeapfrogMidpoint()), "remembers"),
        (diffrax.KenCarp4(), "split"),
        (diffrax.SemiImplicitEuler(), "split"),
        (diffrax.EulerHeun(), "noise"),
    ],
)
def test_a_solver_that_needs_more_than_a_rule_and_a_state_is_refused(solver, cause):
    with pytest.raises(cr.InputError, match=f"{cause}.*Tsit5"):
        cr.Flow(driven, 1, dt=0.1, solver=solver)


@pytest.mark.parametrize(
    "solver",
    [diffrax.Heun(), diffrax.Tsit5(), diffrax.Dopri5(), diffrax.ImplicitEuler()],
    ids=lambda solver: type(solver).__name__,
)
def test_the_physics_loss_has_its_gradient(solver):
    def loss(rate):
        system = cr.Flow(lambda u, p, t: -p * u, 1, rate, dt=0.01, solver=solver)
        return residual(system, jnp.ones((2, 1, 1)), jnp.zeros((2, 1)), 2).sum()

    assert jax.jit(jax.grad(loss))(1.0) == pytest.approx(0.02 * np.exp(-0.02), rel=0.01)


@pytest.mark.filterwarnings("ignore::chaosrecon.ChaosReconWarning")
@pytest.mark.slow
@pytest.mark.parametrize("solver", [diffrax.Tsit5(), diffrax.Kvaerno5()])
def test_a_whole_fit_learns_a_parameter_through_the_solver(solver, monkeypatch):
    # The filter that checks the equations afterwards would take minutes with an implicit solver.
    monkeypatch.setattr(fitting, "checked", lambda _, physics, *rest: Teacher(physics, None, ""))
    lorenz = cr.systems.lorenz63()
    data = cr.trajectory(lorenz, 10, transient=5)
    guess = {**lorenz.params, "rho": 26}
    physics = cr.Flow(
        lorenz.rule,
        lorenz.u0,
        guess,
        dt=0.01,
        solver=solver,
        components=lorenz.components,
    )
    model = cr.fit(data, physics=physics, learn=["rho"], calibrate=False, cells=4, updates=6)
    # An update whose gradient is not finite is skipped.
    assert model.parameters["rho"] != pytest.approx(26, abs=1e-4)


def test_a_solver_that_runs_out_of_steps_is_not_said_to_diverge(monkeypatch):
    monkeypatch.setattr(implicit, "MOST_STEPS", 16)
    system = cr.Flow(lambda u, p, t: jnp.cos(99 * t), 0, dt=1, solver=diffrax.ImplicitEuler())
    with pytest.raises(cr.DivergenceError, match=r"stalled.*max_steps"):
        cr.trajectory(system, 2)


def test_a_map_may_call_diffeqsolve_with_its_defaults():
    def rule(u, p, n):
        term = diffrax.ODETerm(lambda t, y, args: -y)
        return diffrax.diffeqsolve(term, diffrax.Euler(), 0, 1, 0.25, u).ys[-1]

    assert cr.lyapunov(cr.Map(rule, 1), 50) == pytest.approx(4 * np.log(0.75))


def test_a_spectrum_imports_only_what_it_needs():
    script = """
import sys, chaosrecon as cr
cr.lyapunovspectrum(cr.systems.lorenz63(), 300).exponent.values
assert not {'diffrax', 'optax', 'chaosrecon.learning'} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", script], check=True)
