"""One oscillator, written as every kind of system.

In polar form it is r′ = r (a − r²) and φ′ = ω. With a = ω = 1 its cycle is x = cos t, y = sin t,
and its exponents are 0 and −2. At any a, the greatest x is √a.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.special import lambertw

import chaosrecon as cr

START, LABELS = [1.0, 0.0], {"components": ["x", "y"]}


def turning(x, y, growth, omega=1.0):
    return jnp.stack([growth * x - omega * y, growth * y + omega * x])


def rule(u, p, t):
    return turning(*u, p["a"] - u @ u, p.get("omega", 1.0))


def exact(u, a, dt):
    """The state a time `dt` later."""
    kept = jnp.exp(-2 * a * dt)
    return turning(*u, np.cos(dt), np.sin(dt)) / jnp.sqrt(kept + (1 - kept) * (u @ u) / a)


def numpy_step(u):
    z, kept = u[..., 0] + 1j * u[..., 1], np.exp(-0.2)
    z = z * np.exp(0.1j) / np.sqrt(kept + (1 - kept) * np.abs(z) ** 2)
    return np.stack([z.real, z.imag], axis=-1)


def flow(**more):
    return cr.Flow(rule, START, {"a": 1.0}, dt=0.1, **LABELS, **more)


def speed(t):
    """An input that jumps between 0.8 and 1.2 at every whole time."""
    return np.where(np.floor(t + 1e-9) % 2, 1.2, 0.8)


def phase_at_that_speed(t):
    return t - 0.2 * (1 - np.abs(t % 2 - 1))


def field():
    def pushes(modes, grid, p, t):
        x, y = grid.values(modes)
        return grid.modes(turning(x, y, p["a"] - x**2 - y**2))

    # Diffusion damps every wave faster than the cycle attracts, so the field stays uniform.
    start = np.transpose([START] * 2)
    return cr.PeriodicField(
        lambda grid, p: -5 * grid.k2, pushes, start, {"a": 1.0}, length=2 * np.pi, dt=0.1,
        names=["x", "y"],
    )  # fmt: skip


def delay():
    def delayed(u, past, p, t):
        return turning(*u, p["a"] - past[0] @ past[0])

    def history(t):
        return [np.cos(t), np.sin(t)]

    return cr.DelayFlow(delayed, history, {"a": 1.0}, delays=0.1, dt=0.1, **LABELS)


def network():
    return cr.fit(KINDS["flow"].truth(0.1 * np.arange(3000)), cells=16, updates=1200, ensemble=1)


def phase_of_the_network(t):
    """Its runs start somewhere on the cycle."""
    x, y = cr.trajectory(KINDS["network"].system, 1).state[0].values
    return t + np.arctan2(y, x)


def calibration():
    rough = cr.remake(KINDS["flow"].system, a=1.1)
    found = cr.calibrate(rough, KINDS["flow"].record, correction=False)
    return cr.remake(found, START, t0=0)


class Kind(NamedTuple):
    make: Callable[[], Any]
    dt: float = 0.1
    #: How far from mathematics its runs may be.
    slack: float = 2e-3
    second: float = -2.0
    phase: Callable[[np.ndarray], np.ndarray] = np.asarray
    period: float = 2 * np.pi
    #: Each of the oscillator's variables, by the names that the system has for it.
    x: tuple[str, ...] = ("x",)
    y: tuple[str, ...] = ("y",)

    @property
    @functools.cache  # noqa: B019
    def system(self):
        return self.make()

    def truth(self, time):
        time = pd.Index(np.asarray(time), name="time")
        angle = self.phase(time.to_numpy())
        columns = dict.fromkeys(self.x, np.cos(angle)) | dict.fromkeys(self.y, np.sin(angle))
        return pd.DataFrame(columns, time)

    @property
    def drive(self):
        time = pd.Index(0.5 * np.arange(2001), name="time")
        return pd.DataFrame({"omega": speed(time)}, time) if self is KINDS["inputs"] else None

    @property
    def record(self):
        return self.readings(self.dt * np.arange(600), noise=0.01)

    def readings(self, time, noise=0.0):
        table = self.truth(time)
        table += noise * np.random.default_rng(0).standard_normal(table.shape)
        if self is KINDS["sensors"]:
            return (2 * table[["x"]] + 1).rename(columns={"x": "volts"})
        if self is KINDS["inputs"]:
            return table[["x"]].assign(omega=speed(table.index))
        return table if self in (KINDS["network"], KINDS["recurrent"]) else table[list(self.x)]


#: At x = 0 it leaps to the opposite point, and so repeats the right half of the circle.
LEAP = cr.Event(lambda u, p, t: u[0], lambda u, p, t: -u, direction=-1)
KINDS = {
    "flow": Kind(flow),
    "map": Kind(
        lambda: cr.Map(lambda u, p, n: exact(u, p["a"], 1), START, {"a": 1.0}, **LABELS), dt=1.0
    ),
    "map with a dt": Kind(
        lambda: cr.Map(lambda u, p, n: exact(u, p["a"], 0.1), START, {"a": 1.0}, dt=0.1, **LABELS)
    ),
    # A change of the radius obeys λ = −2 exp(−λτ).
    "delay": Kind(delay, second=lambertw(-0.2).real / 0.1),
    "field": Kind(field, x=("x0", "x1"), y=("y0", "y1")),
    "events": Kind(
        lambda: flow(events=[LEAP]),
        phase=lambda t: (t + np.pi / 2) % np.pi - np.pi / 2,
        period=np.pi,
    ),
    "noise": Kind(lambda: flow(diffusion=lambda u, p, t: 0.002), slack=0.03),
    "inputs": Kind(lambda: flow(inputs=["omega"]), phase=phase_at_that_speed),
    "sensors": Kind(lambda: flow(sensors={"volts": cr.Sensor("x", gain=2, offset=1)})),
    "network": Kind(network, slack=0.05, phase=phase_of_the_network),
    "recurrent": Kind(
        lambda: cr.Recurrent(
            lambda h, x, p: exact(x, p["a"], 0.1),
            lambda h, p: h,
            START,
            {"a": 1.0},
            dt=0.1,
            **LABELS,
        )
    ),
    "black box": Kind(lambda: cr.BlackBox(numpy_step, START, 0.1, ["x", "y"])),
    "calibration": Kind(calibration, slack=0.01),
}
