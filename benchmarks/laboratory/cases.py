"""Systems whose equations are known only roughly: the truth, the guess and the measurements."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import xarray as xr
from tiny import sized

import chaosrecon as cr


class Case(NamedTuple):
    guess: cr.System
    #: What is fitted to; and a later stretch, whole and as the sensors see it.
    measured: xr.Dataset
    truth: xr.Dataset
    seen: xr.Dataset
    #: The true equations, where they have the same variables.
    true: cr.System | None = None


def simulated(true, guess, observed, noise, samples=16_000, seed=0, every=1):
    samples = sized(samples, 2000)
    start = cr.remake(true, true.u0 * (1 + 0.01 * (seed + 1) / np.pi))
    run = cr.trajectory(start, (2 * samples - 1) * every * true.dt, transient=5000 * true.dt)
    run = run.isel(time=slice(None, None, every)).sel(component=list(guess.components))
    run.attrs["dt"] = every * true.dt
    seen = cr.observe(run, observed=observed, noise=noise, seed=seed)
    early, late = slice(samples), slice(samples, None)
    same = true if true.components == guess.components else None
    return Case(guess, seen.isel(time=early), run.isel(time=late), seen.isel(time=late), same)


def advection(u):
    return (jnp.roll(u, -1) - jnp.roll(u, 2)) * jnp.roll(u, 1)


def dragged(u, p, t):
    return advection(u) - u + 8 - 0.025 * u * jnp.abs(u)


def two_scales(u, p, t):
    x, y = u[:8], u[8:]
    fast = 100 * jnp.roll(y, -1) * (jnp.roll(y, 1) - jnp.roll(y, -2)) - 10 * y + jnp.repeat(x, 32)
    return jnp.concatenate([advection(x) - x + 20 - y.reshape(8, 32).sum(axis=1), fast])


SITES = [0, 1, 3, 4, 5, 8, 9]


def forcing(seed=0):
    return simulated(cr.systems.lorenz96(10), cr.systems.lorenz96(10, 7.3), SITES, 0.1, seed=seed)


def drag(seed=0, sites=10):
    guess = cr.systems.lorenz96(sites)
    observed = [i for i in range(sites) if i % 10 in SITES]
    return simulated(cr.Flow(dragged, guess.u0, dt=0.01), guess, observed, 0.05, seed=seed)


def fast_scales(seed=0):
    guess = cr.systems.lorenz96(8, 20.0)
    true = cr.Flow(two_scales, np.r_[guess.u0, 0.1 * np.sin(np.arange(256) ** 2)], dt=0.001)
    return simulated(true, guess, [0, 1, 3, 4, 6], 0.05, seed=seed, every=10)


def shinriki(u, p, t):
    """Volts, milliamperes and milliseconds."""
    v1, v2, i = u
    bridge = p["a"] * jnp.sinh(p["k"] * (v1 - v2)) + (v1 - v2) / p["R2"]
    first = (v1 * (1 / 6.9 - 1 / p["R1"]) - bridge) / p["C1"]
    return jnp.stack([first, (bridge - i) / 0.1, (v2 - p["R3"] * i) / p["L"]])


def circuit(path, fitted=slice(30_000), scored=slice(30_000, None)):
    """`path` is shinriki2.txt of Datseris et al. (2023), Chaos 33, 102101."""
    params = {"R1": 22, "R2": 14.5, "R3": 0.1, "C1": 0.01, "L": 0.32, "a": 4.59e-5, "k": 3.0038}
    names = ["V1", "V2", "I"]
    guess = cr.Flow(shinriki, [-2, 0, 0.2], params, dt=0.005, components=names)
    run = cr.read(path, dt=0.02, time=False, columns=[0, 1, 2], names=names)
    seen = cr.observe(run, observed="V1")
    return Case(guess, seen.isel(time=fitted), run.isel(time=scored), seen.isel(time=scored))
