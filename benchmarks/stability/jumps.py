"""Random systems with jumps, written as people write them; and smooth ones that look like them."""

import contextlib

import jax
import jax.numpy as jnp
import numpy as np
from known import kept
from report import table
from tiny import few, sized

import chaosrecon as cr

TURN = 2 * np.pi


def impact(u, p, t):
    return jnp.array([u[1], -u[0] - 0.02 * u[1] + jnp.cos(p["w"] * t)])


def relay(u, p, t):
    return jnp.array([u[1], u[2], -p["a"] * u[2] - u[1] - u[0] + jnp.where(u[0] > 0, 1, -1)])


def friction(u, p, t):
    return jnp.array([u[1], u[0] - u[0] ** 3 - p["f"] * jnp.sign(u[1]) + 3 * jnp.cos(p["w"] * t)])


def neuron(u, p, t):
    return jnp.array([0.04 * u[0] ** 2 + 5 * u[0] + 140 - u[1] + p["I"], 0.2 * (2 * u[0] - u[1])])


def leaky(u, p, t):
    return -u + p["I"] + 0.5 * jnp.cos(p["w"] * t)


def first(u, p, t):
    return u[0]


#: The rule, its event, the start, the step, and the ranges of its parameters.
KINDS = {
    "impact": (
        impact,
        cr.Event(first, lambda u, p, t: jnp.array([0, -p["r"] * u[1]]), -1),
        [0.5, 0],
        0.01,
        {"w": (2.2, 3.0), "r": (0.7, 0.9)},
    ),
    "relay": (relay, cr.Event(first), [0.1, 0, 0], 0.01, {"a": (0.55, 0.75)}),
    "friction": (
        friction,
        cr.Event(lambda u, p, t: u[1]),
        [1, 1],
        0.005,
        {"f": (0.02, 0.1), "w": (1.6, 2.2)},
    ),
    "neuron": (
        neuron,
        cr.Event(lambda u, p, t: u[0] - 30, lambda u, p, t: jnp.array([p["c"], u[1] - 16]), 1),
        [-60, -110],
        0.005,
        {"I": (-99.5, -98.5), "c": (-56.5, -55.5)},
    ),
    "leaky": (
        leaky,
        cr.Event(lambda u, p, t: u[0] - 1, lambda u, p, t: 0 * u, 1),
        [0.2],
        0.005,
        {"I": (1.2, 2.0), "w": (2, 6)},
    ),
}
WAYS = ("Euler map", "Runge-Kutta map", "Map of many steps", "Own class or plain flow", "Event")


def stepper(rule, event, dt, accurate):
    def step(u, p, t):
        k = rule(u, p, t)
        if accurate:
            k2 = rule(u + dt / 2 * k, p, t + dt / 2)
            k3 = rule(u + dt / 2 * k2, p, t + dt / 2)
            k = (k + 2 * k2 + 2 * k3 + rule(u + dt * k3, p, t + dt)) / 6
        u = u + dt * k
        if event.then is None:
            return u
        passed = event.direction * event.when(u, p, t) > 0
        if accurate:
            return jax.lax.cond(passed, lambda: event.then(u, p, t), lambda: u)
        return jnp.where(passed, event.then(u, p, t), u)

    return step


class Own(cr.System):
    rule: object
    params: dict
    u0: np.ndarray
    dt: float
    components: tuple

    def step(self, u, t):
        return self.rule(u, self.params, t)


def written(kind, way, params):
    """The system, and the time that its unit stands for."""
    rule, event, u0, dt, _ = KINDS[kind]
    step = stepper(rule, event, dt, way != "Euler map")
    if way == "Event":
        return cr.Flow(rule, u0, params, dt=2 * dt, events=[event]), 1
    if way == "Map of many steps":

        def many(u, p, n):
            return jax.lax.fori_loop(0, 200, lambda i, u: step(u, p, (200 * n + i) * dt), u)

        return cr.Map(many, u0, params), 200 * dt
    if way.endswith("map"):
        return cr.Map(lambda u, p, n: step(u, p, n * dt), u0, params), dt
    if event.then is None:
        return cr.Flow(rule, u0, params, dt=dt), 1
    return Own(step, params, np.array(u0, float), dt, tuple("xyz"[: len(u0)])), 1


