"""The cases of peers.py and clvs.py, and each library's fastest way to run them.

A tool is a function of a case that returns `run`, which does the work and gives the exponents.
"""

import ctypes
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from isolation import compile_apart


class Case(NamedTuple):
    equation: str
    size: int
    k: int
    dt: float
    steps: int
    #: Steps between QR factorisations, the same for every tool that lets it be set.
    interval: int


def start(case):
    if case.equation == "lorenz63":
        return np.array([-5.9, -5.5, 24.6])
    if case.equation == "lorenz96":
        return 2 + 3 * np.sin(np.arange(1, case.size + 1) ** 2)
    modes, angle = np.arange(1, 9)[:, None], np.arange(case.size) * 2 * np.pi / case.size
    return 0.3 * np.cos(modes * angle + modes**2).sum(axis=0)


def rule(case, xp):
    """du/dt. One padded array is the form of Lorenz-96 that the peers run fastest."""

    def lorenz63(u):
        x, y, z = u
        return xp.array([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z])

    def lorenz96(u):
        ring = xp.concatenate([u[-2:], u, u[:1]])
        return (ring[3:] - ring[:-3]) * ring[1:-2] - u + 8

    return {"lorenz63": lorenz63, "lorenz96": lorenz96}[case.equation]


def jacobian(case):
    """The analytic Jacobian, for the NumPy libraries."""
    here = np.arange(case.size)
    ahead, behind, second = (here + 1) % case.size, here - 1, here - 2

    def lorenz63(u):
        return np.array([[-10, 10, 0], [28 - u[2], -1, -u[0]], [u[1], u[0], -8 / 3]])

    def lorenz96(u):
        matrix = -np.eye(case.size)
        matrix[here, ahead], matrix[here, second] = u[behind], -u[behind]
        matrix[here, behind] = u[ahead] - u[second]
        return matrix

    return {"lorenz63": lorenz63, "lorenz96": lorenz96}[case.equation]


def system(case):
    import chaosrecon as cr

    if case.equation == "lorenz96":
        return cr.systems.lorenz96(case.size, dt=case.dt)
    return getattr(cr.systems, case.equation)(dt=case.dt)


