"""Simulated records that a laboratory might have: faulty sensors, odd times and poor guesses.

Unless a case says otherwise it is Lorenz-63, with 6,000 samples of x 0.02 apart and 2% noise.
"""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

import chaosrecon as cr

LORENZ = cr.systems.lorenz63()


class Case(NamedTuple):
    guess: cr.System
    measured: Any
    truth: xr.Dataset
    keywords: dict = {}  # noqa: RUF012


@functools.cache
def lorenz(samples=6000, interval=0.02, dt=0.01):
    system = cr.systems.lorenz63(dt=dt)
    return cr.trajectory(system, (samples - 1) * interval, transient=10, sample_dt=interval)


def table(run, **columns):
    return pd.DataFrame({"time": run.time.values, **columns})


def noisy(values, share=0.02, seed=0):
    return values + share * np.std(values) * np.random.default_rng(seed).normal(size=len(values))


def of(run, name):
    return run.state.sel(component=name).values


def probe(change, guess=LORENZ, after=lambda x: x, **keywords):
    run = lorenz()
    return Case(guess, table(run, x=after(noisy(change(of(run, "x"))))), run, keywords)


def simulated(true, guess, observed, T, interval=None, noise=0.02, transient=50, **keywords):
    run = cr.trajectory(true, T, transient=transient, sample_dt=interval)
    return Case(guess, cr.observe(run, observed=observed, noise=noise), run, keywords)


def held():
    run = lorenz()
    z = np.repeat(noisy(of(run, "z"), seed=1)[::10], 10)
    return Case(LORENZ, table(run, x=noisy(of(run, "x")), z=z), run)


def squared():
    rig = cr.remake(LORENZ, sensors={"power": lambda u, p, t: 0.01 * u[0] ** 2 + 0.3})
    return Case(rig, cr.observe(lorenz(), system=rig, noise=0.02), lorenz())


def uneven():
    fine = lorenz(120_000, 0.001, 0.001)
    rows = np.cumsum(np.random.default_rng(0).integers(10, 71, 2900))
    run = fine.isel(time=rows)
    return Case(LORENZ, table(run, x=noisy(of(run, "x"))), run)


def coarse_step():
    run = lorenz(6000, 0.02, 0.002)
    z = np.where(np.arange(6000) % 10, np.nan, noisy(of(run, "z"), seed=1))
    return Case(cr.systems.lorenz63(dt=0.02), table(run, x=noisy(of(run, "x")), z=z), run)


def driven_pendulum(u, p, t):
    return [u[1], -p["friction"] * u[1] - jnp.sin(u[0]) + p["torque"] * jnp.cos(2 * t / 3)]


def encoder(wrapped):
    params = {"friction": 0.5, "torque": 1.5}
    system = cr.Flow(driven_pendulum, [0.2, 0], params, dt=0.05, components=["angle", "speed"])
    run = cr.trajectory(system, 1200, transient=50, sample_dt=0.2)
    angle = of(run, "angle") + 0.02 * np.random.default_rng(0).normal(size=run.time.size)
    angle = (angle + np.pi) % (2 * np.pi) - np.pi if wrapped else angle
    return Case(system, table(run, angle=angle), run)


def shifted_henon(u, p, n):
    return [1 - 1.35 * u[0] ** 2 + u[1] + 0.001 * p["c"], 0.3 * u[0]]


def constant(guess):
    true = cr.Map(shifted_henon, [0.1, 0.1], {"c": 20}, components=["x", "y"])
    return simulated(true, cr.remake(true, c=guess), "x", 5999)


def duffing(u, p, t):
    return [u[1], u[0] - u[0] ** 3 - 0.25 * u[1] + 0.4 * jnp.cos(t) + p["tilt"]]


def tilt():
    true = cr.Flow(duffing, [1, 0], {"tilt": -0.02}, dt=0.05, components=["x", "v"])
    return simulated(true, cr.remake(true, tilt=0.02), "x", 1200, 0.2)


def rescaled_lorenz(u, p, t):
    x, y, z = u
    return [10 * (y - x), x * (28 - p["k"] * z) - y, p["c"] * x * y - 8 / 3 * z]


def product():
    guess = cr.Flow(rescaled_lorenz, LORENZ.u0, {"k": 1.2, "c": 0.9}, dt=0.01, components=[*"xyz"])
    return probe(lambda x: x, guess)


def wild(code):
    run = lorenz(3000)
    x = noisy(of(run, "x"))
    x[1234] = code
    return Case(LORENZ, table(run, x=x), run)


def sparse(interval):
    return simulated(LORENZ, LORENZ, "x", 399 * interval, interval, 0.05)


def lozi(u, p, n):
    return [1 - p["a"] * jnp.abs(u[0]) + u[1], p["b"] * u[0]]


def loud(system, noise):
    return simulated(system, system, "x", 5999, noise=noise)


def pendulum(u, p, t):
    return [u[1], -9.81 / p["L"] * jnp.sin(u[0]) - p["damping"] * u[1]]


def ring_down():
    true = cr.Flow(pendulum, [1, 0], {"L": 0.8, "damping": 0.1}, dt=0.01, components=["angle", "v"])
    return simulated(true, cr.remake(true, L=0.9, damping=0.13), "angle", 24.95, 0.05, transient=0)


def reaction(u, p, t):
    return [-p["k1"] * u[0] ** 2, p["k1"] * u[0] ** 2 - p["k2"] * u[1]]