def with_jumps(number, seed):
    rng, kind = np.random.default_rng([seed, number]), list(KINDS)[number % 5]
    rule, event, u0, dt, ranges = KINDS[kind]
    params, way = {k: rng.uniform(*pair) for k, pair in ranges.items()}, WAYS[number // 5 % 5]
    system, unit = written(kind, way, params)
    try:
        found = cr.lyapunovspectrum(system)
    except cr.DivergenceError:
        return [kind, way, "stopped", 0.0]
    if not found.trusted.any():
        return [kind, way, "named" if "Event" in found.notes else "untrusted", 0.0]
    exact = cr.Flow(rule, u0, params, dt=dt / 2, events=[event])
    for T in (20_000, 5000, 1000):  # A long run may come to stick.
        with contextlib.suppress(cr.DivergenceError):
            true = cr.lyapunovspectrum(exact, T, seed=1)
            break
    else:
        return [kind, way, "trusted", np.inf]
    errors = np.hypot(found.stderr / unit, true.stderr)
    off = (abs(found.exponent / unit - true.exponent) / errors).where(found.trusted)
    return [kind, way, "trusted", float(off.max())]


def chua(u, p, t):
    diode = -0.714 * u[0] - 0.2145 * (abs(u[0] + 1) - abs(u[0] - 1))
    return [(15 + p) * (u[1] - u[0] - diode), u[0] - u[1] + u[2], -28 * u[1]]


def steep(u, p, t):
    return [u[1], u[2], -0.6 * u[2] - u[1] - u[0] + jnp.tanh((5 + 10 * p) * u[0])]


def wrapped_pendulum(u, p, n):
    v = u[1] + 0.01 * (-0.5 * u[1] - jnp.sin(u[0]) + (1.15 + 0.05 * p) * jnp.cos(n / 150))
    return [jnp.mod(u[0] + 0.01 * v, TURN), v]


def standard(u, p, n):
    momentum = u[1] + (5 + 4 * p) * jnp.sin(u[0])
    return [jnp.mod(u[0] + momentum, TURN), jnp.mod(momentum, TURN)]


def square_wave(u, p, t):
    return [u[1], u[0] - u[0] ** 3 - 0.25 * u[1] + (0.3 + 0.1 * p) * jnp.sign(jnp.cos(t))]


WEIGHTS = np.random.default_rng(0).standard_normal((30, 30)) / 30**0.5
#: Each has an operation that could make a jump, and a derivative that is right all the same.
SMOOTH = {
    "Chua": lambda p: cr.Flow(chua, [0.7, 0, 0], p, dt=0.005),
    "A steep tanh": lambda p: cr.Flow(steep, [0.1, 0, 0], p, dt=0.02),
    "A wrapped pendulum in small steps": lambda p: cr.Map(wrapped_pendulum, [0.2, 0], p),
    "The standard map": lambda p: cr.Map(standard, [0.5, 0.3], p),
    "Lozi": lambda p: cr.Map(
        lambda u, p, n: [1 - (1.5 + 0.2 * p) * abs(u[0]) + u[1], u[0] / 2], [0.1, 0.1], p
    ),
    "A shift, mod 1": lambda p: cr.Map(lambda u, p, n: (1.5 + 2 * p) * u % 1, 0.3, p),
    "A square wave": lambda p: cr.Flow(square_wave, [1, 0], p, dt=0.01),
    "A soft wall": lambda p: cr.Flow(
        lambda u, p, t: [
            u[1],
            -u[0] - 0.1 * u[1] + (50 + 100 * p) * jnp.maximum(-u[0], 0) + jnp.cos(2.8 * t),
        ],
        [0.5, 0],
        p,
        dt=0.005,
    ),
    "A network of tanh": lambda p: cr.Map(
        lambda u, p, n: jnp.tanh((2 + p) * WEIGHTS @ u), WEIGHTS[0], p
    ),
    "Quadratic drag": lambda p: cr.Flow(
        lambda u, p, t: [
            u[1],
            u[0] - u[0] ** 3 - (0.2 + 0.1 * p) * u[1] * abs(u[1]) + 0.4 * jnp.cos(t),
        ],
        [1, 0],
        p,
        dt=0.02,
    ),
}


def smooth(number, seed):
    name = list(SMOOTH)[number % len(SMOOTH)]
    found = cr.lyapunovspectrum(SMOOTH[name](np.random.default_rng([seed, number, 1]).random()))
    return [name, bool(found.trusted[0]), "Event" in found.notes]


def study(seed=1):
    """Seed 0 served to adjust the witness."""
    rough = [kept(f"jump {n}", lambda n=n: with_jumps(n, seed)) for n in few(range(30))]
    plain = [kept(f"smooth {n}", lambda n=n: smooth(n, seed)) for n in few(range(30))]
    rows = []
    for way in sized(WAYS, [rough[0][1]]):
        outcomes, off = zip(*(row[2:] for row in rough if row[1] == way), strict=True)
        counts = [outcomes.count(one) for one in ("named", "untrusted", "stopped", "trusted")]
        rows.append([way, *counts, max(off) if counts[-1] else None])
    header = [
        "Written as",
        "Jump named",
        "Otherwise not trusted",
        "Stopped",
        "Trusted",
        "Most errors off",
    ]
    totals = [len(plain), *(sum(row[i] for row in plain) for i in (1, 2))]
    return (
        table(header, rows)
        + "\n\n"
        + table(["Systems without jumps", "λ1 trusted", "Said to jump"], [totals])
    )