def etdrk4(case, xp):
    """Our step for KS, with its coefficients ready. A peer need not import us to take it."""
    h, q = case.dt, np.arange(case.size // 2 + 1) / 10
    derivative = -0.5j * np.append(q[:-1], 0)
    # Means over a circle about each h L, on which the closed forms do not cancel.
    z = (h * (q**2 - q**4))[:, None] + np.exp(1j * np.pi * (np.arange(32) + 0.5) / 32)
    half, e = np.exp(h * (q**2 - q**4) / 2), np.exp(z)
    gain, first, middle, last = (
        h * derivative * form.mean(axis=1).real
        for form in (
            (np.exp(z / 2) - 1) / z,
            (-4 - z + e * (4 - 3 * z + z**2)) / z**3,
            2 * (2 + z + e * (z - 2)) / z**3,
            (-4 - 3 * z - z**2 + e * (4 - z)) / z**3,
        )
    )

    def flux(modes):
        return xp.fft.rfft(xp.fft.irfft(modes) ** 2)

    def step(u):
        v, fv = xp.fft.rfft(xp.stack([u, u**2]))
        a = half * v + gain * fv
        fa = flux(a)
        fb = flux(half * v + gain * fa)
        fc = flux(half * a + gain * (2 * fb - fv))
        return xp.fft.irfft(half**2 * v + first * fv + middle * (fa + fb) + last * fc)

    return step


def stepper(case):
    """One step in JAX: RK4, or ETDRK4 for KS."""
    import jax

    jax.config.update("jax_enable_x64", True)
    if case.equation == "kuramoto_sivashinsky":
        return etdrk4(case, jax.numpy)
    from lyapax import rk4_step

    return rk4_step(rule(case, jax.numpy), case.dt)


def chaosrecon(case, own=None):
    import chaosrecon as cr

    flow = own or system(case)
    span, interval = case.steps * case.dt, case.interval * case.dt
    return lambda: cr.lyapunovspectrum(flow, span, case.k, transient=0, interval=interval).exponent


def own_flow(case):
    """Lorenz-96 as a user would write it."""
    import jax.numpy as jnp

    import chaosrecon as cr

    def lorenz96(u, forcing, t):
        return (jnp.roll(u, -1) - jnp.roll(u, 2)) * jnp.roll(u, 1) - u + forcing

    return chaosrecon(case, cr.Flow(lorenz96, start(case), 8.0, dt=case.dt))


def lyapax(case):
    import jax
    from lyapax import lyapunov_spectrum

    step, settings = stepper(case), {"k": case.k, "renorm_every": case.interval}
    run = jax.jit(lambda u: lyapunov_spectrum(step, u, case.dt, case.steps, **settings).exponents)
    return lambda: run(start(case))


def chaotax(case):
    import jax
    from chaotax import lyapunov_spectrum

    # It factorises after every call of the stepper, so one call takes a whole interval.
    step = stepper(case)
    spectrum = lyapunov_spectrum(
        lambda u: jax.lax.fori_loop(0, case.interval, lambda _, state: step(state), u),
        rollout_steps=case.steps // case.interval,
        warmup_steps=0,
        discard_steps=0,
        dt=case.dt * case.interval,
        num_exponents=case.k,
    )

    @jax.jit
    def run(u):
        # It computes a shape with jax.numpy, which jit would otherwise refuse.
        with jax.ensure_compile_time_eval():
            return spectrum(u, key=jax.random.key(0))

    return lambda: run(start(case))


def jitcode(case):
    """Compiled C under an adaptive solver, whose tolerance gives about RK4's error at this dt."""
    from jitcode import jitcode_lyap, y

    equations = rule(case, np)(np.array([y(i) for i in range(case.size)], dtype=object))
    ode = jitcode_lyap(list(equations), n_lyap=case.k, simplify=False, verbose=False)
    ode.generate_f_C(simplify=False)
    # Left to itself, jitcode answers a failed compilation by running in Python, many times slower.
    compile_apart(ode)
    ode.set_integrator("dopri5", rtol=1e-6, atol=1e-6)
    times = case.dt * np.arange(case.interval, case.steps + 1, case.interval)

    def run():
        ode.set_initial_value(start(case), 0.0)
        return np.mean([ode.integrate(time)[1] for time in times], axis=0)

    return run


def tsdynamics(case):
    """Rust under an adaptive solver. Its exponents then miss their exact sum as far as ours do."""
    import tsdynamics as ts

    flow = ts.systems.Lorenz() if case.equation == "lorenz63" else ts.systems.Lorenz96(case.size, 8)
    times = {"final_time": case.steps * case.dt, "transient": 0, "dt": case.interval * case.dt}
    solver = {"solver": "tsit5", "rtol": 1e-6, "atol": 1e-6}
    return lambda: ts.analysis.lyapunov_spectrum(flow, k=case.k, ic=start(case), **times, **solver)


def plain_c(case):
    """benettin.c, written for this one equation and size. It has no errors and no checks."""
    source, sizes = Path(__file__).with_name("benettin.c"), [f"-DN={case.size}", f"-DK={case.k}"]
    with tempfile.TemporaryDirectory() as folder:
        built = Path(folder, "benettin.so")
        flags = ["-O3", "-march=native", "-shared", "-fPIC", *sizes]
        subprocess.run(["cc", *flags, source, "-o", built, "-lm"], check=True)
        spectrum = ctypes.CDLL(str(built)).spectrum
    array = np.ctypeslib.ndpointer(float)
    spectrum.argtypes = [array, ctypes.c_double, ctypes.c_int, ctypes.c_int, array]

    def run():
        spectrum(start(case), case.dt, case.steps, case.interval, growth := np.zeros(case.k))
        return growth / (case.steps * case.dt)

    return run


def lyapynov_system(case):
    from lyapynov import ContinuousDS

    f, df = rule(case, np), jacobian(case)
    return ContinuousDS(start(case), 0.0, lambda u, t: f(u), lambda u, t: df(u), case.dt)


def lyapynov(case):
    """It factorises after every step, and has no setting for that."""
    from lyapynov import LCE

    return lambda: LCE(lyapynov_system(case), case.k, 0, case.steps, False)