def short_runs():
    true = cr.Flow(reaction, [1, 0], {"k1": 0.8, "k2": 0.3}, dt=0.05, components=["A", "B"])
    runs = [cr.trajectory(cr.remake(true, [a, 0]), 6, sample_dt=0.1) for a in np.arange(1, 7) / 2]
    seen = [cr.observe(run, observed="B", noise=0.02, seed=i) for i, run in enumerate(runs)]
    truth = xr.concat(runs, "recording")
    return Case(cr.remake(true, k1=0.6, k2=0.4), seen, truth)


def tanks(u, p, t):
    upper, lower = p["k"] * jnp.sqrt(u)
    return [-upper, upper - lower]


def draining():
    true = cr.Flow(tanks, [4, 1], {"k": 0.3}, dt=0.01, components=["upper", "lower"])
    return simulated(true, cr.remake(true, k=0.26), "lower", 13.2, 0.02, transient=0)


def forced(u, p, t):
    return [u[1], -p["k"] * u[0] - p["d"] * u[1] - 0.5 * u[0] ** 3 + p["force"]]


def logged_force():
    true = cr.Flow(forced, [0, 0], {"k": 1, "d": 0.3}, dt=0.05, components=[*"xv"], inputs="force")
    time, rng = np.arange(6000) * 0.1, np.random.default_rng(0)
    force = np.cos(np.outer(time, rng.uniform(0.3, 2, 30)) + rng.uniform(0, 7, 30)).sum(axis=1) / 5
    run = cr.trajectory(true, time[-1], sample_dt=0.1, drive=pd.Series(force, time, name="force"))
    seen = cr.observe(run, system=true, observed="x", noise=0.02)
    return Case(cr.remake(true, k=1.2, d=0.2), seen, run)


def delayed():
    true = cr.systems.mackey_glass()
    guess = cr.remake(true, beta=0.24, gamma=0.12)
    return simulated(true, guess, 0, 3000, 1.0, transient=500)


def unknown_clock():
    run = lorenz()
    seen = pd.DataFrame({"x": noisy(of(run, "x"))})
    return Case(cr.systems.lorenz63(rho=32), seen, run, {"dt": "learn"})


def volts():
    sensors = {"x": cr.Sensor(gain="learn", offset="learn")}
    guess = cr.remake(cr.systems.lorenz63(12, 23, 3.2), sensors=sensors)
    return probe(lambda x: 0.1 * x + 2.5, guess)


CASES = {
    "Sound": lambda: probe(lambda x: x),
    "x + 2": lambda: probe(lambda x: x + 2),
    "0.8 x": lambda: probe(lambda x: 0.8 * x),
    "1.1 x": lambda: probe(lambda x: 1.1 * x),
    "0.1 x + 2.5": lambda: probe(lambda x: 0.1 * x + 2.5),
    "The same, declared unknown; parameters 20% off": volts,
    "s ← 0.65 s + 0.35 x": lambda: probe(lambda x: lfilter([0.35], [1, -0.65], x)),
    "Clipped at ±13": lambda: probe(lambda x: x, after=lambda x: x.clip(-13, 13)),
    "Clipped before the noise": lambda: probe(lambda x: x.clip(-13, 13)),
    "z too, held for 10 rows": held,
    "0.01 x² + 0.3, declared": squared,
    "0.01 to 0.07 apart": uneven,
    "No times; rho 32": unknown_clock,
    "Equations stepped by 0.02": coarse_step,
    "Pendulum, wrapped": lambda: encoder(True),
    "Pendulum, unwrapped": lambda: encoder(False),
    "All parameters 1": lambda: probe(lambda x: x, cr.systems.lorenz63(1, 1, 1)),
    "c = 20, guessed as 0": lambda: constant(0),
    "c = 20, guessed as −15": lambda: constant(-15),
    "tilt = −0.02, guessed as 0.02": tilt,
    "Only k c can be known": product,
    "One sample is 9999": lambda: wild(9999),
    "One sample is 9.9e37": lambda: wild(9.9e37),
    "400 samples, 0.2 apart": lambda: sparse(0.2),
    "400 samples, 0.4 apart": lambda: sparse(0.4),
    "Hénon, 10% noise": lambda: loud(cr.systems.henon(), 0.1),
    "Lozi, 15% noise": lambda: loud(
        cr.Map(lozi, [0.1, 0.1], {"a": 1.7, "b": 0.5}, components=["x", "y"]), 0.15
    ),
    "A pendulum rings down": ring_down,
    "Six short runs of a reaction": short_runs,
    "Two tanks drain": draining,
    "A logged force": logged_force,
    "Mackey-Glass, 20% off": delayed,
}


def scores(found, full, truth, angles=()):
    """For each component: the RMS error over its spread, and the share within two errors."""
    true, names = truth.state.values, list(found.components)
    miss = full.state.values - true
    for j in (names.index(name) for name in angles if name in names):
        miss[..., j] = (miss[..., j] + np.pi) % (2 * np.pi) - np.pi
        true = np.where(np.arange(len(names)) == j, np.sin(true), true)
    settled = full.settled.values
    settled = settled if settled.any() else ~settled
    error = np.sqrt(np.mean(miss[settled] ** 2, axis=0)) / true[settled].std(axis=0)
    return error, (np.abs(miss) <= 2 * full.stderr.values)[settled].mean(axis=0)
