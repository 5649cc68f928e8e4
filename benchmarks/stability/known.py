"""Systems with impacts, switches, noise or slow convergence, whose answers are known."""

from pathlib import Path

import jax.numpy as jnp
import numpy as np
from cache import kept_rows
from report import table
from tiny import few, sized

import chaosrecon as cr

kept = kept_rows(Path(__file__).parent)
WALL = cr.Event(lambda u, p, t: u[0], lambda u, p, t: [u[0], -p["r"] * u[1]])


def forced(u, p, t):
    return [u[1], -u[0] + jnp.cos(2.8 * t)]


def in_small_steps(u, p, n):
    v = u[1] + 0.005 * forced(u, p, 0.005 * n)[1]
    x = u[0] + 0.005 * v
    return [jnp.maximum(x, 0), jnp.where(x < 0, -0.8 * v, v)]


def jerk(u, p, t):
    return [u[1], u[2], -0.6 * u[2] - u[1] - u[0] + jnp.sign(u[0])]


def henon_heiles(u, p, t):
    return [u[2], u[3], -u[0] - 2 * u[0] * u[1], -u[1] - u[0] ** 2 + u[1] ** 2]


def double_well(u, p, t):
    return [u[1], p["a"] * u[0] - u[0] ** 3 - p["d"] * u[1]]


IMPACTS = cr.Flow(forced, [0.5, 0], {"r": 0.8}, dt=0.02, events=[WALL], components=[*"xv"])


def exponents():
    switch, y = cr.Event(lambda u, p, t: u[0]), -0.15
    sticky = cr.Flow(henon_heiles, [0, y, (0.25 - y**2 + 2 * y**3 / 3) ** 0.5, 0], dt=0.05)
    cases = {
        "Impact oscillator, with an event": (IMPACTS, None, "0.145, −0.354"),
        "The same, as a map of small steps": (cr.Map(in_small_steps, [0.5, 0]), None, "No trust"),
        "Jerk with sign(x), with an event": (
            cr.Flow(jerk, [0.1, 0, 0], dt=0.02, events=[switch]),
            None,
            "0.137, 0, −0.737",
        ),
        "The same, without": (cr.Flow(jerk, [0.1, 0, 0], dt=0.02), None, "No trust"),
        "dx = (x − x³) dt + 0.5 x dW": (
            cr.Flow(lambda u, p, t: u - u**3, 1, dt=0.01, diffusion=lambda u, p, t: u / 2),
            None,
            "−1.75",
        ),
        "Hénon-Heiles, sticking; T = 20,000": (sticky, 20_000, "D_KY = 4"),
        "Rössler, c = 6; T = 3,000": (cr.systems.rossler(c=6), 3000, "Weak chaos"),
        "Rössler, c = 4.2; T = 3,000": (cr.systems.rossler(c=4.2), 3000, "Periodic"),
        "Hénon, a = 1.07143, b = 0.13333": (cr.systems.henon(1.07143, 0.13333), None, "Periodic"),
    }

    def row(name, system, T, truth):
        found = cr.lyapunovspectrum(system, T)
        pairs = zip(found.exponent.values, found.stderr.values, strict=True)
        values = ", ".join(f"{value:.4f} ± {error:.4f}" for value, error in pairs)
        dimension, trusted = float(found.kaplanyorke_dim), "yes" if found.trusted[0] else "no"
        return [
            name,
            truth,
            values,
            trusted,
            found.regime.item(),
            dimension if dimension >= 0 else None,
        ]

    rows = [
        kept(f"known {i}", lambda c=c: row(c[0], *c[1])) for i, c in enumerate(few(cases.items()))
    ]
    return table(["System", "Right answer", "Exponents", "Trusted", "Regime", "D_KY"], rows)


def calibrated():
    lorenz = cr.systems.lorenz63()
    well = cr.Flow(double_well, [1, 0], {"a": 1, "d": 0.3}, dt=0.05, components=[*"xv"])
    cases = {
        "Impacts: restitution 0.8, guessed as 0.7": (IMPACTS, cr.remake(IMPACTS, r=0.7), 0.1),
        "Lorenz-63, noise of 2 in each equation": (
            cr.remake(lorenz, diffusion=lambda u, p, t: 2.0),
            lorenz,
            0.02,
        ),
        "Double well, noise of 0.4 in v alone": (
            cr.remake(well, diffusion=lambda u, p, t: [0, 0.4]),
            cr.remake(well, a=1.2, d=0.4),
            0.1,
        ),
    }

    def row(name, true, guess, interval):
        run = cr.trajectory(
            true, sized(6000, 1000) * interval, transient=20, sample_dt=interval, seed=1
        )
        found = cr.calibrate(guess, cr.observe(run, observed="x", noise=0.02, seed=1))
        estimates = (f"{k} = {v:.4g} ± {found.stderr[k]:.1g}" for k, v in found.parameters.items())
        noise = ", ".join(f"{g:.2f}" for g in found.diffusion.values)
        leading = (cr.lyapunov(system) for system in (found, true))
        leading = (
            f"{one:.3f} ± {one.stderr:.3f}" + ", not trusted" * (not one.trusted) for one in leading
        )
        return [name, ", ".join(estimates), noise if np.any(found.diffusion) else None, *leading]

    rows = [
        kept(f"fit {i}", lambda c=c: row(c[0], *c[1])) for i, c in enumerate(few(cases.items()))
    ]
    return table(["Record", "Parameters", "Noise found", "λ1", "True λ1"], rows)
